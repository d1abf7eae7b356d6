"""What the labels of an index say about time, in whichever form they come."""

from dataclasses import dataclass
from datetime import timezone, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa

from ddms_bayes.data.spelling.days import UnclearOrderError
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.data.spelling.stamps import DATE_LIKE, YEAR_MONTH, read_stamps, spell_periods
from ddms_bayes.errors import DataError

# A year has four digits.
EARLIEST_YEAR = 1000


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
        numbered = [level for level in varying_levels if read_numbers(level) is not None]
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
    return dates if dates is not None and dates.clock.is_unique else None
