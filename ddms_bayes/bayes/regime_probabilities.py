"""FORWARD."""

from ddms_bayes.bayes.observed_series import regime_probabilities  # noqa: F401  # FORWARD
