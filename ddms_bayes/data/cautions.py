"""FORWARD."""

from ddms_bayes.data.series import (
    count_of_zeros,  # noqa: F401  # FORWARD
    warn_of_mean,  # noqa: F401  # FORWARD
    warn_of_outliers,  # noqa: F401  # FORWARD
)
