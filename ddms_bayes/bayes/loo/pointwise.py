"""FORWARD."""

from ddms_bayes.bayes.observed_series import compute_log_likelihood  # noqa: F401  # FORWARD
