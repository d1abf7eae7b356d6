"""FORWARD."""

from ddms_bayes.terms.distributions import ErrorDistribution  # noqa: F401  # FORWARD
