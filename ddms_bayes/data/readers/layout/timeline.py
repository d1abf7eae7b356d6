"""Read when each row is: its date and time, or its observation number."""

from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from ddms_bayes.data.readers.cells.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.layout.clock_columns import add_times_of_day
from ddms_bayes.data.readers.layout.columns import Column, find_column
from ddms_bayes.data.readers.layout.date_columns import (
    DateText,
    find_counters,
    find_date_column,
    holds_counts,
    join_date_parts,
    read_counts,
)
from ddms_bayes.data.readers.layout.table import Table
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.wording import quote
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, matches, share_matching
from ddms_bayes.data.spelling.stamps import read_stamps, written_frequency
from ddms_bayes.errors import DataError, DataWarning, warn

# Digits with something between them, as any date has: "2021~03~08".
_SEPARATED_DIGITS = r".*\d\D+\d.*"
# A column may hold dates if more than this share of its cells are so. A tuning choice.
_MIN_SHARE_SEPARATED = 0.9
# "1.5" is so too, and fewer than this share may be numbers. A tuning choice.
_MAX_SHARE_NUMBERS = 0.1

# This many of a file's last dates, and up to half as many from all of it, show how it writes them.
_SAMPLE_STAMPS = 30

_FREQUENCY_NAMES = {"Y": "annual", "Q": "quarterly", "M": "monthly"}
_ORDER_REMARKS = {None: "", True: " (read day first)", False: " (read month first)"}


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
    counters = find_counters(table)
    if options.date_column is None:
        dates = _guess_dates(table, counters)
        if dates is None:
            return _numbered_timeline(table, counters)
    else:
        column = find_column(table.columns, options.date_column, "date_column")
        if holds_counts(table.cells(column)) or _continues_counts(table.cells(column), options):
            return _numbered_timeline(table, [column])
        dates = DateText(table.cells(column), [column])

    stamps = add_times_of_day(table, dates)
    _refuse_mixed_frequencies(table, stamps)
    times, offsets = _read_times(stamps.cells, options, table.notes)
    _refuse_unread_dates(stamps, times, options.dayfirst)

    columns = stamps.columns + counters
    sample = _sample_stamps(stamps.cells, times)
    if offsets is None or offsets.isna().all():
        return Timeline(times, columns, stamps=sample)
    if options.timezone is None:
        return Timeline(times, columns, utc=bool((offsets == 0).all()), stamps=sample)
    table.notes.append(f"times converted to {options.timezone}")
    return Timeline(_convert_to_zone(times, offsets, options.timezone), columns, stamps=sample)


def _continues_counts(cells: pd.Series, options: ReaderOptions) -> bool:
    """Whether these are more of an earlier file's row numbers, though 1951 could be a year."""
    was_numbered = options.usual is not None and not options.usual.stamps
    return was_numbered and bool(matches(cells, WHOLE_NUMBER).all())


def _read_times(
    cells: pd.Series, options: ReaderOptions, notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """Read stamps as `read_stamps` does: among those of an earlier file, if they are alike."""
    usual = options.usual
    if usual is None or not usual.stamps or options.dayfirst is not None:
        return read_stamps(cells, options.dayfirst, notes)

    # No line of a file has a negative number.
    earlier = pd.Series(usual.stamps, range(-len(usual.stamps), 0), dtype=cells.dtype)
    dayfirst = bool(usual.options["dayfirst"]) if "dayfirst" in usual.options else None
    guesses: list[str] = []
    with suppress(DataError):
        times, offsets = read_stamps(pd.concat([earlier, cells]), dayfirst, guesses)
        if times.notna().all():
            notes.extend(guesses)
            return times.loc[cells.index], None if offsets is None else offsets.loc[cells.index]
    return read_stamps(cells, None, notes)


def _sample_stamps(cells: pd.Series, times: pd.Series) -> list[str]:
    lines = times.sort_values(kind="stable").index
    step = 2 * len(lines) // _SAMPLE_STAMPS + 1
    return cells.loc[lines[:-_SAMPLE_STAMPS:step].append(lines[-_SAMPLE_STAMPS:])].tolist()


def _guess_dates(table: Table, counters: list[Column]) -> DateText | None:
    joined = join_date_parts(table)
    if joined is not None:
        return joined
    column = find_date_column(table, counters)
    if column is None:
        return None
    return DateText(table.cells(column), [column])


def _numbered_timeline(table: Table, counters: list[Column]) -> Timeline:
    if counters:
        return Timeline(read_counts(table.cells(counters[-1])), counters)
    _warn_of_unknown_dates(table)
    row_numbers = pd.Series(range(len(table.body)), index=table.body.index)
    return Timeline(row_numbers, columns=[])


def _convert_to_zone(times: pd.Series, offsets: pd.Series, timezone: str) -> pd.Series:
    """Return the times on this zone's clock. Those without an offset stay as they are."""
    in_utc = (times - pd.to_timedelta(offsets, unit="min")).dt.tz_localize("UTC")
    in_zone = in_utc.dt.tz_convert(timezone).dt.tz_localize(None)
    return in_zone.fillna(times).astype("datetime64[us]")


def _refuse_unread_dates(stamps: DateText, times: pd.Series, dayfirst: bool | None) -> None:
    unread = stamps.cells[times.isna()]
    if unread.empty:
        return
    text = unread.iloc[0]
    fault = f"{quote(text)} is not a date" if text else "the date is missing"
    raise DataError(
        f"line {unread.index[0]}: {fault} in column {stamps.columns[0]}{_ORDER_REMARKS[dayfirst]}. "
        "Mend or remove the line, or name the column of dates with date_column= (--date-column)."
    )


def _refuse_mixed_frequencies(table: Table, stamps: DateText) -> None:
    """Refuse years among quarters or months, and name the column that tells them apart."""
    cells = stamps.cells
    # Whole dates are spared the slower check.
    if cells.str.len().min() >= len("YYYY-MM-DD"):
        return
    frequencies = written_frequency(cells)
    first_rows = frequencies[frequencies != "D"].drop_duplicates()
    if len(first_rows) < 2:
        return

    examples = " and ".join(
        f"{_FREQUENCY_NAMES[frequency]} rows ({cells[line]!r} on line {line})"
        for line, frequency in first_rows.items()
    )
    column = _column_that_groups_alike(table, frequencies) or stamps.columns[0]
    raise DataError(
        f"column {column} holds both {examples}. A series has one frequency: keep "
        "only the rows of one."
    )


def _column_that_groups_alike(table: Table, labels: pd.Series) -> Column | None:
    """Return the first column whose values part the rows into the same groups as these labels."""
    groups, _ = pd.factorize(labels)
    for column in table.columns:
        column_groups, _ = pd.factorize(table.cells(column))
        if (column_groups == groups).all():
            return column
    return None


def _warn_of_unknown_dates(table: Table) -> None:
    for column in table.columns:
        cells = table.cells(column)
        has_parts = share_matching(cells, _SEPARATED_DIGITS) > _MIN_SHARE_SEPARATED
        if has_parts and share_matching(cells, NUMBER_LIKE) < _MAX_SHARE_NUMBERS:
            warn(
                f"Column {column} may hold dates, but {quote(cells.iloc[0])} is not in a known "
                "form. The rows are taken in the file's order, which must be oldest first.",
                DataWarning,
            )
            return
