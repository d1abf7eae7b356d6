"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import tau  # noqa: F401  # FORWARD

# isort: split
from ddms_bayes.cli.study import verdict  # noqa: F401  # FORWARD
