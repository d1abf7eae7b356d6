"""Whether a covariate seems to know the value that it is meant to forecast.

The *news* in a covariate's row is what its own past and y's past do not explain. Honest news says
little about the return that follows, in its sign or its size. The same day's news says much.

This is evidence, and no proof: a predictor that is really so strong looks the same.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri
from scipy.stats import rankdata

type Aspect = Literal["value", "size"]

# The past is this many periods: a trading week.
_LAGS = 5
# A leak has a partial correlation above this. One market's close has about 0.5 with the next day's
# return in a market that closed earlier, and yesterday's variance about 0.1 with today's size.
# docs/evidence/backtests.md has how often these limits err on real series.
_LARGEST_HONEST: dict[Aspect, float] = {"value": 0.5, "size": 0.12}
# With fewer rows than this, the regression on the past leaves too few.
_MIN_ROWS = 40


class Leak(NamedTuple):
    """What of y a covariate knows, how many periods after its own row, and how well."""

    aspect: Aspect
    lead: int
    correlation: float


def find_leak(y: np.ndarray, column: np.ndarray) -> Leak | None:
    """Return the first sign that a column's row t was not known before y_t, if there is one."""
    if len(y) < _MIN_ROWS:
        return None
    # A column whose own past leaves nothing open, such as a trend, has no news.
    correlation_with_itself, _ = _partial_correlation(column, column, _lags(column))
    if not correlation_with_itself > 0:
        return None

    x = _normal_scores(column)
    targets: dict[Aspect, np.ndarray] = {
        "value": _normal_scores(y),
        "size": _normal_scores(abs(y - np.nanmedian(y))),
    }
    past = np.column_stack([_lags(series) for series in (x, *targets.values())])

    # A dummy for scheduled news may well foretell a large move, though not its sign.
    if len(np.unique(column[~np.isnan(column)])) <= 2:
        del targets["size"]

    # A lead of 1 finds a column that was shifted the wrong way.
    for lead in (0, 1):
        for aspect, target in targets.items():
            later = np.append(target[lead:], [np.nan] * lead)
            correlation, df = _partial_correlation(x, later, past)
            # Fisher's z, atanh(r), has a standard error of 1/√df. Two of those are allowed for.
            threshold = np.tanh(np.arctanh(_LARGEST_HONEST[aspect]) + 2 / np.sqrt(df))
            if abs(correlation) <= threshold:
                continue
            # A lagged measure of variance says more of the period before, which it measured.
            next_row = np.append(x[1:], np.nan)
            of_next_row, _ = _partial_correlation(next_row, later, np.column_stack([past, x]))
            if aspect == "value" or abs(correlation) > abs(of_next_row):
                return Leak(aspect, lead, correlation)
    return None


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Return normal quantiles with the same ranks, so that no crash decides the matter alone."""
    ranks = rankdata(values, nan_policy="omit")
    return ndtri(ranks / (np.count_nonzero(~np.isnan(values)) + 1))


def _lags(values: np.ndarray) -> np.ndarray:
    padded = np.append(np.full(_LAGS, np.nan), values[:-1])
    return sliding_window_view(padded, _LAGS)


def _partial_correlation(x: np.ndarray, y: np.ndarray, past: np.ndarray) -> tuple[float, int]:
    """Return the correlation of what the past leaves of x and y, and its degrees of freedom.

    It is 0 if the past leaves nothing of either, or if too few rows are complete.
    """
    table = np.column_stack([x, y, np.ones(len(x)), past])
    table = table[~np.isnan(table).any(axis=1)]
    if len(table) < _MIN_ROWS:
        return 0.0, 1

    pair = table[:, :2] - table[:, :2].mean(axis=0)
    regressors = table[:, 2:]
    residuals = pair - regressors @ np.linalg.lstsq(regressors, pair)[0]
    # So small a share of a column's variation is rounding.
    if (residuals.std(axis=0) <= 1e-6 * pair.std(axis=0)).any():
        return 0.0, 1
    return float(np.corrcoef(residuals.T)[0, 1]), len(table) - regressors.shape[1] - 2
