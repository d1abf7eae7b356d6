"""Keep one instrument of a file that holds several, in rows or in columns."""

import re
from dataclasses import replace
from itertools import pairwise

from ddms_bayes.data.readers.cells.names import words
from ddms_bayes.data.readers.cells.numbers import MISSING, NUMBER_LIKE
from ddms_bayes.data.readers.formats.grid import share
from ddms_bayes.data.readers.layout.columns import find_column, listing
from ddms_bayes.data.readers.layout.table import Column, Table
from ddms_bayes.data.readers.options import Options, spell
from ddms_bayes.data.spelling.patterns import fold
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError

# Stata and pandas store long codes as floats.
_CODE = r"\d+|\d{5,}\.0"


def select_block(table: Table, options: Options) -> Table:
    """Of series that stand side by side, each with its own dates, keep the one asked for."""
    cells, columns = table.cells, table.columns
    possible = [c for c in columns if c.role in (None, "date")]
    dates = [c for c in possible if share(cells[c.position], DATE_LIKE) > 0.5]
    # Dates under different names, such as a trade's and its settlement's, belong to one series.
    names = {re.sub(r"[\W\d_]+$", "", c.name.lower()) for c in dates}
    starts = [columns.index(c) for c in dates]
    blocks = [columns[a:b] for a, b in pairwise([*starts, len(columns)])]
    if len(blocks) < 2 or len(names) > 1 or min(map(len, blocks)) < 2:
        return table
    values = [c for c in columns if c not in dates]
    if options.date_column is not None:
        wanted = find_column(columns, options.date_column, "date_column")
    elif options.ticker is not None:
        wanted = select_columns(columns, options.ticker)[0]
    elif options.column is not None:
        wanted = find_column(columns, options.column, "column")
    else:
        raise DataError(
            f"several series stand side by side, each with its own dates: {listing(values)}. "
            f"Choose one with ticker= (--ticker) or {spell('column', blocks[0][1].position + 1)}."
        )
    block = next((block for block in blocks if wanted in block), blocks[0])
    # The ticker often stands over the dates alone.
    block = [replace(c, labels=c.labels or block[0].labels) for c in block]
    cells = cells[[c.position for c in block]]
    return replace(table, cells=cells[(cells != "").any(axis=1)], columns=block)


def select_rows(table: Table, ticker: str | None) -> Table | None:
    """Keep the ticker's rows. Return ``None`` if a ticker is asked for and no row names it."""
    named = [c for c in table.columns if c.role == "ticker" and not _holds_values(table, c)]
    if ticker is None:
        for column in named:
            cells = table.cells[column.position]
            found = cells[cells != ""].str.upper().drop_duplicates()
            if len(found) > 1:
                raise DataError(
                    f"column {column} holds several tickers: {listing(found)}; the second starts "
                    f"on line {found.index[1]}. Choose one, as in {spell('ticker', found.iloc[0])}."
                )
        return replace(table, columns=[c for c in table.columns if c not in named])
    wanted = str(ticker).strip().lower()
    for column in named + table.columns:
        keep = table.cells[column.position].str.lower().isin([wanted, f"{wanted}.0"])
        if keep.any() and not _holds_values(table, column):
            table.notes.append(f"ticker {ticker}")
            others = [c for c in table.columns if c is not column and c not in named]
            return replace(table, cells=table.cells[keep], columns=others)
    if named:
        found = table.cells[named[0].position].unique()
        raise DataError(f"there is no ticker {ticker!r}. Column {named[0]} has {listing(found)}.")
    return None


def select_columns(columns: list[Column], ticker: str) -> list[Column]:
    """Keep the columns whose header names the ticker."""
    wanted = fold(str(ticker))
    found = [c for c in columns if wanted in map(fold, (c.name, *c.labels))] or [
        c for c in columns if f" {words(wanted)} " in f" {words(c.title.lower())} "
    ]
    if not found:
        raise DataError(
            f"no row or column names the ticker {ticker!r}. The columns are {listing(columns)}."
        )
    return found


def _holds_values(table: Table, column: Column) -> bool:
    """Whether a column such as "Stock" holds the prices themselves, not a name or a code."""
    cells = table.cells[column.position]
    return share(cells, f"{NUMBER_LIKE}|{MISSING}") > 0.5 and share(cells, _CODE) < 1
