"""FORWARD"""  # noqa: D400

from ddms_bayes.terms.distributions import ErrorDistribution  # noqa: F401  # FORWARD
