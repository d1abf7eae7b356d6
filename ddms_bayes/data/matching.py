"""Which rows of two time axes are the same period."""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, UNITS, TimeAxis, number_periods
from ddms_bayes.errors import DataError, DataWarning, warn


def match_rows(index: pd.Index, other: pd.Index, name: str = "the other table") -> np.ndarray:
    """Return, for each row of y, the position of the same period in another table, or -1.

    Parameters
    ----------
    index, other : Index
        Those of y and of the other table, in any form and any order.
    name : str
        What to call the other table in messages.

    Raises
    ------
    DataError
        If the two cannot be compared, or the other table repeats a period.
    """
    axis = TimeAxis(index)
    return match_axes(axis, TimeAxis(other, name, axis))


def match_axes(axis: TimeAxis, other: TimeAxis, *, or_by_day: bool = False) -> np.ndarray:
    """Do as `match_rows`. With ``or_by_day``, dates whose periods differ are matched by day."""
    ours, theirs = shared_periods(axis, other, or_by_day=or_by_day)
    return pd.Index(theirs).get_indexer(ours)


def shared_periods(
    axis: TimeAxis, other: TimeAxis, *, or_by_day: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows of two axes alike, and refuse the other if it repeats a period."""
    other.refuse_repeats()
    if not (axis.dated or other.dated):
        if axis.numbers is not None and other.numbers is not None:
            return axis.numbers, other.numbers
        codes = pd.factorize(axis.index.to_flat_index().append(other.index.to_flat_index()))[0]
        return codes[: len(axis.index)], codes[len(axis.index) :]
    if not all(side.dated or side.years for side in (axis, other)):
        has, lacks = (axis, other) if axis.dated else (other, axis)
        raise DataError(
            f"Of {has.name} and {lacks.name}, only the first is indexed by date. Give both dates, "
            "or pass .to_numpy() to match the rows by position."
        )
    freq = _shared_frequency(axis, other, or_by_day)
    clock = clock_of(other, axis, freq)
    _warn_of_zones(axis, other, freq)
    if freq == "W":
        _warn_of_sundays(axis, other)
    if freq == INTRADAY and _have_offsets(axis, other):
        ours, theirs = (number_periods(pd.DatetimeIndex(a.moments), freq) for a in (axis, other))
        return ours, theirs
    ours, theirs = number_periods(axis.clock, freq), number_periods(clock, freq)
    if or_by_day and freq[0] in "WMQY" and not all(pd.Index(p).is_unique for p in (ours, theirs)):
        freq = "D"
        ours, theirs = number_periods(axis.clock, freq), number_periods(clock, freq)
    if (again := pd.Index(theirs).duplicated()).any():
        row = int(again.argmax())
        raise DataError(
            f"{other.name} has two values in one {UNITS[freq[0]]}, at "
            f"{other.label(int((theirs == theirs[row]).argmax()))} and {other.label(row)}, where "
            f"{axis.name} has one. Keep one row for each."
        )
    return ours, theirs


def clock_of(other: TimeAxis, axis: TimeAxis, freq: str) -> pd.DatetimeIndex:
    """Return the other's dates as they are on the clock of ``axis``.

    Daily stamps in two zones are the same instants, or else each market's own date.
    """
    if _have_offsets(axis, other) and (freq == INTRADAY or _same_hours(axis, other)):
        return _convert(other, axis)
    return other.clock


def _same_hours(axis: TimeAxis, other: TimeAxis) -> bool:
    """Whether the other's instants fall at the hour of those of ``axis``, summer time aside."""
    if axis.clock.is_normalized and other.clock.is_normalized:
        return False
    ours, theirs = (_time_of_day(clock).median() for clock in (axis.clock, _convert(other, axis)))
    return bool(abs(ours - theirs) <= pd.Timedelta(hours=1))


def _have_offsets(*axes: TimeAxis) -> bool:
    return all(axis.dates and axis.dates.instants is not None for axis in axes)


def _time_of_day(clock: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    return clock - clock.normalize()


def _convert(other: TimeAxis, axis: TimeAxis) -> pd.DatetimeIndex:
    instants = pd.DatetimeIndex(other.moments)
    if axis.dates and axis.dates.zone:
        return instants.tz_localize("UTC").tz_convert(axis.dates.zone).tz_localize(None)
    # Text has offsets but no zone, so each instant takes the offset of the next row.
    order = axis.order()
    rows = order[np.searchsorted(axis.moments[order], other.moments).clip(max=len(order) - 1)]
    return instants + (axis.clock.to_numpy() - axis.moments)[rows]


def _warn_of_zones(axis: TimeAxis, other: TimeAxis, freq: str) -> None:
    """Warn of stamps whose date depends on a zone that may not be the market's."""
    both = _have_offsets(axis, other)
    if freq == INTRADAY or (both and _same_hours(axis, other)):
        return
    for side, rest in ((axis, other), (other, axis)):
        # A midnight is a date, which no change of zone should move.
        if not _have_offsets(side) or side.clock.is_normalized:
            continue
        row = side.early_row() if (side.clock == side.moments).all() else None
        if both and (moved := _convert(side, rest).normalize() != side.clock.normalize()).any():
            row = int(moved.argmax())
        if row is not None:
            warn(
                f"The time zones of {axis.name} and {other.name} differ, so {side.label(row)} may "
                "be a day out. Each is dated by its own clock. If that is wrong, put both in the "
                "market's zone with .tz_convert().",
                DataWarning,
            )


def _warn_of_sundays(*axes: TimeAxis) -> None:
    """Warn if only one has Sundays for its weeks: pandas ends a week so, and vendors start one."""
    sundays = [axis for axis in axes if (axis.clock.day_of_week == 6).all()]
    if len(sundays) == 1 and not _have_offsets(*axes):
        warn(
            f"The weeks of {sundays[0].name} are dated by Sundays, which are taken to end them. If "
            'they start them, move the dates on with .shift(1, freq="D").',
            DataWarning,
        )


def _shared_frequency(axis: TimeAxis, other: TimeAxis, or_by_day: bool) -> str:
    sure = [side for side in (axis, other) if side.knows_frequency]
    if not sure:
        return min(axis.freq, other.freq, key=list(UNITS).index)
    # Periods have their own bounds, as a fiscal year does, and dates fall within them.
    declared = [side for side in sure if not side.dates or side.dates.freq]
    if len({side.unit for side in sure}) == 1:
        return (declared or sure)[0].freq
    rows = ["intraday rows" if a.freq == INTRADAY else f"a row a {a.unit}" for a in (axis, other)]
    cause = f"The frequencies differ: {axis.name} has {rows[0]}, and {other.name} {rows[1]}."
    if not or_by_day or INTRADAY in (axis.freq, other.freq) or {a.freq for a in declared} - {"D"}:
        raise DataError(f"{cause} Bring them to one frequency, as with .resample().")
    warn(f"{cause} They are matched on the days that they share.", DataWarning)
    return "D"
