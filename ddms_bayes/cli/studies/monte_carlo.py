"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import (
    bull_bear,  # noqa: F401  # FORWARD
    volatility,  # noqa: F401  # FORWARD
)
