"""A series' own calendar: the dates that follow it, and those that its new rows have skipped."""

import numpy as np
import pandas as pd
from pandas.tseries import holiday as rules
from pandas.tseries.frequencies import to_offset
from pandas.tseries.offsets import BaseOffset, BusinessDay, CustomBusinessDay, DateOffset

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.matching import clock_of
from ddms_bayes.errors import DataError, SpecError, notice
from ddms_bayes.support.aliases import Calendar

# Days on which some large exchange closes. A series keeps those that its own dates skip.
_HOLIDAYS = [
    *(
        rules.Holiday("fixed", month=month, day=day)
        for month, day in [(1, 1), (1, 2), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)]
    ),
    *(
        rules.Holiday("observed", month=month, day=day, observance=rules.nearest_workday)
        for month, day in [(6, 19), (7, 4), (11, 11), (12, 25)]
    ),
    rules.Holiday("new year, observed", month=1, day=1, observance=rules.sunday_to_monday),
    rules.Holiday("early May", month=5, day=1, offset=DateOffset(weekday=rules.MO(1))),
    rules.Holiday("late August", month=8, day=31, offset=DateOffset(weekday=rules.MO(-1))),
    rules.GoodFriday,
    rules.EasterMonday,
    rules.USMartinLutherKingJr,
    rules.USPresidentsDay,
    rules.USMemorialDay,
    rules.USLaborDay,
    rules.USColumbusDay,
    rules.USThanksgivingDay,
]
_DAY = pd.Timedelta(days=1)
# The pattern is taken from this many last rows: three years of trading days, enough to see each
# holiday twice.
_RECENT_ROWS = 800


def following_labels(index: pd.Index, horizon: int, dates: Calendar | None = None) -> pd.Index:
    """Return the labels of the next ``horizon`` periods; missing where they cannot be known.

    ``dates`` is the labels themselves, or a pandas frequency or offset that gives them.
    """
    try:
        axis = TimeAxis(index)
    except DataError:
        # A saved result may hold labels that a new model would refuse.
        axis = TimeAxis(pd.Index(["unknown"]))

    if dates is not None:
        try:
            return _given_labels(axis, horizon, dates)
        except (ValueError, TypeError) as error:
            raise SpecError(f"Cannot use dates to label the forecasts: {error}") from None

    if axis.numbers is not None:
        steps = np.unique(np.diff(axis.numbers))
        steps_evenly = len(steps) == 1 and steps[0] != 0
        if steps_evenly or axis.is_ordered:
            step = steps[0] if steps_evenly else axis.usual_step
            return pd.Index(axis.numbers[-1] + step * np.arange(1, horizon + 1))
    if not axis.dated:
        return pd.Index([None] * horizon)
    if isinstance(index, pd.PeriodIndex) and axis.unit != "day":
        step = index.freq.n if axis.freq == INTRADAY else axis.usual_step
        ordinals = index.asi8[-1] + step * np.arange(1, horizon + 1)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq)
    if isinstance(index, pd.DatetimeIndex) and index.freq:
        return _dates_after(index, horizon, index.freq)
    return _continue_recent_pattern(axis, horizon)


def label_dates(clock: pd.DatetimeIndex, axis: TimeAxis) -> pd.Index:
    """Return local times as periods or in a zone, if that is how an axis has them."""
    if isinstance(axis.index, pd.PeriodIndex):
        return pd.PeriodIndex(clock, freq=axis.index.freq)

    # The hour that occurs twice when summer time ends is taken to be the first.
    is_summer_time = np.ones(len(clock), dtype=bool)
    labels = clock.tz_localize(axis.zone, ambiguous=is_summer_time, nonexistent="shift_forward")

    # The axis' unit may be as coarse as seconds, and would then lose fractions of one.
    whole_seconds = (clock == clock.floor("s")).all()
    return labels.as_unit(axis.clock.unit) if whole_seconds else labels


def _dates_after(
    dates: pd.DatetimeIndex, horizon: int, step: BaseOffset | pd.Timedelta
) -> pd.DatetimeIndex:
    return pd.date_range(dates[-1] + step, periods=horizon, freq=step)


def _given_labels(axis: TimeAxis, horizon: int, dates: Calendar) -> pd.Index:
    """Return labels at the user's frequency, or the first in a list that follow the series."""
    if isinstance(dates, str | BaseOffset):
        if not axis.dated:
            raise ValueError("a frequency needs a series that is indexed by date.")
        if isinstance(axis.index, pd.DatetimeIndex):
            return _dates_after(axis.index, horizon, to_offset(dates))
        return label_dates(_dates_after(axis.clock, horizon, to_offset(dates)), axis)

    labels = pd.Index(dates)
    listed = TimeAxis(labels, "dates", beside=axis)
    if axis.dated and listed.dated:
        clock = clock_of(listed, axis, axis.freq).unique().sort_values()
        end = axis.clock[-1]
        if axis.freq != INTRADAY:
            end = end.to_period(axis.freq if axis.knows_frequency else "D").end_time
        labels = label_dates(clock[clock > end], axis)
    elif isinstance(axis.index, pd.DatetimeIndex) and len(labels) > 0:
        raise ValueError(f"{labels[0]!r} is not a date.")

    if len(labels) < horizon:
        raise ValueError(f"{len(labels)} follow the series, and the horizon is {horizon}.")
    return labels[:horizon]


def _continue_recent_pattern(axis: TimeAxis, horizon: int) -> pd.Index:
    """Guess the next dates from the recent ones. They are NaT if those have no pattern."""
    unknown = pd.DatetimeIndex([pd.NaT] * horizon)
    clock = axis.clock[-_RECENT_ROWS:]
    # pandas needs three dates to infer a frequency.
    is_too_short = len(clock) < 3
    if is_too_short and not isinstance(axis.index, pd.PeriodIndex):
        return unknown

    if axis.freq == INTRADAY:
        stamps = axis.index[-_RECENT_ROWS:] if isinstance(axis.index, pd.DatetimeIndex) else clock
        step = pd.DatetimeIndex(stamps, freq="infer").freq
        return _dates_after(stamps, horizon, step) if step else unknown

    days = clock.normalize()
    step = pd.DatetimeIndex(days, freq="infer").freq
    if step and days.is_monotonic_increasing:
        next_days = _dates_after(days, horizon, step)
    elif axis.unit != "day":
        next_days = _same_place_in_period(axis, days, horizon)
    elif axis.usual_step != 1:
        return unknown
    elif is_too_short:
        next_days = _dates_after(days, horizon, _DAY)
    else:
        # Far enough for a market that opens once a week, with days to spare.
        holidays = _holidays(days, end=days[-1] + pd.Timedelta(days=8 * horizon + 14))
        weekmask = _open_weekdays(days).astype(int).tolist()
        trading_day = CustomBusinessDay(weekmask=weekmask, holidays=holidays)
        next_days = _dates_after(days, horizon, trading_day)

    # Only the last rows count, since summer time may have moved them.
    usual_time = _most_common((clock - days)[-5:])
    return label_dates(next_days + usual_time, axis)


def _most_common(values: pd.Index) -> np.integer | pd.Timedelta:
    return pd.Series(values).mode().iloc[0]


def _same_place_in_period(axis: TimeAxis, days: pd.DatetimeIndex, horizon: int) -> pd.DatetimeIndex:
    """Date the next weeks, months, quarters or years as most of the recent ones are dated."""
    next_periods = axis.periods[-1] + axis.usual_step * np.arange(1, horizon + 1)
    next_starts = pd.PeriodIndex.from_ordinals(next_periods, freq=axis.freq).start_time
    if axis.unit == "week":
        weekday = int(_most_common(days.day_of_week))
        return next_starts + pd.Timedelta(days=weekday)

    months_into_period = days.month - days.to_period(axis.freq).start_time.month
    next_months = next_starts.to_period("M") + int(_most_common(months_into_period))

    day_of_month = int(_most_common(days.day))
    past_dates_by_rule = _dates_by_rule(days.to_period("M"), day_of_month)
    n_matches = [(dates == days).sum() for dates in past_dates_by_rule]
    best_rule = int(np.argmax(n_matches))
    return _dates_by_rule(next_months, day_of_month)[best_rule]


def _dates_by_rule(months: pd.PeriodIndex, day_of_month: int) -> list[pd.DatetimeIndex]:
    """Date the months by each of the usual rules. Of rules that fit equally, the first is best."""
    first_day = months.start_time
    last_day = months.end_time.normalize()
    days_after_first = np.minimum(day_of_month, months.days_in_month) - 1
    same_day = first_day + pd.to_timedelta(days_after_first, unit="D")
    # Adding no business days moves a weekend on to Monday.
    first_business_day = first_day + BusinessDay(0)
    last_business_day = last_day + _DAY - BusinessDay()
    return [last_day, same_day, first_business_day, last_business_day]


def _open_weekdays(days: pd.DatetimeIndex) -> np.ndarray:
    """Mark the weekdays, from Monday, on which a daily series has recently had many rows."""
    rows_by_weekday = np.bincount(days[-_RECENT_ROWS:].day_of_week, minlength=7)
    return rows_by_weekday > rows_by_weekday.max() / 4


def _holidays(
    days: pd.DatetimeIndex, end: pd.Timestamp, *, with_doubtful: bool = False
) -> list[pd.Timestamp]:
    """Return the dates, up to ``end``, of the common holidays that the series has lately kept.

    ``with_doubtful`` adds those that it has kept only once in two years, or has not yet met.
    """
    is_open = _open_weekdays(days)
    holidays: list[pd.Timestamp] = []
    for rule in _HOLIDAYS:
        dates = rule.dates(days[0], end)
        # The last two count, since once could be an accident.
        recent = dates[(dates <= days[-1]) & is_open[dates.day_of_week]][-2:]
        n_closed = (~recent.isin(days)).sum()
        is_kept = n_closed == len(recent) > 0
        may_be_kept = n_closed > 0 or recent.empty
        if is_kept or (with_doubtful and may_be_kept):
            holidays += list(dates)
    return holidays


# Gaps before new rows


def warn_of_new_gaps(axis: TimeAxis, is_new: np.ndarray) -> None:
    """Warn of a gap that ends at a new row of a joined series, judged by its own calendar.

    Exchanges also close for festivals that move, and for storms and funerals. So a missing trading
    day or two get only a notice, and a series that closes for longer in some season may again.
    """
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
    weekdays = _open_weekdays(old_days)
    n_missing = _days_between(dates, weekdays, holidays=[])
    if not n_missing[is_new].any():
        return [], []

    has_had_a_year = (old_days[-1] - old_days[0]).days > 365
    never_closes = has_had_a_year and not n_missing[~is_new].any()
    if not weekdays.all():
        holidays = _holidays(old_days, end=days[-1], with_doubtful=True)
        n_missing = _days_between(dates, weekdays, holidays)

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
    next_days = dates[:-1] + np.timedelta64(1, "D")
    counts = np.busday_count(next_days, dates[1:], weekmask=weekdays, holidays=closed)
    # Rows of one day give a negative count.
    return np.append(0, counts.clip(min=0))


def _usual_closure(dates: np.ndarray, n_missing: np.ndarray, row: int) -> int | None:
    """Return the length of the series' closures at this row's time of year, if it has seen one.

    Of several years the second longest counts, since once could be an accident.
    """
    days_before = (dates[row] - dates[:row]).astype(int)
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
    steps = np.round(np.diff(dates).astype(int) / (7 * axis.usual_step))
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
