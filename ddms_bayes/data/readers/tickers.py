"""Keep one instrument of a file that holds several.

They may stand in blocks side by side, each with its own dates; in rows, with a column of tickers;
or in columns that share the dates.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

from ddms_bayes.data.readers.columns import (
    INDEX_ROLES,
    Column,
    excluding,
    find_column,
    split_words,
    with_role,
)
from ddms_bayes.data.readers.grid import has_text
from ddms_bayes.data.readers.numbers import MISSING, NUMBER_LIKE
from ddms_bayes.data.readers.options import ReaderOptions, list_some, spell_option
from ddms_bayes.data.readers.table import Table
from ddms_bayes.data.spelling.patterns import fold, mostly_matches, share_matching
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError
from ddms_bayes.support.limits import check_panel


def blocks_of(table: Table) -> list[Table]:
    """Return a table for each series, if they stand side by side, each with its own dates."""
    candidates = with_role(table.columns, "date", None)
    dates = [column for column in candidates if mostly_matches(table.cells(column), DATE_LIKE)]
    # "date" and "date.1" are two series' dates, but a trade's and its settlement's are one's.
    names = {re.sub(r"[\W\d_]+$", "", column.name.lower()) for column in dates}
    starts = [table.columns.index(column) for column in dates]
    blocks = [table.columns[start:stop] for start, stop in pairwise([*starts, len(table.columns)])]
    if len(blocks) < 2 or len(names) > 1 or any(len(block) < 2 for block in blocks):
        return []

    tables = []
    for block in blocks:
        # The ticker often stands over the dates alone.
        columns = [replace(column, labels=column.labels or block[0].labels) for column in block]
        body = table.body[[column.position for column in columns]]
        body = body[has_text(body)]
        tables.append(replace(table, body=body, columns=columns, notes=list(table.notes)))
    return tables


def select_block(table: Table, options: ReaderOptions) -> Table:
    """Of series that stand side by side, each with its own dates, keep the one asked for."""
    blocks = blocks_of(table)
    if not blocks:
        return table

    if options.date_column is not None:
        wanted = find_column(table.columns, options.date_column, "date_column")
    elif options.ticker is not None:
        wanted = select_columns(table.columns, options.ticker)[0]
    elif options.column is not None:
        wanted = find_column(table.columns, options.column, "column")
    else:
        values = excluding(table.columns, [block.columns[0] for block in blocks])
        example = blocks[0].columns[1].number
        raise DataError(
            f"several series stand side by side, each with its own dates: {list_some(values)}. "
            f"Choose one with ticker= (--ticker) or {spell_option('column', example)}."
        )
    return next((block for block in blocks if wanted.position in block.body), blocks[0])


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


def series_column(table: Table, wanted: Sequence[str], known: Collection[str]) -> Column | None:
    """Return the column that says whose each row is, if the series lie one below another.

    One that has a name that is ``wanted``, or ``known`` from an earlier file, comes first.
    """
    times = [
        column
        for column in table.columns
        if (column.role in INDEX_ROLES and column.name.lower() != "id")
        or mostly_matches(table.cells(column), DATE_LIKE)
    ]
    positions = [column.position for column in times]
    times_repeat = bool(times) and table.body.duplicated(positions).mean() > 0.1
    names = {name.lower() for name in (*wanted, *known)}

    found = [column for column in _ticker_columns(table) if table.cells(column).nunique() > 1]
    for column in excluding(table.columns, times):
        cells = table.cells(column)
        is_text = not mostly_matches(cells, f"{NUMBER_LIKE}|{MISSING}") and (cells != "").any()
        if not (is_text or times_repeat) or _holds_values(table, column):
            continue
        if cells.str.lower().isin(names).any():
            return column
        # Whatever its name, a column may tell apart the rows of one date.
        may_be_key = is_text or column.role in (None, "counter")
        if times_repeat and may_be_key and (is_text or cells.nunique() <= len(cells) / 2):
            is_repeat = table.body.duplicated([*positions, column.position])
            found += [column] if is_repeat.mean() < 0.05 else []
    return next(iter(found), None)


def split_rows(table: Table, key: Column, wanted: Sequence[str]) -> dict[str, Table]:
    """Return a table for each name in the ``key`` column, or for those that are ``wanted``."""
    # Stata and pandas store a long code as "14593.0".
    names = table.cells(key).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    if (names == "").any():
        raise DataError(f"line {(names == '').idxmax()}: column {key} does not name the series.")
    if wanted:
        names = names[names.str.lower().isin([name.lower() for name in wanted])]
    check_panel(names.nunique())

    columns = excluding(table.columns, [key, *_ticker_columns(table)])
    groups = table.body.loc[names.index].groupby(names.str.upper(), sort=False)
    return {
        names[rows.index[0]]: replace(table, body=rows, columns=columns, notes=list(table.notes))
        for _, rows in groups
    }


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
