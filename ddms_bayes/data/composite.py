"""One growth series from the levels of several indicators.

With g[t, i] the log growth of indicator i, and the sums over the indicators that period t has,

    z[t, i] = clip((g[t, i] - trend[t, i]) / scale[i], -limit, limit)
    y[t] = sum_i z[t, i] / sqrt(sum_ij max(correlation[i, j], 0)).

The scales, the correlations and any constant trend are found once, and kept as `Indicators`. A
moving trend looks only backwards, so later levels then leave the past as it is.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.joining import (
    NEW_DATA,
    SAME_WITHIN_SDS,
    align_periods,
    extend_series,
    labels_tell_the_time,
    next_labels,
)
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.origin import (
    COMPOSITE_NAME,
    Indicators,
    Origin,
    origin_of,
    with_origin,
    without_notes,
)
from ddms_bayes.data.readers.columns import (
    DATE_PARTS,
    placed_by_date_parts,
    refuse_seasons_across,
    role_of,
    vintages_in,
)
from ddms_bayes.data.series import as_floats, wanders
from ddms_bayes.errors import DataError, DataWarning, SpecError, notice, warn
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label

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
        It remembers its indicators, so that `Fit.update` can take their later levels.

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

    table = _checked_levels(_indicators_in(levels))
    window = None
    if trend_years is not None:
        axis = TimeAxis(table.index, "levels")
        # Rows without dates are taken for months.
        periods_a_year = {"day": 252, "week": 52, "quarter": 4, "year": 1}.get(axis.unit, 12)
        window = max(round(trend_years * periods_a_year / axis.usual_step), _FEWEST_GROWTH_RATES)
    indicators = _weigh(table, window, None if limit is None else float(limit))
    reading = origin_of(levels, kept=table.iloc[:, 0]).reading
    return _series_of(replace(indicators, layout=None if reading is None else reading.layout))


def composite_scaled_at(whole: Indicators, last_known: Hashable) -> pd.Series:
    """Return the composite as it would be if it had been made in that period, and then updated."""
    n_known = whole.levels.index.get_loc(last_known) + 1
    early = _weigh(whole.levels.iloc[:n_known], whole.window, whole.limit)
    return _series_of(replace(early, levels=whole.levels[early.levels.columns]))


def composite_if_levels(y: TableLike) -> pd.Series | None:
    """Return the composite of ``y`` if that holds levels, and None if it is growth already.

    The composite has the rows of ``y`` as they were given, so that covariates still match them.
    """
    levels: pd.Series | pd.DataFrame
    given = as_pandas(y, "y")
    if isinstance(given, Mapping):
        # One series may be a dict by date.
        is_table = any(np.asarray(column).ndim == 1 for column in given.values())
    else:
        shape = np.asarray(given, object).shape
        is_table = len(shape) == 2 and shape[1] > 1

    if is_table:
        levels = _indicators_in(given)
    else:
        levels = as_floats(y)
        if origin_of(y, levels).reading is not None or not _are_levels(levels):
            return None

    growth = composite(levels)
    notice("The data are levels, so the series is the composite of their growth.")
    return with_origin(growth.reindex(TimeAxis(levels.index).index), origin_of(growth))


def _are_levels(series: pd.Series) -> bool:
    """Tell one indicator's levels from growth rates, with a warning where that is in doubt."""
    values = series.iloc[TimeAxis(series.index).order()].dropna()
    if not wanders(values):
        return False
    # Growth may be positive and slow too, as from year to year. But it is not large, does not keep
    # to one direction, and changes by more than 2% of itself in a period.
    steps = np.log(values).diff()
    has_trend = abs(steps.sum()) > 0.5 * steps.abs().sum()
    if values.median() > 50 or has_trend or steps.abs().median() < 0.02:
        return True
    warn(
        "y is positive and moves slowly, but is taken for growth rates. If it is an indicator's "
        "levels, pass dd.composite(y).",
        DataWarning,
    )
    return False


def _indicators_in(levels: TableLike) -> pd.DataFrame:
    """Return a table's indicators. Columns that say when a row is become its label, if need be."""
    given = as_pandas(levels, "levels")
    if np.asarray(given, object).ndim not in (1, 2) and not isinstance(given, dict):
        raise DataError("levels must be a table with a column for each indicator, or one series.")
    table = pd.DataFrame(given)
    if table.empty:
        raise DataError("levels is empty.")
    if not table.columns.is_unique:
        raise DataError("Two indicators have the same name. Give each column its own.")
    table = placed_by_date_parts(table)
    axis = TimeAxis(table.index, "levels")
    are_years = not axis.has_clock and TimeAxis(table.columns).years
    if dated := list(table.columns if are_years else vintages_in(table.columns)):
        raise DataError(
            f"The columns {dated[0]} to {dated[-1]} are vintages of one series, or dates that run "
            "across, and not indicators. Choose one (--column), replay the vintages with ddms "
            "study recessions, or transpose the table."
        )

    # Whatever its name, a column that nearly always takes the same step only counts the rows.
    steps = table.select_dtypes("number").astype(float).diff()
    is_even = ((steps / steps.median() - 1).abs() < 0.05).mean() > 0.7
    counters = [name for name in table if role_of(str(name)) in DATE_PARTS or is_even.get(name)]
    if 0 < len(counters) < table.shape[1]:
        if not axis.has_clock and TimeAxis(pd.Index(table[counters[0]])).has_clock:
            table = table.set_index(counters.pop(0))
        for name in counters:
            warn(f"The column {name!r} only counts the periods, and is left out.", DataWarning)
        table = table.drop(columns=counters)
    refuse_seasons_across(table.columns.get_level_values(-1), table.index)
    return table


def _checked_levels(table: pd.DataFrame) -> pd.DataFrame:
    """Return levels as a table of positive floats, oldest first."""
    axis = TimeAxis(table.index, "levels")
    axis.refuse_repeats()
    table = table.apply(lambda column: as_floats(column, f"The indicator {column.name!r}"))
    table = without_notes(table.iloc[axis.order()])

    for name, column in table.items():
        not_positive = column[column <= 0]
        if len(not_positive):
            raise DataError(
                f"The indicator {name!r} is {not_positive.iloc[0]:g} at "
                f"{describe_label(not_positive.index[0])}. A composite needs positive levels, "
                "and not growth rates or codes. Leave it out, or choose the others with --column."
            )
    return table


def _weigh(levels: pd.DataFrame, window: int | None, limit: float | None) -> Indicators:
    """Find the trends, the scales and the correlations of the indicators that are long enough."""
    growth = _log_growth(levels)
    is_too_short = growth.count() < _FEWEST_GROWTH_RATES
    needs = f"at least {_FEWEST_GROWTH_RATES} growth rates, from values in consecutive periods"
    if is_too_short.all():
        raise DataError(f"A composite needs an indicator with {needs}.")
    for name in growth.columns[is_too_short]:
        warn(f"The indicator {name!r} is left out of the composite. It needs {needs}.", DataWarning)
    growth = growth.loc[:, ~is_too_short]

    has_moving_trend = growth.count() >= (window or np.inf)
    trends = growth.median().mask(has_moving_trend).to_numpy()
    surprises = _less_trend(growth, window, trends)
    scales = surprises.quantile(0.75) - surprises.quantile(0.25)
    for name in scales.index[scales <= 1e-12]:
        raise DataError(
            f"The indicator {name!r} grows at one and the same rate in most periods, so it says "
            "nothing about the cycle. Leave it out, or choose the others with --column."
        )

    bound = limit or np.inf
    correlation = (surprises / scales).clip(-bound, bound).corr().fillna(0)
    with_others = correlation.sum() - 1
    for name in with_others.index[with_others < -1e-9]:
        warn(
            f"The indicator {name!r} moves against the others, and cancels them. If it rises in "
            "recessions, as unemployment does, give one over its level.",
            DataWarning,
        )
    # Each vintage of a series ends later than the one before. Indicators end in no such order.
    ends = pd.Index(growth.notna().to_numpy()[::-1].argmax(axis=0))
    end_in_order = ends.is_monotonic_increasing or ends.is_monotonic_decreasing
    are_copies = ends.nunique() > 1 and correlation.min(axis=None) > 0.99
    if are_copies or (end_in_order and ends.nunique() > 4):
        warn(
            "The columns look like vintages of one series, but are averaged as indicators. If they "
            "are vintages, choose one, or end each name with its date, as in GDP_2005Q1.",
            DataWarning,
        )
    return Indicators(
        levels=levels[growth.columns],
        window=window,
        limit=limit,
        trends=trends,
        scales=scales.to_numpy(),
        correlation=correlation.to_numpy(),
    )


def _log_growth(levels: pd.DataFrame) -> pd.DataFrame:
    growth = np.log(levels).diff()
    # After a missing row the change is that of several periods.
    growth.iloc[TimeAxis(levels.index, "levels").rows_after_skips()] = np.nan
    return growth


def _less_trend(growth: pd.DataFrame, window: int | None, trends: np.ndarray) -> pd.DataFrame:
    surprises = growth - trends
    for name in growth.columns[np.isnan(trends)]:
        # The first years have no full window behind them, so they share the first one.
        surprises[name] = growth[name] - growth[name].dropna().rolling(window).median().bfill()
    # A copy is one block. The order of a sum, and so its last digit, depends on pandas' blocks.
    return surprises.copy()


def _composite_at(levels: pd.DataFrame, indicators: Indicators) -> pd.Series:
    surprises = _less_trend(_log_growth(levels), indicators.window, indicators.trends)
    bound = indicators.limit or np.inf
    scaled = (surprises / indicators.scales).clip(-bound, bound)

    is_present = scaled.notna().to_numpy(float)
    # Without negative correlations the variance of every sum is positive.
    variance = ((is_present @ indicators.correlation.clip(min=0)) * is_present).sum(axis=1)
    return (scaled.sum(axis=1, min_count=1) / np.sqrt(variance)).rename(COMPOSITE_NAME)


def _series_of(indicators: Indicators) -> pd.Series:
    values = _composite_at(indicators.levels, indicators)
    values = values.loc[values.first_valid_index() : values.last_valid_index()]
    return with_origin(values, Origin(is_composite=True, indicators=indicators))


# Later levels, which are taken in at the scales that the composite has


def cannot_continue(origin: Origin) -> DataError:
    """Return the error for new data that are neither a composite's levels nor its own values."""
    if origin.indicators is None:
        return DataError(
            "The series is a composite, but the result does not hold the levels behind it: it was "
            "saved by an earlier release, or the composite was rescaled, relabelled or read from a "
            "file. Fit it again from the levels, or give the composite's own later values, named "
            f"{COMPOSITE_NAME!r}."
        )
    names = ", ".join(map(repr, origin.indicators.levels))
    return DataError(
        f"The series is a composite of {names}. Give their later levels, under those names, or "
        f"the composite's own later values, named {COMPOSITE_NAME!r}."
    )


def levels_in(new: SeriesLike, y: pd.Series, origin: Origin) -> pd.DataFrame | None:
    """Return the indicators' levels that came from Python, or None for the composite's own values.

    Levels that have no labels get a RangeIndex. What is neither, such as returns, is refused.
    """
    names = [] if origin.indicators is None else list(origin.indicators.levels)
    given = as_pandas(new, NEW_DATA)
    # A lone row may come by name, as levels.iloc[-1] does.
    if isinstance(given, pd.Series) and any(isinstance(k, str) and k in names for k in given.index):
        return given.to_frame().T
    if isinstance(given, Mapping) and any(isinstance(k, str) and k in names for k in given):
        is_one_row = all(np.isscalar(level) for level in given.values())
        return as_pandas(pd.DataFrame([given] if is_one_row else given), NEW_DATA)

    is_series = np.asarray(given, object).ndim < 2
    table = pd.DataFrame(pd.Series(given) if is_series else given)
    has_names = list(table) != list(range(table.shape[1]))
    if has_names and COMPOSITE_NAME not in table and table.columns.isin(names).any():
        return table
    if not has_names and table.shape[1] == len(names) > 1:
        return table.set_axis(names, axis=1)
    if table.shape[1] > 1:
        raise cannot_continue(origin)

    values = as_floats(table, NEW_DATA).dropna()
    reading = origin_of(new, values).reading
    if reading is not None and reading.column != COMPOSITE_NAME:
        raise cannot_continue(origin)
    if values.empty or values.name == COMPOSITE_NAME:
        return None

    # Levels are beyond the composite's reach. Small ones may not be, but stay near the last.
    is_near = False
    if origin.indicators is not None:
        last_levels = origin.indicators.levels.ffill().iloc[-1]
        is_near = np.isclose(values.iloc[-1], last_levels, rtol=0.1).any()
    reach = y.abs().max() if is_near else max(10 * y.std(), 2 * y.abs().max())
    are_levels = values.min() > reach
    if not are_levels and not is_near:
        return None
    if are_levels and len(names) == 1 and (not has_names or names == [0]):
        return table.set_axis(names, axis=1)
    raise cannot_continue(origin)


def extend_composite(
    y: pd.Series, origin: Origin, new: pd.DataFrame, revise: bool
) -> tuple[pd.Series, Origin]:
    """Return a composite with later levels taken in, at the scales and correlations that it has.

    An indicator that is published late completes its period, whose value then changes. A level that
    differs from the one held replaces it if ``revise``, and is refused otherwise.
    """
    indicators = origin.indicators
    if indicators is None:
        raise cannot_continue(origin)
    names = indicators.levels.columns
    new = placed_by_date_parts(new)
    for name in names.difference(new.columns, sort=False):
        warn(
            f"The new levels lack the indicator {name!r}, so the composite goes on without it. If "
            "it is not yet published, give it as an empty column.",
            DataWarning,
        )
    new = _checked_levels(new.loc[:, new.columns.isin(names)]).reindex(columns=names)

    # The levels that are held, on y's periods and up to its end.
    try:
        old, _ = align_periods(indicators.levels, y, "levels")
    except DataError:
        raise cannot_continue(Origin()) from None
    old = old.iloc[: match_rows(y.index, old.index)[-1] + 1]
    before = _composite_at(old, indicators).iloc[match_rows(y.index, old.index)].to_numpy()
    is_from_levels = np.isclose(y, before, rtol=0, atol=2 * SAME_WITHIN_SDS * y.std())
    if is_from_levels.sum() <= np.isfinite(before).sum() / 2:
        raise cannot_continue(Origin())

    levels = _joined_levels(old, new, revise)
    values = _composite_at(levels, indicators)
    rows = match_rows(y.index, levels.index)
    after = values.iloc[rows].to_numpy()

    is_changed = np.isfinite(after) & ~np.isclose(after, before, rtol=0, atol=1e-9)
    if n_changed := (is_changed & is_from_levels).sum():
        notice(f"Completed or revised levels change the composite in {n_changed:,} period(s).")
        y = y.mask(is_changed & is_from_levels, after)

    # What remains is the periods that y lacks, and values that the user gave in place of levels.
    is_offered = np.arange(len(levels)) > rows[0]
    is_offered[rows] = is_changed & ~is_from_levels
    later_rows = np.arange(len(levels)) > rows[-1]
    if levels[later_rows].notna().any(axis=None) and values[later_rows].isna().all():
        raise DataError(
            "The new levels give no growth, as those of the period before are not known. Begin "
            f"them at {describe_label(y.index[-1])}, and leave no period out."
        )
    is_offered &= later_rows | values.notna().to_numpy()
    is_offered &= values.bfill().notna().to_numpy()
    if is_offered.any():
        y = extend_series(y, values[is_offered], revise=revise)
    else:
        notice(f"None of the new values is later than {describe_label(y.index[-1])}.")
    return y, replace(origin, indicators=replace(indicators, levels=levels))


def _joined_levels(old: pd.DataFrame, new: pd.DataFrame, revise: bool) -> pd.DataFrame:
    """Return the levels that are held together with the new ones, from the first old period on."""
    is_counted = isinstance(new.index, pd.RangeIndex) and new.index.start == 0
    if is_counted or not labels_tell_the_time(old.iloc[:, 0], new.iloc[:, 0]):
        # Rows without dates may begin by repeating the last ones.
        for n_shared in range(min(len(old), len(new)), 0, -1):
            if np.allclose(new.iloc[:n_shared], old.iloc[-n_shared:], rtol=1e-9, equal_nan=True):
                new = new.iloc[n_shared:]
                break
        if new.empty:
            return old
        new = new.set_axis(next_labels(old.index, len(new)))

    first_label = old.index[:1]
    old, new = align_periods(old, new, "levels")
    start = match_rows(first_label, old.index, "levels")[0]
    levels = old.iloc[start:].copy()
    for name, given in new.iloc[start:].items():
        if given.notna().any():
            levels[name] = _joined_indicator(levels[name], given, revise)
    return levels


def _joined_indicator(old: pd.Series, new: pd.Series, revise: bool) -> pd.Series:
    """Join one indicator's levels, which are on the same rows."""
    is_shared = old.notna() & new.notna()
    row = int(is_shared.argmax() if is_shared.any() else new.notna().argmax())
    when = describe_label(new.index[row])
    held = old.ffill().bfill().iloc[row]
    ratio = new.iloc[row] / held
    # Even claims for unemployment benefit rose less than this in a month of 2020.
    if not 1 / 20 < ratio < 20:
        raise DataError(
            f"The indicator {new.name!r} is {new.iloc[row]:g} at {when}, and was {held:g}. Give "
            "its levels, in the units that were fitted, and not its growth."
        )

    has_moved = is_shared.any() and not np.isclose(ratio, 1, rtol=1e-7)
    if has_moved and new.count() > 1 and not revise:
        # Growth is taken between two new levels, since an index may have been given a new base.
        rebased = old * ratio
        if np.allclose((new / rebased).dropna(), 1, rtol=1e-4):
            warn(
                f"The indicator {new.name!r} is now {new.iloc[row]:g} at {when}, and was {held:g}. "
                "That is taken for a new base, so its earlier growth stays as it is. If it is a "
                "revision, take it with revise=True (--revise).",
                DataWarning,
            )
            return rebased.fillna(new)

    differs = (new / old - 1).abs() > 1e-7
    if differs.any() and not revise:
        row = int(differs.argmax())
        raise DataError(
            f"The new levels of {new.name!r} disagree with the old at "
            f"{describe_label(new.index[row])}: {new.iloc[row]:.10g} against {old.iloc[row]:.10g}. "
            "If they are revisions, take them with revise=True (--revise)."
        )
    return new.where(differs | old.isna(), old)
