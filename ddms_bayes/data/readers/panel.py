"""Take a file of several series apart, and read them all alike.

The file is parsed once. Each series gets `Records` of its own, which any reader takes for a file.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import pandas as pd

from ddms_bayes.data.origin import Reading, origin_of
from ddms_bayes.data.readers import tickers
from ddms_bayes.data.readers.columns import (
    OPEN_HIGH_LOW,
    PRICE_ROLES,
    Column,
    columns_named,
    excluding,
    rejoined,
    with_role,
)
from ddms_bayes.data.readers.meaning import SeriesKind, Units, named_numeric_columns
from ddms_bayes.data.readers.numbers import NUMBER_LIKE, is_missing
from ddms_bayes.data.readers.options import ReaderOptions, list_some
from ddms_bayes.data.readers.records import Records, open_table, records_of
from ddms_bayes.data.readers.series import read_returns
from ddms_bayes.data.readers.source import Source
from ddms_bayes.data.readers.table import Table
from ddms_bayes.data.spelling.patterns import matches_in_rows
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.limits import check_panel

# A file's series by name. One that has the file to itself has the name "".
type Parts = dict[str, Records]


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """Which of a file's series to take.

    Attributes
    ----------
    columns, tickers
        Those that the user chose. By default, all.
    covariates
        The names of columns that go with the series, and are not among them.
    known
        The names of a panel's series, if the file continues it. Only these are looked for.
    by_column
        Whether columns may be series. They are not if they are a composite's indicators.
    """

    columns: Sequence[str] = ()
    tickers: Sequence[str] = ()
    covariates: Sequence[str] = ()
    known: Collection[str] = ()
    by_column: bool = True


def split_file(source: Source, options: ReaderOptions, wanted: Wanted) -> Parts:
    """Return a file's series, whether they lie in rows, in blocks or in columns."""
    with open_table(source, options) as whole:
        wanted = replace(wanted, columns=rejoined(wanted.columns, whole.header))
        if wanted.by_column and not (wanted.columns or wanted.tickers or wanted.known):
            _check_width(whole, len(wanted.covariates))
        blocks = tickers.blocks_of(whole)
        key = None if blocks else tickers.series_column(whole, wanted.tickers, wanted.known)
        found: list[tuple[str, Records]] = []
        if key is None:
            check_panel(len(blocks))
            for table in blocks or [whole]:
                records = records_of(table, options)
                found += _in_columns(records, wanted, is_block=bool(blocks))
        else:
            for ticker, table in tickers.split_rows(whole, key, wanted.tickers).items():
                rows = replace(table, name=f"{table.name} ({ticker})")
                records = replace(records_of(rows, options), ticker=ticker)
                found += _in_rows(records, ticker, wanted)

        counts = Counter(name for name, _ in found)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise DataError(f"several series are called {repeated[0]!r}. Give each its own name.")
    return dict(found)


def _check_width(table: Table, n_covariates: int) -> None:
    """Refuse too many series from a few rows, since looking at every column takes seconds."""
    sample = table.body.iloc[:: len(table.body) // 10 + 1]
    has_number = matches_in_rows(sample, NUMBER_LIKE).any()
    # The first column may hold the periods.
    roles = Counter(column.role for column in table.columns[1:] if has_number[column.position])
    check_panel(max(roles[role] for role in (None, "return", *PRICE_ROLES)) - n_covariates)


def _in_rows(records: Records, ticker: str, wanted: Wanted) -> list[tuple[str, Records]]:
    """Return the series in one ticker's rows: one, unless several columns were chosen."""
    if len(wanted.columns) > 1:
        return [(f"{ticker} {name}", records.with_column(name)) for name in wanted.columns]
    return [(ticker, records.with_column(next(iter(wanted.columns), None)))]


def _in_columns(records: Records, wanted: Wanted, is_block: bool) -> list[tuple[str, Records]]:
    """Return the series in columns that share their dates."""
    covariates = [columns_named(records.columns, name) for name in wanted.covariates]
    # A name that every ticker has, such as Volume, is each one's own.
    common = [columns[0] for columns in covariates if len(columns) == 1]
    by_name = defaultdict(list)
    for column in excluding(records.columns, common):
        for name in {column.name, column.title, *column.labels}:
            by_name[name].append(column)

    # Each series' name, its columns, and the one that has its values, if that is known.
    groups: list[tuple[str, list[Column], Column | None]]
    if wanted.known:
        if records.ticker is not None:
            return [(records.ticker, records)]
        groups = [(name, by_name[name], None) for name in wanted.known if name in by_name]
    else:
        chosen = _chosen_columns(records, wanted, common, is_block)
        is_ticker = bool(wanted.tickers) and records.ticker is None
        if len(chosen) < 2 and not (is_block or is_ticker):
            return [("", records.with_column(next(iter(wanted.columns), None)))]
        check_panel(len(chosen))
        names = _names_of(chosen)
        groups = [
            (name, by_name.get(name, [column]), column)
            for name, column in zip(names, chosen, strict=True)
        ]

    # A column of 1,234 needs its neighbours to show the decimal mark.
    options = replace(records.options, decimal=records.options.decimal or records.evident_mark)
    taken = {column for _, own, _ in groups for column in own}.union(common)
    if not is_block and (unused := [column for column in records.columns if column not in taken]):
        records.notes.append(f"not read: {list_some(unused, 6)}")

    found = []
    for name, own, values in groups:
        values = own[0] if len(own) == 1 else values
        part = replace(
            records,
            notes=list(records.notes),
            columns=records.columns if is_block else own + common,
            options=options,
            skipped={},
        )
        found.append((name, part.with_column(None if values is None else records.key_of(values))))
    return found


def _chosen_columns(
    records: Records, wanted: Wanted, common: list[Column], is_block: bool
) -> list[Column]:
    """Return the column of each series that was asked for."""
    columns = records.columns
    if wanted.tickers and records.ticker is None:
        columns = []
        for ticker in wanted.tickers:
            # Another block, or another file, may have it.
            with suppress(DataError):
                columns += tickers.select_columns(records.columns, ticker)
    if not wanted.columns:
        numeric = named_numeric_columns(replace(records, columns=excluding(columns, common)))
        return _series_among(records, numeric) if wanted.by_column else []

    found = [columns_named(columns, name) for name in wanted.columns]
    if not is_block and len(found) > 1 and not all(found):
        lacking = wanted.columns[found.index([])]
        raise DataError(f"there is no column {lacking!r} among {list_some(columns)}.")
    return list(dict.fromkeys(column for each in found for column in each))


def _series_among(records: Records, numeric: list[Column]) -> list[Column]:
    """Tell the columns that are series from those that only go with one, such as its volume."""
    unclaimed = with_role(numeric, None)
    # Among tickers, LOW and PX are tickers too.
    are_tickers = all(re.fullmatch(r"[A-Z]{1,4}", each.name) for each in numeric if each.role)
    if are_tickers and len(unclaimed) > len(numeric) / 2:
        return numeric

    for role in (*PRICE_ROLES, "return"):
        claimants = with_role(numeric, role)
        # "Gold price" has no better claim than "Silver", but "Price" has.
        is_qualified = all(len(re.findall(r"[^\W_]+", each.name)) > 1 for each in claimants)
        is_shared = role == "price" or len(claimants) > 1
        if claimants and is_qualified and is_shared and role not in ("adjusted", "close"):
            return with_role(numeric, role, None)
        if claimants:
            return claimants

    # Bars without a close are one instrument's, and its reader says what they lack.
    if len({column.role for column in with_role(numeric, *OPEN_HIGH_LOW)}) > 1:
        return []
    return records.varying(excluding(numeric, with_role(numeric, "volume", "measure")))


def _names_of(columns: list[Column]) -> list[str]:
    """Name series by what tells their columns apart: "Close" over "AAPL" is AAPL."""
    rows = [(column.name, *column.labels) for column in columns]
    if len(columns) == 1 and columns[0].role is not None:
        rows = [columns[0].labels or rows[0]]
    for names in zip(*rows, strict=False):
        if all(names) and len(set(names)) == len(columns):
            return list(names)
    return [column.title or f"column {column.number}" for column in columns]


def count_values(part: Records) -> int:
    """Return about how many observations a series has, without converting any."""
    return max((int((~is_missing(part.cells(each))).sum()) for each in part.columns[:1]), default=0)


def read_alike(parts: Parts, kind: SeriesKind | None, units: Units | None) -> dict[str, pd.Series]:
    """Read the series of one file as `read_returns` does, all as one kind and in the same units."""
    series = {}
    doubts = {}
    first_of: dict[tuple[str, Units | None], str] = {}
    for name, part in parts.items():
        try:
            series[name] = read_returns(part, column=part.options.column, kind=kind, units=units)
        except DataError as error:
            if len(parts) > 1 and not part.numeric_columns():
                warn(f"{part.name} has no values, and is left out.", DataWarning)
            else:
                doubts[name] = error
            continue
        reading = reading_of(series[name])
        first_of.setdefault((reading.kind, reading.units), name)

    if len(first_of) > 1:
        one, other, *_ = first_of.values()
        raise DataError(
            f"{parts[one].name}: {one!r} looks like {reading_of(series[one])}, but {other!r} like "
            f"{reading_of(series[other])}. The series of one file are read alike. Say how with "
            "--kind and --units, or choose some with --column."
        )
    if doubts:
        # Growth that is never negative may follow the others. No doubtful column passes for prices.
        shared_kind, units = next(iter(first_of), ("prices", None))
        if shared_kind == "prices":
            raise next(iter(doubts.values()))
        kind = cast("SeriesKind", shared_kind)
        for name in doubts:
            part = parts[name]
            series[name] = read_returns(part, column=part.options.column, kind=kind, units=units)
        warn(
            f"The values of {list_some(doubts)} leave their kind or units in doubt, so they are "
            f"read as the file's others are: --kind {kind} --units {units}.",
            DataWarning,
        )
    return {name: series[name] for name in parts if name in series}


def reading_of(series: pd.Series) -> Reading:
    """Return how `read_returns` read a series."""
    return cast(Reading, origin_of(series).reading)
