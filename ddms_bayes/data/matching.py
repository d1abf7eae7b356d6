"""Which rows of two time axes are the same period."""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, SUNDAY, UNITS, TimeAxis, number_periods
from ddms_bayes.errors import DataError, DataWarning, warn


def match_rows(index: pd.Index, other: pd.Index, name: str = "the other table") -> np.ndarray:
    """Return, for each row of y, the position of the same period in another table, or -1.

    The labels may have any form and order. The other table, called ``name`` in messages, is refused
    if its labels cannot be compared with y's, or if it repeats a period.
    """
    axis = TimeAxis(index)
    periods, other_periods = shared_periods(axis, TimeAxis(other, name, beside=axis))
    return pd.Index(other_periods).get_indexer(periods)


def shared_periods(
    axis: TimeAxis, other: TimeAxis, *, or_by_day: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Number the rows of two axes, so that the same period has the same number in both.

    The other axis is refused if it repeats a period. With ``or_by_day``, dates of different
    frequencies are matched by day, where they would otherwise be refused.
    """
    other.refuse_repeats()
    if not axis.dated and not other.dated:
        if axis.numbers is not None and other.numbers is not None:
            return axis.numbers, other.numbers
        codes, _ = pd.factorize(axis.index.to_flat_index().append(other.index.to_flat_index()))
        return codes[: len(axis.index)], codes[len(axis.index) :]
    if not (axis.has_clock and other.has_clock):
        dated, undated = (axis, other) if axis.dated else (other, axis)
        raise DataError(
            f"Of {dated.name} and {undated.name}, only the first is indexed by date. Give both "
            "dates, or pass .to_numpy() to match the rows by position."
        )

    freq = _shared_frequency(axis, other, or_by_day)
    have_offsets = axis.has_offsets and other.has_offsets
    if freq == INTRADAY and have_offsets:
        return number_periods(axis.instants, freq), number_periods(other.instants, freq)
    if freq != INTRADAY and not (have_offsets and _same_hours(axis, other)):
        _warn_of_zones(axis, other)
    if freq == "W" and not have_offsets:
        # pandas ends a week on a Sunday, and vendors start one.
        on_sundays = [side for side in (axis, other) if (side.clock.day_of_week == SUNDAY).all()]
        if len(on_sundays) == 1:
            warn(
                f"The weeks of {on_sundays[0].name} are dated by Sundays, which are taken to end "
                'them. If they start them, move the dates on with .shift(1, freq="D").',
                DataWarning,
            )

    clocks = (axis.clock, clock_of(other, axis, freq))
    may_go_by_day = or_by_day and freq[0] in "WMQY"
    if may_go_by_day and not all(clock.to_period(freq).is_unique for clock in clocks):
        freq = "D"
    periods, other_periods = (number_periods(clock, freq) for clock in clocks)

    is_repeat = pd.Index(other_periods).duplicated()
    if is_repeat.any():
        second_row = int(is_repeat.argmax())
        first_row = int((other_periods == other_periods[second_row]).argmax())
        raise DataError(
            f"{other.name} has two values in one {UNITS[freq[0]]}, at {other.label(first_row)} and "
            f"{other.label(second_row)}, where {axis.name} has one. Keep one row for each."
        )
    return periods, other_periods


def clock_of(other: TimeAxis, axis: TimeAxis, freq: str) -> pd.DatetimeIndex:
    """Return the other's dates as they are on the clock of ``axis``.

    Daily stamps in two zones are the same instants, or else each market's own date.
    """
    if axis.has_offsets and other.has_offsets and (freq == INTRADAY or _same_hours(axis, other)):
        return _in_zone_of(other, axis)
    return other.clock


def _shared_frequency(axis: TimeAxis, other: TimeAxis, or_by_day: bool) -> str:
    """Return the frequency at which to match two axes, or refuse them if theirs differ."""
    reliable = [side for side in (axis, other) if side.knows_frequency]
    if not reliable:
        finest_first = list(UNITS)
        return min(axis.freq, other.freq, key=finest_first.index)

    # Periods have their own bounds, as a fiscal year does, and dates fall within them.
    declared_freqs = [side.freq for side in reliable if side.declared_freq]
    units = {side.unit for side in reliable}
    if len(units) == 1:
        return declared_freqs[0] if declared_freqs else reliable[0].freq

    cause = (
        f"The frequencies differ: {axis.name} has {_describe_rows(axis)}, and "
        f"{other.name} {_describe_rows(other)}."
    )
    either_is_intraday = INTRADAY in (axis.freq, other.freq)
    either_has_long_periods = any(freq != "D" for freq in declared_freqs)
    if not or_by_day or either_is_intraday or either_has_long_periods:
        raise DataError(f"{cause} Bring them to one frequency, as with .resample().")
    warn(f"{cause} They are matched on the days that they share.", DataWarning)
    return "D"


def _describe_rows(axis: TimeAxis) -> str:
    return "intraday rows" if axis.freq == INTRADAY else f"a row a {axis.unit}"


def _in_zone_of(other: TimeAxis, axis: TimeAxis) -> pd.DatetimeIndex:
    """Return the other's instants in the local time of ``axis``. Both must have offsets."""
    if axis.zone is not None:
        return other.instants.tz_localize("UTC").tz_convert(axis.zone).tz_localize(None)

    # Text has offsets but no zone, so each instant takes the offset of the next row.
    offsets = axis.clock.to_numpy() - axis.sort_keys
    oldest_first = axis.order()
    ranks = np.searchsorted(axis.sort_keys[oldest_first], other.sort_keys)
    next_rows = oldest_first[ranks.clip(max=len(oldest_first) - 1)]
    return other.instants + offsets[next_rows]


def _same_hours(axis: TimeAxis, other: TimeAxis) -> bool:
    """Tell whether the other's instants fall at the hour of this axis' rows, summer time aside."""
    if axis.clock.is_normalized and other.clock.is_normalized:
        return False
    other_clock = _in_zone_of(other, axis)
    time_of_day = (axis.clock - axis.clock.normalize()).median()
    other_time_of_day = (other_clock - other_clock.normalize()).median()
    return bool(abs(time_of_day - other_time_of_day) <= pd.Timedelta(hours=1))


def _warn_of_zones(axis: TimeAxis, other: TimeAxis) -> None:
    """Warn of a row that has another date in the other zone, or seems to be a day early in UTC."""
    for side, opposite in ((axis, other), (other, axis)):
        # A midnight is a date, which no change of zone should move.
        if not side.has_offsets or side.clock.is_normalized:
            continue
        row = side.row_a_day_early() if (side.clock == side.instants).all() else None
        if opposite.has_offsets:
            changes_date = _in_zone_of(side, opposite).normalize() != side.clock.normalize()
            if changes_date.any():
                row = int(changes_date.argmax())
        if row is not None:
            warn(
                f"The time zones of {axis.name} and {other.name} differ, so {side.label(row)} may "
                "be a day out. Each is dated by its own clock. If that is wrong, put both in the "
                "market's zone with .tz_convert().",
                DataWarning,
            )
