"""One growth series from the levels of several indicators."""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.series import as_floats
from ddms_bayes.errors import DataError, DataWarning, SpecError, warn
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.formatting import describe_label

_PERIODS_A_YEAR = {"day": 252, "week": 52, "month": 12, "quarter": 4, "year": 1}
# Rows without dates are taken for months.
_DEFAULT_PERIODS_A_YEAR = 12
# With fewer growth rates than this, an indicator's quartiles mean nothing.
_FEWEST_GROWTH_RATES = 8


def composite(
    levels: TableLike, *, trend_years: float | None = 10, limit: float | None = 3
) -> pd.Series:
    """Make one growth series from indicators that rise and fall with the economy.

    Each indicator's log growth is measured from its own trend, in units of its interquartile
    range. Their sum is scaled to be equally variable whichever of them a period has.

    Parameters
    ----------
    levels : DataFrame or Series
        Positive levels, a column an indicator. A column may start late, end early or have holes.
    trend_years : float or None
        The trend is the median growth of this many past years. None is that of the whole sample.
    limit : float or None
        No indicator counts for more than this many interquartile ranges, so that a collapse such
        as that of 2020 does not get a regime to itself. None sets no limit.

    Returns
    -------
    Series
        Growth above trend, from the second period on. It is NaN where no indicator has a value.

    Examples
    --------
    >>> import numpy as np
    >>> levels = np.exp(dd.datasets.gdp().cumsum() / 100)
    >>> float(dd.composite(levels).loc["2008Q4"].round(1))
    -2.2
    """
    for name, value in {"trend_years": trend_years, "limit": limit}.items():
        if value is not None and not (isinstance(value, int | float | np.number) and value > 0):
            raise SpecError(f"{name} must be a positive number or None; got {value!r}.")

    table = _levels_in_order(levels)
    axis = TimeAxis(table.index, "levels")
    growth = _log_growth(table, axis)
    window = _trend_window(axis, trend_years)

    surprises = growth.apply(lambda column: _standardised(column, window))
    if limit is not None:
        surprises = surprises.clip(-limit, limit)

    combined = _scaled_sum(surprises).rename("composite growth")
    return combined.loc[combined.first_valid_index() : combined.last_valid_index()]


def _levels_in_order(levels: TableLike) -> pd.DataFrame:
    """Return the levels as a table of positive floats, oldest first."""
    given = as_pandas(levels, "levels")
    if np.asarray(given, object).ndim not in (1, 2) and not isinstance(given, dict):
        raise DataError("levels must be a table with a column for each indicator, or one series.")
    table = pd.DataFrame(given)
    if table.empty:
        raise DataError("levels is empty.")
    if not table.columns.is_unique:
        raise DataError("Two indicators have the same name. Give each column its own.")

    axis = TimeAxis(table.index, "levels")
    axis.refuse_repeats()
    table = table.apply(lambda column: as_floats(column, f"The indicator {column.name!r}"))
    table = table.iloc[axis.order()]

    for name, column in table.items():
        not_positive = column[column <= 0]
        if len(not_positive):
            raise DataError(
                f"The indicator {name!r} is {not_positive.iloc[0]:g} at "
                f"{describe_label(not_positive.index[0])}. A composite needs positive levels, "
                "and not growth rates."
            )
    return table


def _log_growth(levels: pd.DataFrame, axis: TimeAxis) -> pd.DataFrame:
    """Return each indicator's growth over one period."""
    growth = np.log(levels).diff()
    if axis.unit in ("month", "quarter", "year"):
        # After a missing row the change is that of several periods.
        follows_gap = np.r_[False, np.diff(axis.periods) > axis.usual_step]
        growth.loc[follows_gap] = np.nan

    is_too_short = growth.count() < _FEWEST_GROWTH_RATES
    needs = f"at least {_FEWEST_GROWTH_RATES} growth rates, from values in consecutive periods"
    if is_too_short.all():
        raise DataError(f"A composite needs an indicator with {needs}.")
    for name in growth.columns[is_too_short]:
        warn(f"The indicator {name!r} is left out of the composite. It needs {needs}.", DataWarning)
    return growth.loc[:, ~is_too_short]


def _trend_window(axis: TimeAxis, trend_years: float | None) -> int | None:
    """Return the number of rows in the trend's window."""
    if trend_years is None:
        return None
    periods_a_year = _PERIODS_A_YEAR.get(axis.unit, _DEFAULT_PERIODS_A_YEAR)
    return max(round(trend_years * periods_a_year / axis.usual_step), _FEWEST_GROWTH_RATES)


def _standardised(growth: pd.Series, window: int | None) -> pd.Series:
    """Return growth less its trend, over the interquartile range of that difference."""
    present = growth.dropna()
    if window is None or window > len(present):
        trend = present.median()
    else:
        # The first years have no full window behind them, so they share the first one.
        trend = present.rolling(window).median().bfill()

    surprise = present - trend
    quartile_range = surprise.quantile(0.75) - surprise.quantile(0.25)
    if np.isclose(quartile_range, 0, atol=1e-12):
        raise DataError(
            f"The indicator {growth.name!r} grows at one and the same rate in most periods, so it "
            "says nothing about the cycle. Leave it out."
        )
    return (surprise / quartile_range).reindex(growth.index)


def _scaled_sum(surprises: pd.DataFrame) -> pd.Series:
    """Return each row's sum, over the standard deviation of such a sum of unit variances."""
    correlation = surprises.corr().fillna(0)
    with_others = correlation.sum() - 1
    for name in with_others.index[with_others < -1e-9]:
        warn(
            f"The indicator {name!r} moves against the others, and cancels them. If it rises in "
            "recessions, as unemployment does, give one over its level.",
            DataWarning,
        )

    is_present = surprises.notna().to_numpy(float)
    # Without negative correlations the variance of every sum is positive.
    variance = ((is_present @ correlation.clip(lower=0).to_numpy()) * is_present).sum(axis=1)
    return surprises.sum(axis=1, min_count=1) / np.sqrt(variance)
