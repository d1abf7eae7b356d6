"""The time axis: the period of each row, and so their order, their repeats and their gaps."""

from functools import cached_property

import numpy as np
import pandas as pd

from ddms_bayes.data.labels import Dates, are_years, plain_index, read_dates, read_numbers
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.summary import describe_label

# From the finest to the coarsest, by the first letter of pandas' frequency.
UNITS = {"s": "time", "D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
INTRADAY = "s"
# Markets have closed for almost three weeks at the lunar new year.
LONGEST_CLOSURE = 21
_DAY = np.timedelta64(1, "D")
_MONTH_DAYS = 30.44
_ENOUGH_FOR_A_FREQUENCY = 5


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
    """

    def __init__(self, index: pd.Index, name: str = "y", beside: "TimeAxis | None" = None) -> None:
        self.index, self.name = plain_index(index), name
        self.dates: Dates | None = None
        self.numbers = read_numbers(self.index)
        # Beside row numbers, 200101 is one more of them.
        if self.numbers is None or beside is None or beside.numbers is None or beside.years:
            self.dates = read_dates(self.index, name, beside and beside.index)
        if self.dates:
            self.numbers = None

    @property
    def dated(self) -> bool:
        """Whether the labels are dates, times or periods."""
        return self.dates is not None

    @property
    def years(self) -> bool:
        """Whether the labels are whole numbers that may be years."""
        return are_years(self.numbers)

    @cached_property
    def clock(self) -> pd.DatetimeIndex:
        """Each row's local date and time, without a zone. The labels must be dates or years."""
        if self.dates:
            return self.dates.clock
        since_1970 = np.asarray(self.numbers) - 1970
        return pd.DatetimeIndex(since_1970.astype("datetime64[Y]").astype("datetime64[us]"))

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """The `clock`, without the time of day unless the rows are intraday."""
        return self.clock if self.freq == INTRADAY else self.clock.normalize()

    @cached_property
    def freq(self) -> str:
        """The kind of period that a row stands for, as a frequency of `pandas.Period`."""
        if not self.dates:
            return "Y"
        return self.dates.freq or _infer_frequency(self.clock)

    @property
    def unit(self) -> str:
        """The kind of period in a word, such as "month"."""
        return UNITS[self.freq[0]] if self.dated or self.years else "label"

    @property
    def knows_frequency(self) -> bool:
        """Whether there is enough to go by. Two dates a week apart may be of daily data."""
        if not self.dates or self.dates.freq or self.freq == INTRADAY:
            return True
        return len(self.index) >= _ENOUGH_FOR_A_FREQUENCY

    @cached_property
    def moments(self) -> np.ndarray:
        """A value for each row that is larger for a later one, and the same for the same label."""
        if self.dates:
            return (self.clock if self.dates.instants is None else self.dates.instants).to_numpy()
        return pd.factorize(self.index)[0] if self.numbers is None else self.numbers

    @cached_property
    def periods(self) -> np.ndarray:
        """Each row's period, numbered so that the next one is one more."""
        if self.dated and self.freq != INTRADAY:
            return number_periods(self.clock, self.freq)
        return self.moments.astype("int64")

    @cached_property
    def step(self) -> int:
        """The usual number of periods from one row to the next."""
        steps = np.sort(np.diff(_distinct(self.periods)))
        return int(steps[(steps.size - 1) // 2]) if steps.size else 1

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the labels themselves tell which row is later.

        pandas' row numbers do not: they run backwards once a newest-first table is put right.
        """
        if self.numbers is None:
            return self.dated
        steps = np.diff(self.numbers)
        backwards = self.index.name is not None and (steps < 0).all()
        return bool((steps > 0).all() or backwards or (self.years and self.index.is_unique))

    def order(self) -> np.ndarray:
        """Return the positions of the rows, oldest first."""
        if self.is_ordered:
            return np.argsort(self.moments, kind="stable")
        return np.arange(len(self.index))

    def label(self, row: int) -> str:
        """Write a row's label for a message."""
        return describe_label(self.index[row])

    def refuse_repeats(self) -> None:
        """Refuse a label that occurs twice."""
        if len(_distinct(self.moments)) < len(self.index):
            again = pd.Index(self.moments).duplicated()
            raise DataError(
                f"{self.name} has two values at {self.label(int(again.argmax()))}, and repeats "
                f"{again.sum():,} label(s) in all. If downloads overlap, keep one row of each with "
                "[~index.duplicated()]; if several assets are stacked, pass one of them."
            )

    def warn_of_repeated_periods(self) -> None:
        """Warn of different dates in one period. The rows must be oldest first."""
        if not (self.dated and self.knows_frequency):
            return
        if (again := np.flatnonzero(np.diff(self.periods) == 0) + 1).size:
            row, count = again[0], f" ({again.size:,} rows do so)" * (again.size > 1)
            which = "the last row" if row == len(self.index) - 1 else "the row"
            warn(
                f"In {self.name}, {which}, {self.label(row)}, falls in the same {self.unit} as the "
                f"one before, {self.label(row - 1)}{count}, yet counts as a whole {self.unit}. "
                "Drop it if it is unfinished, as a download's last row often is.",
                DataWarning,
            )

    def gaps(self, closure: int = LONGEST_CLOSURE, missing: int = 2) -> np.ndarray:
        """Return the rows that follow a long gap. The rows must be oldest first.

        A gap is long if it is over ``closure`` days, and lacks ``missing`` weeks or months, or any
        quarter or year.
        """
        if not (self.dated or self.years):
            return np.array([], dtype=int)
        long = np.diff(self.clock.to_numpy()) / _DAY > closure
        if self.freq != INTRADAY:
            rows = {"day": 5, "quarter": 1, "year": 1}.get(self.unit, missing)
            long &= np.diff(self.periods) > rows * self.step
        return np.flatnonzero(long) + 1

    def warn_of_gaps(self, advice: str, rows: np.ndarray | None = None) -> None:
        """Name the longest of the `gaps`, or of those before ``rows``."""
        if (rows := self.gaps() if rows is None else rows).size:
            row = rows[np.argmax(self.periods[rows] - self.periods[rows - 1])]
            others = f", and {rows.size - 1:,} more" * (rows.size > 1)
            warn(
                f"There is a gap in {self.name} from {self.label(row - 1)} to "
                f"{self.label(row)}{others}. {advice}",
                DataWarning,
            )

    def early_row(self) -> int | None:
        """Return a row which suggests that these are eastern midnights, told in UTC.

        Monday then falls on a Sunday, and the first of a month on the last of the one before.
        """
        late, weekday = self.clock.hour >= 11, self.clock.day_of_week
        if self.unit in ("month", "quarter", "year"):
            return 0 if (late & self.clock.is_month_end & (self.clock.minute < 59)).all() else None
        early = late & (weekday == 6)
        possible = self.freq != INTRADAY and early.any() and not (weekday == 5).any()
        return int(early.argmax()) if possible else None


def number_periods(clock: pd.DatetimeIndex, freq: str) -> np.ndarray:
    """Return the number of the period in which each time falls."""
    return clock.as_unit("us").asi8 if freq == INTRADAY else clock.to_period(freq).asi8


def _distinct(values: np.ndarray) -> np.ndarray:
    # np.unique hashes, which is far slower than sorting what is nearly always in order.
    ranked = np.sort(values, kind="stable")
    return np.concatenate([ranked[:1], ranked[1:][ranked[1:] != ranked[:-1]]])


def _infer_frequency(clock: pd.DatetimeIndex) -> str:
    times = _distinct(clock.to_numpy())
    days = _distinct(times.astype("datetime64[D]"))
    if len(times) >= 1.5 * len(days):
        return INTRADAY
    if len(days) < 2:
        return "D"
    steps = np.diff(days) / _DAY
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    months = round(usual / _MONTH_DAYS)
    # Months differ in length, so steps that never do, such as four weeks, are not months.
    even = len(steps) > 8 and np.ptp(steps) == 0
    if months and abs(usual - months * _MONTH_DAYS) < 4 and not even:
        freq = "Y" if months % 12 == 0 else "Q" if months % 3 == 0 else "M"
    else:
        freq = "W" if 6 <= usual <= 8 or usual % 7 == 0 else "D"
    # Dates of events may have such a usual step by chance, but they often share a period.
    shared = len(days) - len(np.unique(number_periods(pd.DatetimeIndex(days), freq)))
    return freq if shared <= max(1, len(days) / 20) else "D"
