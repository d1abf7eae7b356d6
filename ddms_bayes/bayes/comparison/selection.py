"""FORWARD."""

from ddms_bayes.bayes.stacking import (
    compare_tau,  # noqa: F401  # FORWARD
    sample_and_stack,  # noqa: F401  # FORWARD
)
