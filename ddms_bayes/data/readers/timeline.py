"""When each row is: find the columns of dates, times or observation numbers, and read them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from ddms_bayes.data.readers.columns import (
    INDEX_ROLES,
    TIME_ROLES,
    Column,
    Role,
    excluding,
    find_column,
    split_words,
    with_role,
)
from ddms_bayes.data.readers.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.options import ReaderOptions, quote
from ddms_bayes.data.readers.table import Table
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, matches, mostly_matches, share_matching
from ddms_bayes.data.spelling.stamps import (
    DATE_LIKE,
    EXCEL_DAY,
    TIME_LIKE,
    YEAR,
    YEAR_MONTH,
    read_stamps,
    spell_periods,
    written_frequency,
)
from ddms_bayes.errors import DataError, DataWarning, warn

# Numbers that are dates only if their column's name says so.
_DATE_NUMBER = (
    rf"{YEAR}(?:[.,]\d+)?"  # 1951 or 1951.25
    rf"|{EXCEL_DAY}"  # 44263
    r"|\d{6}(?:\.0+)?"  # 195104
    r"|\d{8,19}(?:\.\d+)?"  # 19510401, or a Unix time
)
# An observation's number: "17" or "17.0".
_COUNT = r"\d{1,7}(?:\.0+)?"


@dataclass
class Timeline:
    """When each row is.

    Attributes
    ----------
    keys
        Each line's wall-clock time, or its observation number.
    columns
        The columns that gave the keys, and any others that only number the rows.
    utc
        Whether the clock is UTC's only because the user gave no zone.
    stamps
        Some of the dates as they are written, oldest first.
    """

    keys: pd.Series
    columns: list[Column]
    utc: bool = False
    stamps: list[str] = field(default_factory=list)

    def lines_oldest_first(self) -> pd.Index:
        """Return the lines in the order of time."""
        return self.keys.sort_values(kind="stable").index


def find_timeline(table: Table, options: ReaderOptions) -> Timeline:
    """Read the rows' dates; failing that their numbers; failing that count them from 0."""
    counters = [column for column in table.columns if _is_counter(table, column)]
    if options.date_column is not None:
        column = find_column(table.columns, options.date_column, "date_column")
        cells = table.cells(column)
        # More of an earlier file's row numbers are no dates, though 1951 could be a year.
        was_numbered = options.usual is not None and not options.usual.stamps
        if _holds_counts(cells) or (was_numbered and matches(cells, WHOLE_NUMBER).all()):
            return Timeline(_read_counts(cells), [column])
        columns = [column]
    elif joined := _join_date_parts(table):
        cells, columns = joined
    elif guessed := _find_date_column(table, counters):
        cells = table.cells(guessed)
        columns = [guessed]
    elif counters:
        return Timeline(_read_counts(table.cells(counters[-1])), counters)
    else:
        _warn_of_unknown_dates(table)
        return Timeline(pd.Series(range(len(table.body)), table.body.index), columns=[])

    cells, columns = _add_times_of_day(table, cells, columns)
    _refuse_mixed_frequencies(table, cells, columns[0])
    times, offsets = _read_times(cells, options, table.notes)
    if times.hasnans:
        line = times.isna().idxmax()
        fault = f"{quote(cells[line])} is not a date" if cells[line] else "the date is missing"
        order = {None: "", True: " (read day first)", False: " (read month first)"}
        raise DataError(
            f"line {line}: {fault} in column {columns[0]}{order[options.dayfirst]}. Mend or "
            "remove the line, or name the column of dates with date_column= (--date-column)."
        )

    timeline = Timeline(times, columns + counters)
    # The last 30 dates, and up to 15 from all the file, show a later file how they are written.
    lines = timeline.lines_oldest_first()
    earlier_lines = lines[: -30 : len(lines) // 15 + 1]
    timeline.stamps = cells.loc[earlier_lines.append(lines[-30:])].tolist()

    if offsets is None or offsets.isna().all():
        return timeline
    if options.timezone is None:
        timeline.utc = bool((offsets == 0).all())
        return timeline
    table.notes.append(f"times converted to {options.timezone}")
    in_utc = (times - pd.to_timedelta(offsets, unit="min")).dt.tz_localize("UTC")
    in_zone = in_utc.dt.tz_convert(options.timezone).dt.tz_localize(None)
    # Times without an offset stay as they are.
    timeline.keys = in_zone.fillna(times).astype("datetime64[us]")
    return timeline


def _read_times(
    cells: pd.Series, options: ReaderOptions, notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """Read stamps as `read_stamps` does: among those of an earlier file, if they are alike."""
    usual = options.usual
    if usual is not None and usual.stamps and options.dayfirst is None:
        # No line of a file has a negative number.
        earlier = pd.Series(usual.stamps, range(-len(usual.stamps), 0), dtype=cells.dtype)
        dayfirst = bool(usual.options["dayfirst"]) if "dayfirst" in usual.options else None
        guesses: list[str] = []
        with suppress(DataError):
            times, offsets = read_stamps(pd.concat([earlier, cells]), dayfirst, guesses)
            if times.notna().all():
                notes.extend(guesses)
                return times[cells.index], None if offsets is None else offsets[cells.index]
    return read_stamps(cells, options.dayfirst, notes)


def _refuse_mixed_frequencies(table: Table, cells: pd.Series, column: Column) -> None:
    """Refuse years among quarters or months, and name the column that tells them apart."""
    # Whole dates are spared the slower check.
    if cells.str.len().min() >= len("YYYY-MM-DD"):
        return
    frequencies = written_frequency(cells)
    first_rows = frequencies[frequencies != "D"].drop_duplicates()
    if len(first_rows) < 2:
        return

    names = {"Y": "annual", "Q": "quarterly", "M": "monthly"}
    examples = " and ".join(
        f"{names[frequency]} rows ({cells[line]!r} on line {line})"
        for line, frequency in first_rows.items()
    )
    groups, _ = pd.factorize(frequencies)
    alike = (other for other in table.columns if all(table.cells(other).factorize()[0] == groups))
    raise DataError(
        f"column {next(alike, column)} holds both {examples}. A series has one frequency: keep "
        "only the rows of one."
    )


def _warn_of_unknown_dates(table: Table) -> None:
    for column in table.columns:
        cells = table.cells(column)
        # Any date has digits with something between them, as "2021~03~08" does, but so has 1.5.
        has_parts = share_matching(cells, r".*\d\D+\d.*") > 0.9
        if has_parts and share_matching(cells, NUMBER_LIKE) < 0.1:
            warn(
                f"Column {column} may hold dates, but {quote(cells.iloc[0])} is not in a known "
                "form. The rows are taken in the file's order, which must be oldest first.",
                DataWarning,
            )
            return


# Observation numbers


def _read_counts(cells: pd.Series) -> pd.Series:
    return cells.astype("float64[pyarrow]").astype("int64")


def _holds_counts(cells: pd.Series) -> bool:
    """Whether the cells are all small whole numbers, and not dates such as 1951 or 195104."""
    # A count that passes through 1600 to 2099 has some values like years.
    return bool(matches(cells, _COUNT).all()) and share_matching(cells, _DATE_NUMBER) < 0.9


def _is_counter(table: Table, column: Column) -> bool:
    may_count = column.role in INDEX_ROLES or _leads_without_role(table, column)
    cells = table.cells(column)
    if not may_count or not matches(cells, _COUNT).all():
        return False
    if column.role in TIME_ROLES:
        return _holds_counts(cells) and cells.is_unique

    counts = _read_counts(cells)
    # "Index" may as well head index levels, so its values have to count.
    if column.role is None or column.name.lower() == "index":
        steps = counts.diff().dropna().abs()
    elif counts.is_monotonic_increasing:
        return True
    else:
        steps = counts.sort_values().diff()
    # A count may skip where rows were removed.
    return bool((steps == 1).mean() > 0.7)


def _leads_without_role(table: Table, column: Column) -> bool:
    """Whether this is the first of several columns, and its name does not say what it holds."""
    return column is table.columns[0] and column.role is None and len(table.columns) > 1


# Dates in one column


def _find_date_column(table: Table, counters: list[Column]) -> Column | None:
    named = excluding(with_role(table.columns, *TIME_ROLES), counters)
    evident = []
    for column in table.columns:
        cells = table.cells(column)
        # Eight digits may be a volume, so they are a date only in a column that may be one.
        may_be_dates = column in named or column is table.columns[0] or not column.name
        is_date_like = mostly_matches(cells, DATE_LIKE)
        if is_date_like and (may_be_dates or not mostly_matches(cells, WHOLE_NUMBER)):
            evident.append(column)

    # The candidates, the best first.
    candidates = [column for column in evident if column in named] + excluding(evident, named)
    candidates += [column for column in named if mostly_matches(table.cells(column), _DATE_NUMBER)]
    if not candidates and len(table.columns) > 1:
        for column in table.columns:
            is_unclaimed = column.role == "counter" or _leads_without_role(table, column)
            if is_unclaimed and _can_only_be_dates(table.cells(column)):
                candidates.append(column)
    # A column that is named for dates and holds none must fail aloud: it decides the order.
    named_dates = with_role(named, "date")
    candidates += [column for column in named_dates if mostly_matches(table.cells(column), ".+")]

    # A date that is the same on every row, such as that of the export, is the last resort.
    varying = [column for column in candidates if table.cells(column).nunique() > 1]
    return next(iter(varying + candidates), None)


def _can_only_be_dates(cells: pd.Series) -> bool:
    """Whether numbers are dates, though no name says so."""
    # Unix times from 2001 to 2033, in any unit.
    if mostly_matches(cells, r"1\d{9}(?:\.\d+|\d{3}|\d{6}|\d{9})?"):
        return True
    if share_matching(cells, YEAR_MONTH) > 0.8:
        return True
    # Prices near 2000 may be written like 2001.03 too, but not in every month of a year.
    if cells.nunique() >= 12 and spell_periods(cells) is not None:
        years = cells.str[:4].astype(int)
        return bool(years.diff().abs().max() == 1)

    # Excel's days from 1954 to 2036, if they step one way by minutes, days, weeks or months.
    if not matches(cells, r"[2-4]\d{4}(?:\.\d+)?").all():
        return False
    steps = cells.astype("float64").diff().dropna()
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    usual_days = abs(steps.median())
    if usual_days < 1:
        minutes = 24 * 60 * steps.abs()
        # A fraction of a day with five decimals puts a step off by up to 0.0144 minutes.
        in_whole_minutes = ((minutes - minutes.round()).abs() < 0.02).all()
        return bool(in_whole_minutes and usual_days < 6 / 24)
    # A plain count leaves no gaps.
    leaves_gaps = steps.abs().max() > 1
    return bool(leaves_gaps and (usual_days in (1, 7) or 28 <= usual_days <= 31))


# Dates and times in several columns


def _join_date_parts(table: Table) -> tuple[pd.Series, list[Column]] | None:
    """Return dates as text, and their columns, if the year and its parts have a column each."""
    # Of several columns with one role, the first counts.
    parts = {column.role: column for column in reversed(table.columns) if column.role}
    parts.update(_unnamed_date_parts(table))
    if "year" not in parts:
        return None
    if any(mostly_matches(cells, DATE_LIKE) for _, cells in table.body.items()):
        return None

    def text_of(column: Column) -> pd.Series:
        # Stata stores 1963.0.
        return table.cells(column).str.replace(r"\.0+$", "", regex=True)

    year = parts["year"]
    years = text_of(year)
    if year.role == "year":
        # Printed tables give each year only once.
        years = years.mask(years == "").ffill().fillna("")

    if "month" in parts:
        finer = [parts["month"], parts["day"]] if "day" in parts else [parts["month"]]
        return years.str.cat([text_of(column) for column in finer], sep="-"), [year, *finer]
    if "quarter" in parts:
        quarters = text_of(parts["quarter"]).str.lstrip("Qq")
        return years + "Q" + quarters, [year, parts["quarter"]]
    # Whatever its name, a column of M01 or Q1 completes the year.
    for column in table.columns:
        if mostly_matches(table.cells(column), r"[MQ]\d\d?"):
            return years + table.cells(column), [year, column]
    return None


def _unnamed_date_parts(table: Table) -> dict[Role, Column]:
    """Know a date's parts by their values, where they have no names or only initials."""
    patterns: dict[Role, str] = {
        "year": YEAR,
        "month": "0?[1-9]|1[0-2]",
        "day": r"0?[1-9]|[12]\d|3[01]",
    }
    parts: dict[Role, Column] = {}
    # The parts come first, and leave at least one column for the values.
    for column, role in zip(table.columns[:-1], patterns, strict=False):
        cells = table.cells(column)
        is_named_otherwise = len(column.name) > 1 and column.role != role
        if is_named_otherwise or not matches(cells, patterns[role]).all():
            break
        if role == "year" and cells.is_unique:
            break
        parts[role] = column

    if "month" not in parts:
        return {}
    month = parts["month"]
    may_be_quarter = "day" not in parts and month.role is None and month.name.lower() != "m"
    if may_be_quarter and share_matching(table.cells(month), "[1-4]") == 1:
        parts["quarter"] = parts.pop("month")
    return parts


def _add_times_of_day(
    table: Table, dates: pd.Series, date_columns: list[Column]
) -> tuple[pd.Series, list[Column]]:
    """Return the dates with their times of day, if other columns give them, and all the columns."""
    # Excel stores a date as its midnight.
    days = dates.str.removesuffix(" 00:00:00")
    if days.str.contains(":").any():
        return dates, date_columns
    others = excluding(table.columns, date_columns)

    # A column each for the hour, the minute and the second, as far as the table has them.
    parts = []
    for name in ("hours?|hr|hh?", "minutes?|mins?|mm?", "seconds?|secs?|ss?"):
        named = [column for column in others if re.fullmatch(name, split_words(column.name))]
        if not named or share_matching(table.cells(named[0]), r"[0-5]?\d(?:\.\d+)?") < 1:
            break
        parts.append(named[0])
    if parts and not dates.is_unique:
        hours, *finer = [table.cells(column) for column in parts]
        padded = [cells.str.replace(r"^(\d)\b", r"0\1", regex=True) for cells in finer]
        times = hours.str.cat(padded, sep=":") if padded else hours + ":00"
        return (days + " " + times).str.strip(), date_columns + parts

    # Or one column of whole times: "09:30 EST", or "930", "093000" and "0" for midnight.
    for column in others:
        times = table.cells(column)
        if not mostly_matches(times, TIME_LIKE + ".{0,10}"):
            # Whole prices can pass for times, so a nameless number needs a bar's four prices too.
            follows_dates = column.position == date_columns[-1].position + 1
            in_nameless_bars = follows_dates and not column.name and len(table.columns) >= 6
            if not (column.role == "time" or in_nameless_bars) or dates.is_unique:
                continue
            if share_matching(times, r"[0-2]?\d[0-5]\d(?:[0-5]\d)?|0") <= 0.9:
                continue
        if matches(times, WHOLE_NUMBER).all():
            has_seconds = times.str.len().max() > len("HHMM")
            digits = times.str.zfill(6) if has_seconds else times.str.zfill(4) + "00"
            times = digits.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", regex=True)
        return (days + " " + times).str.strip(), [*date_columns, column]
    return dates, date_columns
