"""Warnings of data that a model will fit, but that will mislead it."""

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataWarning, warn
from ddms_bayes.support.summary import describe_label

_MANY_ZEROS, _SHARE_OF_ZEROS = 10, 0.1
# The crash of 1987 was 22 standard deviations, and less than three times the next largest move.
_ENORMOUS, _TIMES_THE_NEXT = 15.0, 4.0


def count_of_zeros(y: pd.Series) -> str | None:
    """Return a sentence on the exact zeros, with the remedy, if there are many."""
    zeros = int((y == 0).sum())
    if zeros < max(_MANY_ZEROS, _SHARE_OF_ZEROS * y.count()):
        return None
    return (
        f"{zeros:,} of y's {y.count():,} values ({zeros / y.count():.0%}) are exactly zero, which "
        "a regime will try to fit. If they are days without trading, drop them with y[y != 0], or "
        "make them NaN."
    )


def warn_of_zeros(y: pd.Series) -> None:
    """Warn of many exact zeros."""
    if message := count_of_zeros(y):
        warn(message, DataWarning)


def warn_of_outliers(y: pd.Series) -> None:
    """Warn of a few values that dwarf all the others."""
    y = y.dropna()
    sizes = abs(y - y.median()).to_numpy()
    order = np.argsort(-sizes, kind="stable")
    for count in range(min(max(3, len(y) // 500), len(y) // 20), 0, -1):
        rest = y.iloc[order[count:]].std()
        if sizes[order[count - 1]] > max(_ENORMOUS * rest, _TIMES_THE_NEXT * sizes[order[count]]):
            listed = (f"{y.iloc[k]:.4g} at {describe_label(y.index[k])}" for k in order[:count])
            warn(
                f"y has {', '.join(listed)}, where the rest have a standard deviation of "
                f"{rest:.3g}. A regime will be spent on that, and will inflate the forecasts. If "
                "it is an error, such as an unadjusted split, correct it or make it NaN. If it is "
                "real, use dist='t'.",
                DataWarning,
            )
            return


def warn_of_mean(y: pd.Series) -> None:
    """Warn if the mean is large beside the spread, and clearly not zero."""
    mean, sd = y.mean(), y.std()
    if abs(mean) > sd * max(0.4, 5 / np.sqrt(y.count())):
        warn(
            f"y has a mean of {mean:.3g}, far from zero beside its standard deviation of {sd:.3g}. "
            "With mean='zero' that is counted as variance. Use mean='constant' or 'switching'.",
            DataWarning,
        )
