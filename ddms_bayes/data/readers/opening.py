"""From a source to its records: the steps that every reader begins with."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ddms_bayes.data.readers.formats import excel, typed_tables
from ddms_bayes.data.readers.formats.encoding import GUESSED_ENCODING
from ddms_bayes.data.readers.formats.source import Source, load, source_name
from ddms_bayes.data.readers.formats.text import read_text
from ddms_bayes.data.readers.layout import tickers
from ddms_bayes.data.readers.layout.columns import excluding
from ddms_bayes.data.readers.layout.table import Table, find_table
from ddms_bayes.data.readers.layout.timeline import find_timeline
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import list_some, spell_option
from ddms_bayes.errors import DataError, LimitError
from ddms_bayes.support.limits import check_size

# A sheet of notes holds no table, or only a stray number or two.
_MIN_ROWS_IN_SHEET = 3


@contextmanager
def open_records(source: Source, options: ReaderOptions, bars: bool = False) -> Iterator[Records]:
    """Read a file's rows, and put its name on any error raised while they are in use.

    ``bars`` are summed by day before any model sees them, so they may outnumber observations.
    """
    name = source_name(source)
    advice = ""
    try:
        table = _load_table(source, options, one_series=not bars and options.ticker is None)
        advice = _encoding_advice(table)
        yield _records_of_one_instrument(name, table, options, bars)
    except LimitError as error:
        raise LimitError(f"{name}: {error}{advice}") from None
    except DataError as error:
        raise DataError(f"{name}: {error}{advice}") from None


def _load_table(source: Source, options: ReaderOptions, one_series: bool) -> Table:
    """Tell the format by the first bytes, whatever the file is called, and find its table."""
    content = load(source)
    if isinstance(content, bytes) and excel.is_excel(content):
        return _table_in_workbook(content, options.sheet)
    if options.sheet is not None:
        raise DataError("sheet= (--sheet) was given, but this is not an Excel workbook.")

    if isinstance(content, bytes) and typed_tables.is_parquet(content):
        grid = typed_tables.read_parquet(content)
    elif isinstance(content, bytes) and typed_tables.is_stata(content):
        grid = typed_tables.read_stata(content)
    else:
        grid = read_text(content, options, one_series)
    return find_table(grid)


def _table_in_workbook(content: bytes, sheet: str | int | None) -> Table:
    """Return the table of the sheet asked for, or else of the only sheet that has one."""
    grids = excel.read_sheets(content, sheet)
    if len(grids) == 1:
        _, grid = grids.popitem()
        return find_table(grid)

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
    return table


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
    table = tickers.select_block(table, options)

    ticker_in_header = None
    if options.ticker is None:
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
    return Records(name=name, table=table, timeline=timeline, columns=columns, options=options)
