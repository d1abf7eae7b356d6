"""Keep one instrument of a file that holds several.

They may stand in blocks side by side, each with its own dates; in rows, with a column of tickers;
or in columns that share the dates.
"""

import re
from dataclasses import replace
from itertools import pairwise

from ddms_bayes.data.readers.columns import Column, excluding, find_column, split_words, with_role
from ddms_bayes.data.readers.grid import has_text
from ddms_bayes.data.readers.numbers import MISSING, NUMBER_LIKE
from ddms_bayes.data.readers.options import ReaderOptions, list_some, spell_option
from ddms_bayes.data.readers.table import Table
from ddms_bayes.data.spelling.patterns import fold, mostly_matches, share_matching
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError


def select_block(table: Table, options: ReaderOptions) -> Table:
    """Of series that stand side by side, each with its own dates, keep the one asked for."""
    candidates = with_role(table.columns, "date", None)
    dates = [column for column in candidates if mostly_matches(table.cells(column), DATE_LIKE)]
    # "date" and "date.1" are two series' dates, but a trade's and its settlement's are one's.
    names = {re.sub(r"[\W\d_]+$", "", column.name.lower()) for column in dates}
    starts = [table.columns.index(column) for column in dates]
    blocks = [table.columns[start:stop] for start, stop in pairwise([*starts, len(table.columns)])]
    if len(blocks) < 2 or len(names) > 1 or any(len(block) < 2 for block in blocks):
        return table

    if options.date_column is not None:
        wanted = find_column(table.columns, options.date_column, "date_column")
    elif options.ticker is not None:
        wanted = select_columns(table.columns, options.ticker)[0]
    elif options.column is not None:
        wanted = find_column(table.columns, options.column, "column")
    else:
        values = excluding(table.columns, dates)
        raise DataError(
            f"several series stand side by side, each with its own dates: {list_some(values)}. "
            f"Choose one with ticker= (--ticker) or {spell_option('column', blocks[0][1].number)}."
        )
    block = next((block for block in blocks if wanted in block), blocks[0])

    # The ticker often stands over the dates alone.
    columns = [replace(column, labels=column.labels or block[0].labels) for column in block]
    body = table.body[[column.position for column in columns]]
    return replace(table, body=body[has_text(body)], columns=columns)


def drop_ticker_columns(table: Table) -> tuple[Table, str | None]:
    """Return the table without its columns of tickers, and the one ticker that they may name."""
    ticker_columns = _ticker_columns(table)
    ticker = None
    for column in ticker_columns:
        cells = table.cells(column)
        tickers = cells[cells != ""].str.upper().drop_duplicates()
        if len(tickers) > 1:
            raise DataError(
                f"column {column} holds several tickers: {list_some(tickers)}; the second starts "
                f"on line {tickers.index[1]}. Choose one, as in "
                f"{spell_option('ticker', tickers.iloc[0])}."
            )
        if ticker is None and not tickers.empty:
            ticker = cells[tickers.index[0]]
    return replace(table, columns=excluding(table.columns, ticker_columns)), ticker


def select_rows(table: Table, ticker: str) -> Table | None:
    """Keep the ticker's rows. Return ``None`` if the rows do not name instruments."""
    ticker_columns = _ticker_columns(table)
    wanted = str(ticker).strip().lower()
    # Any column may name the ticker, but those that are headed so come first.
    for column in ticker_columns + table.columns:
        is_wanted = table.cells(column).str.lower().isin([wanted, f"{wanted}.0"])
        if is_wanted.any() and not _holds_values(table, column):
            table.notes.append(f"ticker {ticker}")
            other_columns = excluding(table.columns, [column, *ticker_columns])
            return replace(table, body=table.body[is_wanted], columns=other_columns)

    if ticker_columns:
        column = ticker_columns[0]
        tickers = table.cells(column).unique()
        raise DataError(f"there is no ticker {ticker!r}. Column {column} has {list_some(tickers)}.")
    return None


def _ticker_columns(table: Table) -> list[Column]:
    named = with_role(table.columns, "ticker")
    return [column for column in named if not _holds_values(table, column)]


def _holds_values(table: Table, column: Column) -> bool:
    """Whether a column such as "Stock" holds the prices themselves, not a name or a code."""
    cells = table.cells(column)
    is_numeric = mostly_matches(cells, f"{NUMBER_LIKE}|{MISSING}")
    # Stata and pandas store a long code as "14593.0".
    return is_numeric and share_matching(cells, r"\d+|\d{5,}\.0") < 1


def select_columns(columns: list[Column], ticker: str) -> list[Column]:
    """Keep the columns with the ticker for a name or a label, or else among their words."""
    wanted = fold(str(ticker))
    named = [column for column in columns if wanted in map(fold, (column.name, *column.labels))]
    if named:
        return named

    # The spaces at either end keep to whole words.
    words = f" {split_words(wanted)} "
    mentioning = [column for column in columns if words in f" {split_words(column.title.lower())} "]
    if mentioning:
        return mentioning
    raise DataError(
        f"no row or column names the ticker {ticker!r}. The columns are {list_some(columns)}."
    )
