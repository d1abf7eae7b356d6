"""Warnings of data that a model will fit, but that will mislead it.

The thresholds are tuning choices, meant to let ordinary returns pass in silence.
"""

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataWarning, warn
from ddms_bayes.support.formatting import describe_label

# Zeros are many if they come to both this number and this share of the values.
_MANY_ZEROS = 10
_SHARE_OF_ZEROS = 0.1

# An outlier is this many standard deviations of the other values from the median.
_OUTLIER_SDS = 15.0
# It is also this many times as far as any of them. The crash of 1987 was 22 standard deviations,
# but less than three times the next largest move.
_OUTLIER_TIMES_THE_NEXT = 4.0
# Up to three outliers are looked for, or in a long series one in 500 values.
_FEW_OUTLIERS = 3
_VALUES_PER_OUTLIER = 500
# More than one value in 20 is not a few outliers.
_MIN_VALUES_PER_OUTLIER = 20

# A mean is large from this many standard deviations of y.
_LARGE_MEAN_SDS = 0.4
# It is clearly not zero from this t statistic.
_CLEAR_T_STATISTIC = 5


def count_of_zeros(y: pd.Series) -> str | None:
    """Return a sentence on the exact zeros, with the remedy, if there are many."""
    n_zeros = int((y == 0).sum())
    n_values = y.count()
    if n_zeros < max(_MANY_ZEROS, _SHARE_OF_ZEROS * n_values):
        return None
    return (
        f"{n_zeros:,} of y's {n_values:,} values ({n_zeros / n_values:.0%}) are exactly zero, "
        "which a regime will try to fit. If they are days without trading, drop them with "
        "y[y != 0], or make them NaN."
    )


def warn_of_zeros(y: pd.Series) -> None:
    """Warn of many exact zeros."""
    message = count_of_zeros(y)
    if message is not None:
        warn(message, DataWarning)


def warn_of_outliers(y: pd.Series) -> None:
    """Warn of a few values that dwarf all the others."""
    y = y.dropna()
    distances = abs(y - y.median()).to_numpy()
    farthest_first = np.argsort(-distances, kind="stable")

    max_outliers = max(_FEW_OUTLIERS, len(y) // _VALUES_PER_OUTLIER)
    max_outliers = min(max_outliers, len(y) // _MIN_VALUES_PER_OUTLIER)
    for n_outliers in range(max_outliers, 0, -1):
        outliers = farthest_first[:n_outliers]
        others = farthest_first[n_outliers:]
        others_sd = y.iloc[others].std()
        threshold = max(_OUTLIER_SDS * others_sd, _OUTLIER_TIMES_THE_NEXT * distances[others[0]])
        if distances[outliers[-1]] > threshold:
            listed = [f"{y.iloc[row]:.4g} at {describe_label(y.index[row])}" for row in outliers]
            warn(
                f"y has {', '.join(listed)}, where the rest have a standard deviation of "
                f"{others_sd:.3g}. A regime will be spent on that, and will inflate the forecasts. "
                "If it is an error, such as an unadjusted split, correct it or make it NaN. If it "
                "is real, use dist='t'.",
                DataWarning,
            )
            return


def warn_of_mean(y: pd.Series) -> None:
    """Warn if the mean is large beside the standard deviation, and clearly not zero."""
    mean = y.mean()
    sd = y.std()
    threshold_in_sds = max(_LARGE_MEAN_SDS, _CLEAR_T_STATISTIC / np.sqrt(y.count()))
    if abs(mean) > sd * threshold_in_sds:
        warn(
            f"y has a mean of {mean:.3g}, far from zero beside its standard deviation of {sd:.3g}. "
            "With mean='zero' that is counted as variance. Use mean='constant' or 'switching'.",
            DataWarning,
        )
