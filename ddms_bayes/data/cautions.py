"""Warnings of data that a model will fit, but that will mislead it.

The thresholds are set so that ordinary returns pass in silence.
"""

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataWarning, warn
from ddms_bayes.support.formatting import describe_label


def count_of_zeros(y: pd.Series) -> str | None:
    """Return a sentence on the exact zeros, with the remedy, if there are many."""
    n_zeros = int((y == 0).sum())
    n_values = y.count()
    if n_zeros < max(10, 0.1 * n_values):
        return None
    return (
        f"{n_zeros:,} of y's {n_values:,} values ({n_zeros / n_values:.0%}) are exactly zero, "
        "which a regime will try to fit. If they are days without trading, drop them with "
        "y[y != 0], or make them NaN."
    )


def warn_of_outliers(y: pd.Series) -> None:
    """Warn of a few values that dwarf all the others."""
    y = y.dropna()
    distances = abs(y - y.median()).to_numpy()
    farthest_first = np.argsort(-distances, kind="stable")

    # Three are looked for, or in a long series one value in 500. One in 20 would not be a few.
    max_outliers = min(max(3, len(y) // 500), len(y) // 20)
    for n_outliers in range(max_outliers, 0, -1):
        outliers = farthest_first[:n_outliers]
        others = farthest_first[n_outliers:]
        others_sd = y.iloc[others].std()
        # The crash of 1987 was 22 standard deviations, but under three times the next largest move.
        threshold = max(15 * others_sd, 4 * distances[others[0]])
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
    standard_error = sd / np.sqrt(y.count())
    if abs(mean) > max(0.4 * sd, 5 * standard_error):
        warn(
            f"y has a mean of {mean:.3g}, far from zero beside its standard deviation of {sd:.3g}. "
            "With mean='zero' that is counted as variance. Use mean='constant' or 'switching'.",
            DataWarning,
        )
