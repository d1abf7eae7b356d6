"""The time axis: the period of each row, and so their order, their repeats and their gaps."""

from datetime import timezone, tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ddms_bayes.data.spelling.days import UnclearOrderError
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.data.spelling.stamps import DATE_LIKE, YEAR_MONTH, read_stamps, spell_periods
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.formatting import describe_label

# From the finest to the coarsest, by the first letter of pandas' frequency.
UNITS = {"s": "time", "D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
# The frequency of any axis that has several rows a day.
INTRADAY = "s"
SATURDAY = 5
SUNDAY = 6
# A year has four digits.
EARLIEST_YEAR = 1000


class Dates(NamedTuple):
    """The dates of some rows.

    Attributes
    ----------
    clock : DatetimeIndex
        The local time, without a zone.
    instants : DatetimeIndex or None
        The same in UTC, if the labels have offsets.
    zone : tzinfo or None
        The labels' zone, if they have just one.
    freq : str or None
        The frequency, if the labels are periods of a day or more.
    """

    clock: pd.DatetimeIndex
    instants: pd.DatetimeIndex | None = None
    zone: tzinfo | None = None
    freq: str | None = None


class TimeAxis:
    """What an index says about time. Its labels are dates, whole numbers, or just names.

    Parameters
    ----------
    index : Index
        In any order, with or without repeats.
    name : str
        What to call its owner in messages.
    beside : TimeAxis, optional
        An axis of the same data, which settles labels that could be read in two ways.

    Attributes
    ----------
    clock, instants : DatetimeIndex
        Each row's local time, without a zone; and its time in UTC if the offsets are known, else
        the same. Both are empty unless the labels are dates or years.
    numbers : ndarray or None
        The labels as integers, if they are whole numbers and not dates. Bare years are numbers.
    dated, years, has_clock : bool
        Whether the labels are dates, times or periods; numbers that may be years; and either.
    has_offsets : bool
        Whether they tell their offsets from UTC.
    zone : tzinfo or None
        Their time zone, if they have just one.
    declared_freq : str or None
        The frequency that they state, as periods do. Numbers are treated as years.
    """

    def __init__(self, index: pd.Index, name: str = "y", beside: "TimeAxis | None" = None) -> None:
        self.index = plain_index(index)
        self.name = name
        numbers = _read_numbers(self.index)
        dates = None
        # Beside row numbers, 200101 is one more of them, and not January 2001.
        beside_row_numbers = beside is not None and beside.numbers is not None and not beside.years
        if numbers is None or not beside_row_numbers:
            dates = read_dates(self.index, name, None if beside is None else beside.index)

        self.numbers: np.ndarray | None = numbers if dates is None else None
        self.dated = dates is not None
        self.years: bool = are_years(self.numbers)
        self.has_clock = self.dated or self.years
        if dates is None:
            # NumPy counts years from 1970.
            years = (np.asarray(numbers if self.years else [], int) - 1970).astype("datetime64[Y]")
            dates = Dates(pd.DatetimeIndex(years.astype("datetime64[us]")), freq="Y")
        self.clock, instants, self.zone, self.declared_freq = dates
        self.has_offsets = instants is not None
        self.instants = self.clock if instants is None else instants

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """The `clock`, without the time of day unless the rows are intraday."""
        return self.clock if self.freq == INTRADAY else self.clock.normalize()

    @cached_property
    def freq(self) -> str:
        """The kind of period that a row stands for, as a frequency of `pandas.Period`."""
        return self.declared_freq or _infer_frequency(self.clock)

    @property
    def unit(self) -> str:
        """The kind of period in a word, such as "month"."""
        return UNITS[self.freq[0]] if self.has_clock else "label"

    @property
    def knows_frequency(self) -> bool:
        """Whether `freq` can be relied on. Two dates a week apart may be of daily data."""
        if self.declared_freq or self.freq == INTRADAY:
            return True
        return len(self.index) >= 5

    @cached_property
    def sort_keys(self) -> np.ndarray:
        """A value for each row that is larger for a later one, and the same for the same label."""
        if self.dated:
            return self.instants.to_numpy()
        if self.numbers is not None:
            return self.numbers
        codes, _ = pd.factorize(self.index)
        return codes

    @cached_property
    def periods(self) -> np.ndarray:
        """Each row's period, numbered so that the next one is one more."""
        if self.dated and self.freq != INTRADAY:
            return number_periods(self.clock, self.freq)
        return self.sort_keys.astype("int64")

    @cached_property
    def usual_step(self) -> int:
        """The median number of periods from one row to the next."""
        steps = np.diff(_distinct(self.periods))
        return int(np.quantile(steps, 0.5, method="lower")) if steps.size else 1

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the labels themselves tell which row is later.

        pandas' row numbers do not: they run backwards once a newest-first table is put right.
        """
        if self.numbers is None:
            return self.dated
        steps = np.diff(self.numbers)
        if (steps > 0).all():
            return True
        # Numbers that have a name were a column of the data, and so are not pandas' own.
        if self.index.name is not None and (steps < 0).all():
            return True
        return self.years and self.index.is_unique

    def order(self) -> np.ndarray:
        """Return the positions of the rows, oldest first."""
        if self.is_ordered:
            return np.argsort(self.sort_keys, kind="stable")
        return np.arange(len(self.index))

    def label(self, row: int) -> str:
        """Write a row's label for a message."""
        return describe_label(self.index[row])

    def refuse_repeats(self) -> None:
        """Refuse a label that occurs twice."""
        if len(_distinct(self.sort_keys)) == len(self.index):
            return
        is_repeat = pd.Index(self.sort_keys).duplicated()
        raise DataError(
            f"{self.name} has two values at {self.label(int(is_repeat.argmax()))}, and repeats "
            f"{is_repeat.sum():,} label(s) in all. If downloads overlap, keep one row of each with "
            "[~index.duplicated()]; if several assets are stacked, pass one of them."
        )

    def warn_of_repeated_periods(self) -> None:
        """Warn of different dates in one period. The rows must be oldest first."""
        if not (self.dated and self.knows_frequency):
            return
        repeats = np.flatnonzero(np.diff(self.periods) == 0) + 1
        if repeats.size == 0:
            return

        row = repeats[0]
        which = "the last row" if row == len(self.index) - 1 else "the row"
        count = f" ({repeats.size:,} rows do so)" if repeats.size > 1 else ""
        warn(
            f"In {self.name}, {which}, {self.label(row)}, falls in the same {self.unit} as the "
            f"one before, {self.label(row - 1)}{count}, yet counts as a whole {self.unit}. "
            "Drop it if it is unfinished, as a download's last row often is.",
            DataWarning,
        )

    def rows_after_gaps(self, longest_closure_days: int = 21, min_missing: int = 2) -> np.ndarray:
        """Return the rows that follow a long gap. The rows must be oldest first.

        A gap is long if it is over ``longest_closure_days``, and lacks ``min_missing`` weeks or
        months, or any quarter or year. Markets have closed for almost three weeks at the lunar new
        year.
        """
        if not self.has_clock:
            return np.array([], dtype=int)

        days_between = np.diff(self.clock.to_numpy()) / np.timedelta64(1, "D")
        is_long = days_between > longest_closure_days
        if self.freq != INTRADAY:
            # Daily rows skip weekends and holidays.
            min_missing = {"day": 5, "quarter": 1, "year": 1}.get(self.unit, min_missing)
            is_long &= np.diff(self.periods) > min_missing * self.usual_step
        return np.flatnonzero(is_long) + 1

    def rows_after_skips(self) -> np.ndarray:
        """Return the rows that follow even one missing period. The rows must be oldest first."""
        if not self.is_ordered or self.freq == INTRADAY:
            return self.rows_after_gaps()
        is_weekly = self.unit == "week"
        # A holiday may move a date into another week of the calendar, so the days are counted.
        steps = np.diff(number_periods(self.clock, "D")) / 7 if is_weekly else np.diff(self.periods)
        longest = 1.5 * self.usual_step
        if self.unit == "day" and not (self.clock.day_of_week == SUNDAY).any():
            # From the Thursday before Easter to the Tuesday after it.
            longest = max(longest, 5)
        return np.flatnonzero(steps > longest) + 1

    def warn_of_gaps(self, advice: str, rows: np.ndarray | None = None) -> None:
        """Name the longest of the gaps that end at ``rows``: by default, `rows_after_gaps`."""
        if rows is None:
            rows = self.rows_after_gaps()
        if rows.size == 0:
            return

        gap_lengths = self.periods[rows] - self.periods[rows - 1]
        row = rows[np.argmax(gap_lengths)]
        others = f", and {rows.size - 1:,} more" if rows.size > 1 else ""
        warn(
            f"There is a gap in {self.name} from {self.label(row - 1)} to "
            f"{self.label(row)}{others}. {advice}",
            DataWarning,
        )

    def row_a_day_early(self) -> int | None:
        """Return a row which suggests that the stamps are eastern midnights, converted to UTC.

        Monday then falls on a Sunday, and the first of a month on the last of the one before.
        """
        # Such zones are up to 13 hours ahead.
        is_late = self.clock.hour >= 24 - 13
        if self.unit in ("month", "quarter", "year"):
            # 23:59:59 is the end of a period, and not a shifted midnight.
            is_shifted = is_late & self.clock.is_month_end & (self.clock.minute < 59)
            return 0 if is_shifted.all() else None

        weekday = self.clock.day_of_week
        is_shifted = is_late & (weekday == SUNDAY)
        # A market that trades on Saturdays may well trade on Sundays.
        if self.freq == INTRADAY or (weekday == SATURDAY).any() or not is_shifted.any():
            return None
        return int(is_shifted.argmax())


def number_periods(clock: pd.DatetimeIndex, freq: str) -> np.ndarray:
    """Return the number of the period in which each time falls. Intraday, it is the microsecond."""
    if freq == INTRADAY:
        return clock.as_unit("us").asi8
    return clock.to_period(freq).asi8


def _distinct(values: np.ndarray) -> np.ndarray:
    """Return the distinct values, sorted. np.unique hashes, which is far slower on ordered ones."""
    ordered = np.sort(values, kind="stable")
    return np.delete(ordered, np.flatnonzero(ordered[1:] == ordered[:-1]))


def _infer_frequency(clock: pd.DatetimeIndex) -> str:
    times = _distinct(clock.to_numpy())
    days = _distinct(times.astype("datetime64[D]"))
    if len(times) >= 1.5 * len(days):
        return INTRADAY
    if len(days) < 2:
        return "D"

    steps = np.diff(days) / np.timedelta64(1, "D")
    usual_days = np.quantile(steps, 0.5, method="lower")
    days_in_a_month = 30.44
    months = round(usual_days / days_in_a_month)
    # Months' lengths and weekends move a monthly step by a few days. Steps that never differ, such
    # as four weeks, are not months.
    near_whole_months = abs(usual_days - months * days_in_a_month) < 4
    all_equal = len(steps) > 8 and np.ptp(steps) == 0
    if months > 0 and near_whole_months and not all_equal:
        freq = "M"
        if months % 3 == 0:
            freq = "Y" if months % 12 == 0 else "Q"
    elif abs(usual_days - 7) <= 1 or usual_days % 7 == 0:  # A holiday moves a date by a day.
        freq = "W"
    else:
        return "D"

    # Dates of events may have such a usual step by accident, but they often share a period.
    n_shared = len(days) - len(np.unique(number_periods(pd.DatetimeIndex(days), freq)))
    return "D" if n_shared > max(1, len(days) / 20) else freq


# What labels say about time, in whichever form they come


def plain_index(index: pd.Index) -> pd.Index:
    """Return the same labels in pandas' usual containers, if they are in Arrow's or in a list."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if isinstance(index.dtype, pd.ArrowDtype):
        labels = pa.array(index.array).to_pandas()
        return pd.Index(labels).rename(index.name)
    if index.dtype == object and index.inferred_type in ("datetime", "datetime64", "period"):
        return pd.Index(index.tolist(), name=index.name)
    return index


def _read_numbers(index: pd.Index) -> np.ndarray | None:
    """Return labels that are all whole numbers, such as years or row numbers; else ``None``."""
    if index.nlevels > 1 or index.hasnans:
        return None
    if index.inferred_type == "string":
        text = _as_text(index)
        # Eighteen digits always fit in 64 bits.
        if matches(text, r"\d{1,18}").all():
            return text.astype("int64").to_numpy()

    are_whole_floats = index.dtype.kind == "f" and (index % 1 == 0).all()
    if index.inferred_type == "integer" or are_whole_floats:
        return index.to_numpy(dtype="int64")
    return None


def are_years(numbers: np.ndarray | None) -> bool:
    """Tell whether whole numbers lie where a series' years do."""
    if numbers is None or numbers.size == 0:
        return False
    ends_in_modern_times = 1800 <= numbers.max() <= 2100
    return bool(numbers.min() >= EARLIEST_YEAR and ends_in_modern_times)


def read_dates(index: pd.Index, name: str, beside: pd.Index | None = None) -> Dates | None:
    """Return the dates that labels stand for, or ``None`` if they are not dates.

    Text that could have the day or the month first is read like the text ``beside`` it.
    """
    index = plain_index(index)
    if index.empty:
        return None
    if index.dtype == object and all(isinstance(label, tuple) for label in index):
        return _from_levels(pd.MultiIndex.from_tuples(index.tolist()), name)
    if index.inferred_type == "date" and not any(hasattr(label, "hour") for label in index):
        index = pd.DatetimeIndex(index)

    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.hasnans:
        raise DataError(f"{name}'s index has a missing date, at row {index.isna().argmax()}.")
    if isinstance(index, pd.DatetimeIndex):
        if index.tz is None:
            return Dates(index)
        return Dates(index.tz_localize(None), instants=index.tz_convert(None), zone=index.tz)
    if isinstance(index, pd.PeriodIndex):
        freq = index.freqstr.lstrip("0123456789")
        # A week is known by its last day, and any other period by its first.
        clock = index.end_time.normalize() if freq[0] == "W" else index.start_time
        return Dates(clock, freq=freq if freq[0] in "DWMQY" else None)

    # Numbers may be dates from the year 1600 to the last day of 2099, written as 20991231.
    is_in_range = index.dtype.kind in "iuf" and index.min() >= 1600 and index.max() < 2100_00_00
    if index.dtype.kind == "O" or is_in_range:
        return _from_text(_as_text(index), name, beside)
    return None


def _as_text(index: pd.Index) -> pd.Series:
    text = pd.Series(index.astype("str"), dtype="str")
    return text.fillna("").str.strip()


def _from_text(cells: pd.Series, name: str, beside: pd.Index | None = None) -> Dates | None:
    periods = spell_periods(cells)
    if periods is not None:
        cells = periods
    # pandas writes a week as its first and last days.
    cells = cells.str.replace(r"^\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)$", r"\1", regex=True)

    # Numbers, such as 200801 or 2008.25, are dates only if they all are. Among words, two strays
    # or one in ten are faults in the dates; with more, the labels are taken to be names.
    are_numbers = matches(cells, r"[\d.]{0,7}|\d+").all()
    max_unread = 0 if are_numbers else min(max(2, len(cells) / 10), len(cells) - 1)
    share_date_like = matches(cells, rf"{DATE_LIKE}|{YEAR_MONTH}(?:[0-3]\d)?").mean()
    if share_date_like < (1 if are_numbers else 0.5):
        return None

    try:
        times, offset_minutes = read_stamps(cells, dayfirst=None, notes=[])
    except UnclearOrderError:
        if beside is None or beside.inferred_type != "string":
            raise DataError(
                f"{name}'s dates, such as {cells.iloc[0]!r}, could have the day or the month "
                "first. Convert them with pd.to_datetime(index, dayfirst=...)."
            ) from None
        # The other labels may show the order.
        together = _from_text(pd.concat([cells, _as_text(beside)], ignore_index=True), name)
        return None if together is None else Dates(together.clock[: len(cells)])
    except DataError as error:
        # The file readers, whose message this is, speak of lines.
        message = f"{name}'s dates cannot be read: {error}".replace("line ", "row ")
        raise DataError(message) from None

    if times.isna().sum() > max_unread:
        return None
    if times.hasnans:
        row = int(times.isna().argmax())
        raise DataError(
            f"{name} is indexed by date, but row {row} has {cells.iloc[row][:60]!r}, which is not "
            "one. Mend the label, or drop the row."
        )

    clock = pd.DatetimeIndex(times.to_numpy())
    if offset_minutes is None or offset_minutes.hasnans:
        return Dates(clock)
    offsets = pd.to_timedelta(offset_minutes.to_numpy(), unit="min")
    zone = timezone(offsets[0]) if offsets.nunique() == 1 else None
    return Dates(clock, instants=clock - offsets, zone=zone)


def _from_levels(index: pd.MultiIndex, name: str) -> Dates | None:
    """Find the dates in one level, or in several such as year and quarter; refuse a panel."""
    levels = [index.get_level_values(position) for position in range(index.nlevels)]
    dates_by_level = [read_dates(level, name) for level in levels]
    dated_levels = [dates for dates in dates_by_level if dates is not None]
    for dates in dated_levels:
        if dates.clock.is_unique:
            return dates

    varying_levels = [level for level in levels if level.nunique() > 1] or levels
    if len(varying_levels) > 1:
        if joined := _from_joined_levels(varying_levels, name):
            return joined
        # In a panel without dates, one level names the assets and another numbers periods that
        # recur. Up to 12 numbers may be months or quarters.
        has_names = any(level.inferred_type == "string" for level in varying_levels)
        numbered = [level for level in varying_levels if _read_numbers(level) is not None]
        has_periods = any(level.nunique() > 12 and level.has_duplicates for level in numbered)
        if dated_levels or (has_names and has_periods):
            assets = min(varying_levels, key=lambda level: level.nunique()).unique()
            raise DataError(
                f"{name} stacks {len(assets):,} series ({', '.join(map(str, assets[:8]))}) in one "
                "index. Pass one of them: a column of its .unstack()."
            )
    return dated_levels[0] if dated_levels else None


def _from_joined_levels(levels: list[pd.Index], name: str) -> Dates | None:
    """Read levels as the parts of one date, if that gives each row a date of its own."""
    # Stata and statsmodels store a year as 1959.0.
    first_part, *later_parts = [_as_text(level).str.removesuffix(".0") for level in levels]
    starts_with_year = are_years(_read_numbers(levels[0]))
    if starts_with_year and len(later_parts) == 1 and matches(later_parts[0], "[1-4]").all():
        later_parts = ["Q" + later_parts[0]]
    text = first_part.str.cat(later_parts, sep="-" if starts_with_year else " ")

    try:
        dates = _from_text(text, name)
    except DataError:
        return None
    return dates if dates is not None and dates.clock.is_unique else None
