"""FORWARD."""

from ddms_bayes.bayes.compare import compare_future  # noqa: F401  # FORWARD
