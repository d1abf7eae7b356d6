"""FORWARD."""

from ddms_bayes.bayes.stacking import Stack  # noqa: F401  # FORWARD
