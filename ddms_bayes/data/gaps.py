"""Whether a pause before new rows is a hole, judged by the series' own calendar.

Exchanges also close for festivals that move, and for storms and funerals. So a missing trading day
or two get only a notice, and a series that closes for longer at some time of year may do so again.
"""

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.calendar import likely_holidays, open_weekdays
from ddms_bayes.errors import notice

_DAY = np.timedelta64(1, "D")


def warn_of_new_gaps(axis: TimeAxis, is_new: np.ndarray) -> None:
    """Warn of a gap that ends at a new row of a joined series."""
    advice = "The values after it are taken to follow at once. Pass the values in between too."
    if axis.numbers is not None and axis.is_ordered and not axis.years:
        # Numbers skip where a few rows were dropped, so only a jump beyond the old ones is a gap.
        steps = np.diff(axis.numbers)
        longest_old_step = steps[~is_new[1:]].max(initial=1)
        rows = np.flatnonzero(steps > max(5, longest_old_step)) + 1
        axis.warn_of_gaps(advice, rows[is_new[rows]])
        return

    # Whatever the calendar, a pause of more than two weeks is named.
    rows = axis.rows_after_gaps(14, min_missing=1)
    holes = list(rows[is_new[rows]])
    doubtful: list[int] = []
    if axis.dated and axis.knows_frequency:
        # A row that fills an old hole in part leaves no new one.
        is_appended = np.arange(len(is_new)) > np.flatnonzero(~is_new).max(initial=0)
        if axis.freq == INTRADAY or (axis.unit == "day" and axis.usual_step == 1):
            after_holes, doubtful = _skipped_days(axis.clock.normalize(), is_appended)
            holes += after_holes
        elif axis.unit == "week":
            holes += _skipped_weeks(axis, is_appended)
        if axis.freq == INTRADAY:
            holes += _holes_within_days(axis, is_appended)

    axis.warn_of_gaps(advice, np.unique(holes).astype(int))
    if doubtful and not holes:
        row = doubtful[-1]
        others = f", and at {len(doubtful) - 1:,} earlier place(s)" if len(doubtful) > 1 else ""
        notice(
            f"The market is taken to have been closed between {axis.label(row - 1)} and "
            f"{axis.label(row)}{others}. If it was open, pass the values in between too."
        )


def _skipped_days(days: pd.DatetimeIndex, is_new: np.ndarray) -> tuple[list[int], list[int]]:
    """Return the new rows after holes, and those after what may be a hole or a closure."""
    old_days = days[~is_new].unique()
    dates = days.to_numpy().astype("datetime64[D]")
    weekdays = open_weekdays(old_days)
    n_missing = _days_between(dates, weekdays, holidays=[])
    if not n_missing[is_new].any():
        return [], []

    has_had_a_year = (old_days[-1] - old_days[0]).days > 365
    never_closes = has_had_a_year and not n_missing[~is_new].any()
    if not weekdays.all():
        n_missing = _days_between(dates, weekdays, likely_holidays(old_days, days[-1]))

    holes = []
    doubtful = []
    for row in np.flatnonzero(is_new & (n_missing > 0)).tolist():
        usual = _usual_closure(dates, n_missing, row)
        if never_closes:
            longest = 0
        elif usual is None:
            # A season that has not been seen may hold a festival, such as the lunar new year.
            longest = 3
        else:
            # A festival takes more trading days in some years, as the weekend falls. And Hurricane
            # Sandy closed New York for two, which nothing has exceeded since 2001.
            longest = usual + max(usual, 2)

        if n_missing[row] > longest:
            holes.append(row)
        elif n_missing[row] > (usual or 0):
            doubtful.append(row)
    return holes, doubtful


def _days_between(
    dates: np.ndarray, weekdays: np.ndarray, holidays: list[pd.Timestamp]
) -> np.ndarray:
    """Return the number of trading days between each row and the one before it."""
    closed = pd.DatetimeIndex(holidays).to_numpy().astype("datetime64[D]")
    counts = np.busday_count(dates[:-1] + _DAY, dates[1:], weekmask=weekdays, holidays=closed)
    # Rows of one day give a negative count.
    return np.append(0, counts.clip(min=0))


def _usual_closure(dates: np.ndarray, n_missing: np.ndarray, row: int) -> int | None:
    """Return the length of the series' closures at this row's time of year, if it has seen one.

    Of several years the second longest counts, since once could be an accident.
    """
    days_before = (dates[row] - dates[:row]) / _DAY
    years_before = np.round(days_before / 365.25)
    # Easter and the lunar new year move by up to three weeks from one year to the next.
    is_near = np.abs(days_before - years_before * 365.25) <= 21
    in_season = is_near & (years_before > 0)
    if not in_season.any():
        return None
    longest_by_year = pd.Series(n_missing[:row][in_season]).groupby(years_before[in_season]).max()
    return int(longest_by_year.nlargest(2).iloc[-1])


def _skipped_weeks(axis: TimeAxis, is_new: np.ndarray) -> list[int]:
    """Return the new rows after more missing weeks than is usual at their time of year."""
    dates = axis.clock.to_numpy().astype("datetime64[D]")
    # A holiday may move a date into the next week of the calendar, so the days are counted.
    steps = np.round(np.diff(dates) / _DAY / (7 * axis.usual_step))
    n_missing = np.append(0, steps - 1)
    return [
        row
        for row in np.flatnonzero(is_new & (n_missing > 0)).tolist()
        if n_missing[row] > (_usual_closure(dates, n_missing, row) or 0)
    ]


def _holes_within_days(axis: TimeAxis, is_new: np.ndarray) -> list[int]:
    """Return the new rows after a longer step within a day than any lunch break before."""
    steps = np.diff(axis.periods)
    days = axis.clock.normalize()
    is_within_day = days[1:] == days[:-1]
    old_steps = steps[is_within_day & ~is_new[1:]]
    if old_steps.size == 0:
        return []
    is_long = steps > 1.5 * old_steps.max()
    return list(np.flatnonzero(is_within_day & is_new[1:] & is_long) + 1)
