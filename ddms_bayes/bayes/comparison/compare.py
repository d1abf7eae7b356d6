"""FORWARD."""

from ddms_bayes.bayes.compare import compare  # noqa: F401  # FORWARD
