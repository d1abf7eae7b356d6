"""What the labels of an index say about time, in whichever form they come."""

from dataclasses import dataclass
from datetime import timezone, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa

from ddms_bayes.data.spelling.days import UnclearOrderError
from ddms_bayes.data.spelling.numbered import YEAR_MONTH, spell_periods
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.data.spelling.stamps import DATE_LIKE, read_stamps
from ddms_bayes.errors import DataError

# Whole numbers may be years if they have four digits, and the last is in a modern range.
EARLIEST_YEAR = 1000
_EARLIEST_LAST_YEAR = 1800
_LATEST_YEAR = 2100
# Numbers may be dates from the year 1600 up to the last day of 2099, written as 20991231.
_SMALLEST_DATE_NUMBER = 1600
_DATE_NUMBERS_BELOW = 21_000_000

# Eighteen digits always fit in 64 bits.
_WHOLE_NUMBER = r"\d{1,18}"
# Digits alone, or a short number with a point such as 2008.25. A date such as 1.2.2008 is longer.
_NUMERIC_LABEL = r"[\d.]{0,7}|\d+"
# 200801 or 20080131.
_COMPACT_DATE = rf"{YEAR_MONTH}(?:[0-3]\d)?"
# pandas writes a week as its first and last days. The group is the last.
_PANDAS_WEEK = r"^\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)$"

# Text is tried as dates if this share of the labels look like them: a tuning choice.
_MIN_SHARE_DATE_LIKE = 0.5
# Two labels that cannot be read, or one in ten, are faults among dates. With more, the labels are
# taken to be names. Both are tuning choices.
_FEW_STRAY_LABELS = 2
_LABELS_PER_STRAY = 10
# A level with no more values than this may be a month or a quarter, and not a count of periods.
_MONTHS_IN_A_YEAR = 12
# Messages quote this much, so that they stay short.
_MAX_QUOTED_CHARACTERS = 60
_MAX_QUOTED_ASSETS = 8

# The spellings in which labels can be continued.
_TEXT_FORMATS = (
    "%Y-%m-%d",
    "%Y-%m-%d %H:%M:%S",
    "%Y/%m/%d",
    "%Y%m%d",
    "%Y-%m",
    "%Y%m",
    "%Y",
    "%YQ%q",
    "%Y-Q%q",
    "%d.%m.%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %Y",
)


@dataclass(frozen=True)
class Dates:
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


def read_numbers(index: pd.Index) -> np.ndarray | None:
    """Return labels that are all whole numbers, such as years or row numbers; else ``None``."""
    if index.nlevels > 1 or index.hasnans:
        return None
    if index.inferred_type == "string":
        text = _as_text(index)
        if matches(text, _WHOLE_NUMBER).all():
            return text.astype("int64").to_numpy()

    are_whole_floats = index.dtype.kind == "f" and (index % 1 == 0).all()
    if index.inferred_type == "integer" or are_whole_floats:
        return index.to_numpy(dtype="int64")
    return None


def are_years(numbers: np.ndarray | None) -> bool:
    """Tell whether whole numbers lie where a series' years do."""
    if numbers is None or numbers.size == 0:
        return False
    ends_in_modern_times = _EARLIEST_LAST_YEAR <= numbers.max() <= _LATEST_YEAR
    return bool(numbers.min() >= EARLIEST_YEAR and ends_in_modern_times)


def _are_plain_dates(index: pd.Index) -> bool:
    """Tell whether the labels are Python dates, with no time of day."""
    return index.inferred_type == "date" and not any(hasattr(label, "hour") for label in index)


def read_dates(index: pd.Index, name: str, beside: pd.Index | None = None) -> Dates | None:
    """Return the dates that labels stand for, or ``None`` if they are not dates.

    Text that could have the day or the month first is read like the text ``beside`` it.
    """
    index = plain_index(index)
    if index.empty:
        return None
    if index.dtype == object and all(isinstance(label, tuple) for label in index):
        return _from_levels(pd.MultiIndex.from_tuples(index.tolist()), name)
    if _are_plain_dates(index):
        index = pd.DatetimeIndex(index)

    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.hasnans:
        raise DataError(f"{name}'s index has a missing date, at row {index.isna().argmax()}.")
    if isinstance(index, pd.DatetimeIndex):
        return _from_stamps(index)
    if isinstance(index, pd.PeriodIndex):
        return _from_periods(index)
    if index.dtype.kind == "O" or _are_numbers_like_dates(index):
        return _from_text(_as_text(index), name, beside)
    return None


def write_like(clock: pd.DatetimeIndex, label: object, day: pd.Timestamp) -> list[str] | None:
    """Write dates as ``label`` writes ``day``, if that is one of the usual ways."""
    # Only periods can write a quarter, with %q.
    for text_format in _TEXT_FORMATS:
        if day.to_period("s").strftime(text_format) == str(label):
            return list(clock.to_period("s").strftime(text_format))
    return None


def _as_text(index: pd.Index) -> pd.Series:
    text = pd.Series(index.astype("str"), dtype="str")
    return text.fillna("").str.strip()


def _are_numbers_like_dates(index: pd.Index) -> bool:
    if index.dtype.kind not in "iuf":
        return False
    return index.min() >= _SMALLEST_DATE_NUMBER and index.max() < _DATE_NUMBERS_BELOW


def _from_stamps(index: pd.DatetimeIndex) -> Dates:
    if index.tz is None:
        return Dates(index)
    return Dates(clock=index.tz_localize(None), instants=index.tz_convert(None), zone=index.tz)


def _from_periods(index: pd.PeriodIndex) -> Dates:
    freq = index.freqstr.lstrip("0123456789")
    # A week is known by its last day, and any other period by its first.
    clock = index.end_time.normalize() if freq[0] == "W" else index.start_time
    is_day_or_longer = freq[0] in "DWMQY"
    return Dates(clock, freq=freq if is_day_or_longer else None)


def _from_text(cells: pd.Series, name: str, beside: pd.Index | None = None) -> Dates | None:
    periods = spell_periods(cells)
    if periods is not None:
        cells = periods
    cells = cells.str.replace(_PANDAS_WEEK, r"\1", regex=True)

    # Numbers are dates only if they all are; words may have a stray label among them.
    if matches(cells, _NUMERIC_LABEL).all():
        min_share_date_like = 1.0
        max_unread = 0.0
    else:
        min_share_date_like = _MIN_SHARE_DATE_LIKE
        max_strays = max(_FEW_STRAY_LABELS, len(cells) / _LABELS_PER_STRAY)
        max_unread = min(max_strays, len(cells) - 1)
    if matches(cells, f"{DATE_LIKE}|{_COMPACT_DATE}").mean() < min_share_date_like:
        return None

    try:
        times, offsets = read_stamps(cells, dayfirst=None, notes=[])
    except UnclearOrderError:
        return _from_unclear_text(cells, name, beside)
    except DataError as error:
        # The file readers, whose message this is, speak of lines.
        message = f"{name}'s dates cannot be read: {error}".replace("line ", "row ")
        raise DataError(message) from None

    if times.isna().sum() > max_unread:
        return None
    if times.hasnans:
        row = int(times.isna().argmax())
        label = cells.iloc[row][:_MAX_QUOTED_CHARACTERS]
        raise DataError(
            f"{name} is indexed by date, but row {row} has {label!r}, which is not "
            "one. Mend the label, or drop the row."
        )
    return _from_times_and_offsets(times, offsets)


def _from_unclear_text(cells: pd.Series, name: str, beside: pd.Index | None) -> Dates | None:
    """Read dates such as 01/02/2020 together with other labels, which may show the order."""
    if beside is None or beside.inferred_type != "string":
        raise DataError(
            f"{name}'s dates, such as {cells.iloc[0]!r}, could have the day or the month "
            "first. Convert them with pd.to_datetime(index, dayfirst=...)."
        ) from None
    together = _from_text(pd.concat([cells, _as_text(beside)], ignore_index=True), name)
    if together is None:
        return None
    return Dates(together.clock[: len(cells)])


def _from_times_and_offsets(times: pd.Series, offset_minutes: pd.Series | None) -> Dates:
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
        joined = _from_joined_levels(varying_levels, name)
        if joined is not None:
            return joined
        if dated_levels or _is_numbered_panel(varying_levels):
            assets = min(varying_levels, key=lambda level: level.nunique()).unique()
            listed = ", ".join(str(asset) for asset in assets[:_MAX_QUOTED_ASSETS])
            raise DataError(
                f"{name} stacks {len(assets):,} series ({listed}) in one "
                "index. Pass one of them: a column of its .unstack()."
            )
    return dated_levels[0] if dated_levels else None


def _is_numbered_panel(levels: list[pd.Index]) -> bool:
    """Tell whether one level names the assets, and another numbers periods that recur."""
    has_names = any(level.inferred_type == "string" for level in levels)
    return has_names and any(_numbers_recurring_periods(level) for level in levels)


def _numbers_recurring_periods(level: pd.Index) -> bool:
    is_numbered = read_numbers(level) is not None
    return is_numbered and level.nunique() > _MONTHS_IN_A_YEAR and level.has_duplicates


def _from_joined_levels(levels: list[pd.Index], name: str) -> Dates | None:
    """Read levels as the parts of one date, if that gives each row a date of its own."""
    first_part = _as_text(levels[0])
    later_parts = [_as_text(level) for level in levels[1:]]
    starts_with_year = are_years(read_numbers(levels[0]))
    if starts_with_year and len(later_parts) == 1 and matches(later_parts[0], "[1-4]").all():
        later_parts = ["Q" + later_parts[0]]
    text = first_part.str.cat(later_parts, sep="-" if starts_with_year else " ")

    try:
        dates = _from_text(text, name)
    except DataError:
        return None
    if dates is None or not dates.clock.is_unique:
        return None
    return dates
