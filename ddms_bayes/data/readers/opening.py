"""From a source to its records: the steps that every reader begins with."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import pandas as pd

from ddms_bayes.data.readers.formats import excel, typed_tables
from ddms_bayes.data.readers.formats.encoding import GUESSED_ENCODING
from ddms_bayes.data.readers.formats.grid import Grid
from ddms_bayes.data.readers.formats.source import Source, load, source_name
from ddms_bayes.data.readers.formats.text import read_text
from ddms_bayes.data.readers.layout import tickers
from ddms_bayes.data.readers.layout.columns import Column, excluding
from ddms_bayes.data.readers.layout.table import Table, find_table
from ddms_bayes.data.readers.layout.timeline import find_timeline
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import list_some, spell_option
from ddms_bayes.errors import DataError, LimitError
from ddms_bayes.support.limits import check_size

# A sheet of notes holds no table, or only a stray number or two.
_MIN_ROWS_IN_SHEET = 3
# Titles and notes above a header are shorter than this.
_MAX_ROWS_TO_HEADER = 50


@contextmanager
def open_records(source: Source, options: ReaderOptions, bars: bool = False) -> Iterator[Records]:
    """Read a file's rows, and put its name on any error raised while they are in use.

    ``bars`` are summed by day before any model sees them, so they may outnumber observations.
    """
    name = source_name(source)
    with naming_errors(name):
        table, sheet = _load_table(source, options, one_series=not bars and options.ticker is None)
    with naming_errors(name, _encoding_advice(table)):
        table = _with_usual_header(table, options)
        records = _records_of_one_instrument(name, table, options, bars)
        records.sheet = sheet
        yield records


@contextmanager
def naming_errors(name: str, advice: str = "") -> Iterator[None]:
    """Begin the message of any error in the data with the file's name."""
    try:
        yield
    except LimitError as error:
        raise LimitError(f"{name}: {error}{advice}") from None
    except DataError as error:
        raise DataError(f"{name}: {error}{advice}") from None


def _load_table(
    source: Source, options: ReaderOptions, one_series: bool
) -> tuple[Table, str | None]:
    """Tell the format by the first bytes, whatever the file's name. Find its table and sheet."""
    content = load(source)
    if isinstance(content, bytes) and excel.is_excel(content):
        return _table_in_workbook(content, options.sheet)
    if options.sheet is not None:
        raise DataError("sheet= (--sheet) was given, but this is not an Excel workbook.")

    grid = _grid_of(content, options, one_series)
    # A later file of a series may be a holiday's, with no value at all.
    return find_table(grid, may_be_blank=options.usual is not None), None


def _grid_of(content: bytes | str, options: ReaderOptions, one_series: bool) -> Grid:
    if isinstance(content, bytes) and typed_tables.is_parquet(content):
        return typed_tables.read_parquet(content)
    if isinstance(content, bytes) and typed_tables.is_stata(content):
        return typed_tables.read_stata(content)
    return read_text(content, options, one_series)


def read_titled_text(source: Source, wanted: Sequence[str] = ()) -> pd.DataFrame | None:
    """Return a table's cells by line, under their titles in lower case.

    The header is the first row that has the ``wanted`` titles. If none has, the result is None.
    """
    with naming_errors(source_name(source)):
        content = load(source)
        if isinstance(content, bytes) and excel.is_excel(content):
            grid = next(iter(excel.read_sheets(content, None).values()))
        else:
            grid = _grid_of(content, ReaderOptions(), one_series=False)

        cells = grid.cells.fillna("")
        if grid.names:
            cells = pd.concat([pd.DataFrame([grid.names], columns=cells.columns), cells])
        cells = cells[(cells != "").any(axis=1)]

        for position, (_, row) in enumerate(cells.head(_MAX_ROWS_TO_HEADER).iterrows()):
            titles = row.str.lower()
            if set(wanted) <= set(titles):
                body = cells.iloc[position + 1 :].set_axis(titles.tolist(), axis=1)
                if body.empty:
                    raise DataError("it has no rows of data.")
                # A delimiter at the end of each line leaves a column of nothing.
                return body.loc[:, (body.columns != "") | (body != "").any().to_numpy()]
    return None


def _table_in_workbook(content: bytes, sheet: str | int | None) -> tuple[Table, str]:
    """Return the table of the sheet asked for, or else of the only sheet that has one."""
    grids = excel.read_sheets(content, sheet)
    if len(grids) == 1:
        name, grid = grids.popitem()
        return find_table(grid), name

    tables = {}
    for name, grid in grids.items():
        with suppress(DataError):
            table = find_table(grid)
            if len(table.body) >= _MIN_ROWS_IN_SHEET:
                tables[name] = table

    if len(tables) != 1:
        how_many = "several" if tables else "none"
        names = list(tables or grids)
        example = spell_option("sheet", names[0] if names else 1)
        raise DataError(
            f"{how_many} of the sheets hold a table: {list_some(names)}. "
            f"Choose one, as in {example}."
        )
    name, table = tables.popitem()
    table.notes.append(f"sheet {name!r}")
    return table, name


def _with_usual_header(table: Table, options: ReaderOptions) -> Table:
    """Give rows without a header that of an earlier file, if they have as many columns."""
    if options.usual is None or any(column.title for column in table.columns):
        return table
    header = options.usual.header
    # A column that is empty in these rows has been dropped, but the others keep their places.
    if table.columns[-1].number != len(header):
        return table
    columns = [Column(column.position, header[column.position]) for column in table.columns]
    return replace(table, columns=columns)


def _encoding_advice(table: Table) -> str:
    """Return what to add to any later error, if a guessed encoding may have garbled the names."""
    names_are_ascii = all(column.title.isascii() for column in table.columns)
    if names_are_ascii or GUESSED_ENCODING not in table.notes:
        return ""
    return (
        " The file is not UTF-8, so its names may be garbled: give its encoding, as in "
        f"{spell_option('encoding', 'gbk')}, cp1251 or shift_jis."
    )


def _records_of_one_instrument(
    name: str, table: Table, options: ReaderOptions, bars: bool
) -> Records:
    header = table.columns
    table = tickers.select_block(table, options)

    ticker = options.ticker
    ticker_in_header = None
    if options.ticker is None:
        ticker = tickers.only_ticker(table)
        table = tickers.drop_ticker_columns(table)
    elif ticker_rows := tickers.select_rows(table, options.ticker):
        table = ticker_rows
    else:
        ticker_in_header = options.ticker

    if not bars:
        # Prices give one return fewer than they have rows.
        check_size(len(table.body) - 1)
    timeline = find_timeline(table, options)

    # The ticker's columns are chosen only now, since the dates' column does not name it.
    columns = excluding(table.columns, timeline.columns)
    if ticker_in_header is not None:
        columns = tickers.select_columns(columns, ticker_in_header)
    return Records(
        name=name,
        table=table,
        timeline=timeline,
        columns=columns,
        options=options,
        header=header,
        ticker=ticker,
    )
