"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import bull_bear  # noqa: F401  # FORWARD

# isort: split
from ddms_bayes.cli.study import volatility  # noqa: F401  # FORWARD
