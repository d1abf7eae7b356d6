"""What the labels of an index say about time, in whichever form they come."""

from contextlib import suppress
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

_COMPACT = rf"{YEAR_MONTH}(?:[0-3]\d)?"
_TEXT_FORMS = (
    *("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y/%m/%d", "%Y%m%d", "%Y-%m", "%Y%m", "%Y"),
    *("%YQ%q", "%Y-Q%q", "%d.%m.%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y"),
)


@dataclass(frozen=True)
class Dates:
    """The dates of some rows.

    ``clock`` is the local time, without a zone. ``instants`` is the same in UTC, if the labels
    have offsets, and ``zone`` their zone, if they have just one. ``freq`` is that of periods.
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
        return pd.Index(pa.array(index.array).to_pandas()).rename(index.name)
    if index.dtype == object and index.inferred_type in ("datetime", "datetime64", "period"):
        return pd.Index(index.tolist(), name=index.name)
    return index


def read_numbers(index: pd.Index) -> np.ndarray | None:
    """Return labels that are all whole numbers, such as years or row numbers; else ``None``."""
    if index.nlevels > 1 or index.hasnans:
        return None
    if index.inferred_type == "string" and matches(_text(index), r"\d{1,18}").all():
        return _text(index).astype("int64").to_numpy()
    if index.inferred_type == "integer" or (index.dtype.kind == "f" and (index % 1 == 0).all()):
        return index.to_numpy(dtype="int64")
    return None


def are_years(numbers: np.ndarray | None) -> bool:
    """Tell whether whole numbers lie where a series' years do."""
    if numbers is None or not numbers.size:
        return False
    return bool(numbers.min() >= 1000 and 1800 <= numbers.max() <= 2100)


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
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        if index.hasnans:
            raise DataError(f"{name}'s index has a missing date, at row {index.isna().argmax()}.")
        return _from_stamps(index) if isinstance(index, pd.DatetimeIndex) else _from_periods(index)
    if index.dtype.kind in "iuf" and not 1600 <= index.min() <= index.max() < 21000000:
        return None
    return _from_text(_text(index), name, beside) if index.dtype.kind in "iufO" else None


def write_like(clock: pd.DatetimeIndex, label: object, day: pd.Timestamp) -> list[str] | None:
    """Write dates as ``label`` writes ``day``, if that is one of the usual ways."""
    for form in _TEXT_FORMS:
        if day.to_period("s").strftime(form) == str(label):
            return list(clock.to_period("s").strftime(form))
    return None


def _text(index: pd.Index) -> pd.Series:
    return pd.Series(index.astype("str"), dtype="str").fillna("").str.strip()


def _from_stamps(index: pd.DatetimeIndex) -> Dates:
    if index.tz is None:
        return Dates(index)
    return Dates(index.tz_localize(None), index.tz_convert(None), index.tz)


def _from_periods(index: pd.PeriodIndex) -> Dates:
    freq = index.freqstr.lstrip("0123456789")
    # A week is known by its last day, and any other period by its first.
    clock = index.end_time.normalize() if freq[0] == "W" else index.start_time
    return Dates(clock, freq=freq if freq[0] in "DWMQY" else None)


def _from_text(cells: pd.Series, name: str, beside: pd.Index | None = None) -> Dates | None:
    if (periods := spell_periods(cells)) is not None:
        cells = periods
    # pandas writes a week as its first and last days.
    cells = cells.str.replace(r"^\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)$", r"\1", regex=True)
    # Numbers are dates only if they all are; words may have a stray label among them.
    numeric = matches(cells, r"[\d.]{0,7}|\d+").all()
    if matches(cells, f"{DATE_LIKE}|{_COMPACT}").mean() < (1 if numeric else 0.5):
        return None
    try:
        times, offsets = read_stamps(cells, None, [])
    except UnclearOrderError:
        if beside is None or beside.inferred_type != "string":
            raise DataError(
                f"{name}'s dates, such as {cells.iloc[0]!r}, could have the day or the month "
                "first. Convert them with pd.to_datetime(index, dayfirst=...)."
            ) from None
        both = _from_text(pd.concat([cells, _text(beside)], ignore_index=True), name)
        return both and Dates(both.clock[: len(cells)])
    except DataError as error:
        raise DataError(
            f"{name}'s dates cannot be read: {error}".replace("line ", "row ")
        ) from None
    if times.isna().sum() > (0 if numeric else min(len(cells) - 1, max(2, len(cells) / 10))):
        return None
    if times.hasnans:
        row = int(times.isna().argmax())
        raise DataError(
            f"{name} is indexed by date, but row {row} has {cells.iloc[row][:60]!r}, which is not "
            "one. Mend the label, or drop the row."
        )
    clock = pd.DatetimeIndex(times.to_numpy())
    if offsets is None or offsets.hasnans:
        return Dates(clock)
    ahead = pd.to_timedelta(offsets.to_numpy(), unit="min")
    return Dates(clock, clock - ahead, timezone(ahead[0]) if ahead.nunique() == 1 else None)


def _from_levels(index: pd.MultiIndex, name: str) -> Dates | None:
    """Find the dates in one level, or in several such as year and quarter; refuse a panel."""
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    dated = [dates for level in levels if (dates := read_dates(level, name))]
    for dates in dated:
        if dates.clock.is_unique:
            return dates
    varying = [level for level in levels if level.nunique() > 1] or levels
    if len(varying) > 1 and (joined := _join_levels(varying, name)):
        return joined
    # Rows that are numbered, not dated, are a panel if the same names recur at many numbers.
    counted = [
        level for level in levels if read_numbers(level) is not None and level.nunique() > 12
    ]
    names = [level for level in varying if level.inferred_type == "string"]
    if len(varying) > 1 and (dated or (names and any(c.has_duplicates for c in counted))):
        assets = min(varying, key=lambda level: level.nunique()).unique()
        raise DataError(
            f"{name} stacks {len(assets):,} series ({', '.join(map(str, assets[:8]))}) in one "
            "index. Pass one of them: a column of its .unstack()."
        )
    return dated[0] if dated else None


def _join_levels(levels: list[pd.Index], name: str) -> Dates | None:
    first, *rest = map(_text, levels)
    if are_years(read_numbers(levels[0])) and len(rest) == 1 and matches(rest[0], "[1-4]").all():
        rest = ["Q" + rest[0]]
    text = first.str.cat(rest, sep="-" if are_years(read_numbers(levels[0])) else " ")
    with suppress(DataError):
        dates = _from_text(text, name)
        return dates if dates and dates.clock.is_unique else None
    return None
