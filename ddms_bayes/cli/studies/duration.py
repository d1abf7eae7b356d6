"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import (
    tau,  # noqa: F401  # FORWARD
    verdict,  # noqa: F401  # FORWARD
)
