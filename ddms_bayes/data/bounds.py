"""FORWARD."""

from ddms_bayes.data.marks import find_bound  # noqa: F401  # FORWARD
