"""Find the columns that say when each row is: dates, times, or observation numbers."""

import re
from dataclasses import dataclass

import pandas as pd

from ddms_bayes.data.readers.cells.names import TIME_ROLES, words
from ddms_bayes.data.readers.cells.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.formats.grid import share
from ddms_bayes.data.readers.layout.columns import find_column
from ddms_bayes.data.readers.layout.table import Column, Table
from ddms_bayes.data.readers.options import Options
from ddms_bayes.data.spelling.numbered import YEAR, YEAR_MONTH, spell_periods
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.data.spelling.stamps import DATE_LIKE, TIME_LIKE, read_stamps, written_frequency
from ddms_bayes.errors import DataError, DataWarning, warn

# Years, months such as 195104, Excel day numbers and Unix times: dates only if the name says so.
_DATE_NUMBER = rf"(?:{YEAR}|[1-6]\d{{4}})(?:[.,]\d+)?|\d{{6}}(?:\.0+)?|\d{{8,19}}(?:\.\d+)?"
_COUNT = r"\d{1,7}(?:\.0+)?"
_UNIX_TIME = r"1\d{9}(?:\.\d+|\d{3}|\d{6}|\d{9})?"
_DATE_PARTS = {"year": YEAR, "month": "0?[1-9]|1[0-2]", "day": r"0?[1-9]|[12]\d|3[01]"}
_CLOCK_PARTS = ("hours?|hr|hh?", "minutes?|mins?|mm?", "seconds?|secs?|ss?")
_SIXTY = r"[0-5]?\d(?:\.\d+)?"
_CLOCK_NUMBER = r"[0-2]?\d[0-5]\d(?:[0-5]\d)?|0"


@dataclass
class Timeline:
    """Each line's time or observation number, and the columns that gave it."""

    keys: pd.Series
    columns: list[Column]
    utc: bool = False


def find_timeline(table: Table, options: Options) -> Timeline:
    """Read the rows' dates; failing that their numbers; failing that count them from 0."""
    cells = table.cells
    counters = [c for c in table.columns if _is_counter(table, c)]
    if options.date_column is not None:
        date: Column | None = find_column(table.columns, options.date_column, "date_column")
        if date and _counts(cells[date.position]):
            counters, date = [date], None
    else:
        date = _date_column(table, counters)
    if options.date_column is None and (split := _split_date(table)):
        text, used = split
    elif date:
        text, used = cells[date.position], [date]
    elif counters:
        return Timeline(_whole(cells[counters[-1].position]), counters)
    else:
        _warn_of_unread_dates(table)
        return Timeline(pd.Series(range(len(cells)), index=cells.index), [])
    if clock := _time_columns(table, text, used):
        # Excel stores a date as its midnight.
        text = text.str.removesuffix(" 00:00:00") + " " + _clock_text(table, clock)
        text, used = text.str.strip(), [*used, *clock]
    _refuse_mixed_periods(table, text, used)
    times, utc = _local_times(text, used[0], options, table.notes)
    return Timeline(times, used + counters, utc)


def _local_times(
    cells: pd.Series, column: Column, options: Options, notes: list[str]
) -> tuple[pd.Series, bool]:
    """Return wall-clock times, and whether the clock is UTC's only for want of a zone."""
    times, offsets = read_stamps(cells, options.dayfirst, notes)
    if len(bad := cells[times.isna()]):
        fault = f"{bad.iloc[0][:60]!r} is not a date" if bad.iloc[0] else "the date is missing"
        order = {None: "", True: " (read day first)", False: " (read month first)"}
        raise DataError(
            f"line {bad.index[0]}: {fault} in column {column}{order[options.dayfirst]}. Mend or "
            "remove the line, or name the column of dates with date_column= (--date-column)."
        )
    if offsets is None or offsets.isna().all():
        return times, False
    if options.timezone is None:
        return times, bool((offsets == 0).all())
    notes.append(f"times converted to {options.timezone}")
    instants = (times - pd.to_timedelta(offsets, unit="min")).dt.tz_localize("UTC")
    local = instants.dt.tz_convert(options.timezone).dt.tz_localize(None)
    return local.fillna(times).astype("datetime64[us]"), False


def _refuse_mixed_periods(table: Table, cells: pd.Series, used: list[Column]) -> None:
    """Refuse years among quarters or months, and name the column that tells them apart."""
    if cells.str.len().min() > 9:
        return
    kinds = written_frequency(cells)
    firsts = kinds[kinds != "D"].drop_duplicates()
    if len(firsts) < 2:
        return
    words = {"Y": "annual", "Q": "quarterly", "M": "monthly"}
    found = " and ".join(f"{words[k]} rows ({cells[n]!r} on line {n})" for n, k in firsts.items())
    telling = (
        column
        for column in table.columns
        if (pd.factorize(table.cells[column.position])[0] == pd.factorize(kinds)[0]).all()
    )
    raise DataError(
        f"column {next(telling, used[0])} holds both {found}. A series has one frequency: keep "
        "only the rows of one."
    )


def _warn_of_unread_dates(table: Table) -> None:
    for column in table.columns:
        cells = table.cells[column.position]
        if share(cells, r".*\d\D+\d.*") > 0.9 and share(cells, NUMBER_LIKE) < 0.1:
            warn(
                f"Column {column} may hold dates, but {cells.iloc[0][:60]!r} is not in a known "
                "form. The rows are taken in the file's order, which must be oldest first.",
                DataWarning,
            )
            return


def _whole(cells: pd.Series) -> pd.Series:
    return cells.astype("float64[pyarrow]").astype("int64")


def _counts(cells: pd.Series) -> bool:
    return bool(matches(cells, _COUNT).all()) and share(cells, _DATE_NUMBER) < 0.9


def _is_counter(table: Table, column: Column) -> bool:
    cells = table.cells[column.position]
    named = column.role in TIME_ROLES | {"counter"}
    leads = column is table.columns[0] and column.role is None
    if not (named or (leads and len(table.columns) > 1)) or not matches(cells, _COUNT).all():
        return False
    if column.role in TIME_ROLES:
        return _counts(cells) and cells.is_unique
    counts = _whole(cells)
    # "Index" may as well head index levels, so its values have to count.
    if not named or column.name.lower() == "index":
        return bool((counts.diff().dropna().abs() == 1).mean() > 0.7)
    return counts.is_monotonic_increasing or bool((counts.sort_values().diff() == 1).mean() > 0.7)


def _is_numbered_time(table: Table, column: Column) -> bool:
    """Whether numbers that no name calls dates can be nothing else."""
    cells = table.cells[column.position]
    if share(cells, _UNIX_TIME) > 0.5 or share(cells, YEAR_MONTH) > 0.8:
        return True
    # Prices near 2000 may be written like 2001.03 too, but not in every month of a year.
    if cells.nunique() >= 12 and spell_periods(cells) is not None:
        return bool(cells.str[:4].astype(int).diff().abs().max() == 1)
    if not matches(cells, r"[2-4]\d{4}(?:\.\d+)?").all():
        return False
    # Excel's day numbers step by minutes, days, weeks or months, and unlike a count leave gaps.
    steps = cells.astype("float64").diff().dropna()
    usual = abs(steps.median())
    one_way = (steps > 0).all() or (steps < 0).all()
    if usual < 1:
        minutes = 1440 * steps.abs()
        return bool(one_way and ((minutes - minutes.round()).abs() < 0.02).all() and usual < 0.25)
    return bool(one_way and steps.abs().max() > 1 and (usual in (1, 7) or 28 <= usual <= 31))


def _date_column(table: Table, counters: list[Column]) -> Column | None:
    def holds(column: Column, pattern: str) -> bool:
        return share(table.cells[column.position], pattern) > 0.5

    named = [c for c in table.columns if c.role in TIME_ROLES and c not in counters]
    first = table.columns[0]
    # Eight digits may be a volume, so they are a date only in a column that may be one.
    evident = [
        c
        for c in table.columns
        if holds(c, DATE_LIKE) and (c in named or c is first or not c.name or not holds(c, r"\d+"))
    ]
    found = sorted(evident, key=lambda c: c not in named)
    found += [c for c in named if holds(c, _DATE_NUMBER)]
    if not found and len(table.columns) > 1:
        unclaimed = [c for c in table.columns if c.role == "counter" or (c is first and not c.role)]
        found = [c for c in unclaimed if _is_numbered_time(table, c)]
    # A column that is named for dates and holds none must fail aloud: it decides the order.
    found += [c for c in named if c.role == "date" and holds(c, ".+")]
    varying = (c for c in found if (cells := table.cells[c.position]).ne(cells.iloc[0]).any())
    return next(varying, found[0] if found else None)


def _split_date(table: Table) -> tuple[pd.Series, list[Column]] | None:
    """Join a year, a month or quarter, and a day that have a column each."""
    named = {column.role: column for column in reversed(table.columns)} | _unnamed_parts(table)
    if "year" not in named or any(share(table.cells[j], DATE_LIKE) > 0.5 for j in table.cells):
        return None
    for roles in (("month", "day"), ("month",), ("quarter",)):
        if all(name in named for name in roles):
            used = [named["year"], *(named[name] for name in roles)]
            year, *rest = (_part(table, column) for column in used)
            if roles == ("quarter",):
                return year + "Q" + rest[0].str.lstrip("Qq"), used
            return year.str.cat(rest, sep="-"), used
    # Whatever its name, a column of M01 or Q1 completes the year.
    for column in table.columns:
        if share(periods := table.cells[column.position], r"[MQ]\d\d?") > 0.5:
            return _part(table, named["year"]) + periods, [named["year"], column]
    return None


def _part(table: Table, column: Column) -> pd.Series:
    """Return a part of each date. Stata stores 1963.0, and printed tables give a year once."""
    cells = table.cells[column.position].str.replace(r"\.0+$", "", regex=True)
    return cells.mask(cells == "").ffill().fillna("") if column.role == "year" else cells


def _unnamed_parts(table: Table) -> dict[str | None, Column]:
    """Know a date's parts by their values, where they have no names or only initials."""
    found: dict[str | None, Column] = {}
    for column, (part, form) in zip(table.columns[:-1], _DATE_PARTS.items(), strict=False):
        cells = table.cells[column.position]
        if (len(column.name) > 1 and column.role != part) or not matches(cells, form).all():
            break
        if part == "year" and cells.is_unique:
            break
        found[part] = column
    if len(found) == 2 and not found["month"].role and found["month"].name.lower() != "m":
        values = table.cells[found["month"].position]
        found["quarter" if share(values, "[1-4]") == 1 else "month"] = found.pop("month")
    return found if len(found) > 1 else {}


def _time_columns(table: Table, days: pd.Series, used: list[Column]) -> list[Column]:
    """Return the column of times of day, or those of the hour, the minute and the second."""
    if days.str.removesuffix(" 00:00:00").str.contains(":").any():
        return []
    split: list[Column] = []
    for name in _CLOCK_PARTS:
        named = [c for c in table.columns if re.fullmatch(name, words(c.name)) and c not in used]
        if days.is_unique or not named or share(table.cells[named[0].position], _SIXTY) < 1:
            break
        split.append(named[0])
    if split:
        return split
    for column in table.columns:
        cells = table.cells[column.position]
        if column in used:
            continue
        if share(cells, TIME_LIKE + ".{0,10}") > 0.5:
            return [column]
        follows = not column.name and column.position == used[-1].position + 1
        possible = column.role == "time" or (follows and len(table.columns) > 5)
        if possible and share(cells, _CLOCK_NUMBER) > 0.9 and not days.is_unique:
            return [column]
    return []


def _clock_text(table: Table, columns: list[Column]) -> pd.Series:
    """Put the colons into times that are split over columns, or written as 930 or 093000."""
    cells, *rest = (table.cells[column.position] for column in columns)
    if rest or (
        re.fullmatch(_CLOCK_PARTS[0], words(columns[0].name)) and share(cells, _SIXTY) == 1
    ):
        padded = [part.str.replace(r"^(\d)\b", r"0\1", regex=True) for part in rest]
        return cells.str.cat(padded, sep=":") if rest else cells + ":00"
    if not matches(cells, r"\d+").all():
        return cells
    cells = cells.str.zfill(6) if cells.str.len().max() > 4 else cells.str.zfill(4) + "00"
    return cells.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", regex=True)
