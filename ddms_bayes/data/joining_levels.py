"""Joining the later levels of its indicators to a composite, at the scales that it has."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ddms_bayes.data.composite import checked_levels, composite_at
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
from ddms_bayes.data.origin import COMPOSITE_NAME, Origin, origin_of
from ddms_bayes.data.series import as_floats
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.formatting import describe_label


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
    for name in names.difference(new.columns, sort=False):
        warn(
            f"The new levels lack the indicator {name!r}, so the composite goes on without it. If "
            "it is not yet published, give it as an empty column.",
            DataWarning,
        )
    new = checked_levels(new.loc[:, new.columns.isin(names)]).reindex(columns=names)

    # The levels that are held, on y's periods and up to its end.
    try:
        old, _ = align_periods(indicators.levels, y, "levels")
    except DataError:
        raise cannot_continue(Origin()) from None
    old = old.iloc[: match_rows(y.index, old.index)[-1] + 1]
    before = composite_at(old, indicators).iloc[match_rows(y.index, old.index)].to_numpy()
    is_from_levels = np.isclose(y, before, rtol=0, atol=2 * SAME_WITHIN_SDS * y.std())
    if is_from_levels.sum() <= np.isfinite(before).sum() / 2:
        raise cannot_continue(Origin())

    levels = _joined_levels(old, new, revise)
    values = composite_at(levels, indicators)
    rows = match_rows(y.index, levels.index)
    after = values.iloc[rows].to_numpy()

    is_changed = np.isfinite(after) & ~np.isclose(after, before, rtol=0, atol=1e-9)
    if (is_changed & is_from_levels).any():
        n_changed = (is_changed & is_from_levels).sum()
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
