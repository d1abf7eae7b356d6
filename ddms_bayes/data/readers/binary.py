"""Excel workbooks, Parquet and Stata files, as grids of text."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import pyarrow as pa

from ddms_bayes.data.readers.grid import Grid, check_shape, collect_rows
from ddms_bayes.data.readers.options import spell_option
from ddms_bayes.data.readers.source import ZIP_MAGIC, check_bytes
from ddms_bayes.errors import DataError, DDMSError

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet
    from xlrd.sheet import Sheet

# The first bytes of each format.
EXCEL_MAGIC = (ZIP_MAGIC, b"\xd0\xcf\x11\xe0")
PARQUET_MAGIC = b"PAR1"
# Before Stata 13, they are the format's version, its byte order and a 1.
STATA_MAGIC = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")


class _Sheet(NamedTuple):
    """A sheet, whose rows are converted only if they are asked for."""

    name: str
    is_visible: bool
    rows: Iterator[list[str]]


def read_sheets(content: bytes, wanted: str | int | None) -> dict[str | None, Grid]:
    """Return the sheet asked for, or else every visible one, by name."""
    try:
        # openpyxl warns of the styles and extensions it drops, and none of them is data.
        with warnings.catch_warnings(action="ignore"):
            sheets = _open_workbook(content)
            if wanted is None:
                chosen = [sheet for sheet in sheets if sheet.is_visible]
            else:
                chosen = [_find_sheet(sheets, wanted)]

            grids: dict[str | None, Grid] = {}
            for sheet in chosen:
                rows = ((line, row) for line, row in enumerate(sheet.rows, start=1) if any(row))
                grids[sheet.name] = Grid(collect_rows(rows))
            return grids
    except DDMSError:
        raise
    except Exception as error:  # Each library has many ways to fail on a damaged file.
        raise DataError(f"this is not a readable Excel workbook ({error}).") from None


def _open_workbook(content: bytes) -> list[_Sheet]:
    if content.startswith(ZIP_MAGIC):
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet

        # Only the parts that cells need are read. Odd properties, links or names stop nothing.
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        reader.read_worksheets()
        return [
            _Sheet(sheet.title, sheet.sheet_state == "visible", _xlsx_rows(sheet))
            for sheet in reader.wb.worksheets
        ]

    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    return [_Sheet(sheet.name, not sheet.visibility, _xls_rows(sheet)) for sheet in book.sheets()]


def _find_sheet(sheets: list[_Sheet], wanted: str | int) -> _Sheet:
    """Return the sheet with this name, in any letter case, or else this number from 1."""
    if isinstance(wanted, str):
        for sheet in sheets:
            if sheet.name.strip().casefold() == wanted.strip().casefold():
                return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    names = ", ".join(repr(sheet.name) for sheet in sheets)
    raise DataError(
        f"there is no sheet {wanted!r}. The sheets are {names}. "
        f"Choose one, as in {spell_option('sheet', sheets[0].name)}."
    )


def _xlsx_rows(sheet: "Worksheet") -> Iterator[list[str]]:
    # Some writers record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    for row in sheet.rows:
        yield [_cell_text(cell.value, cell.number_format or "") for cell in row]


def _xls_rows(sheet: "Sheet") -> Iterator[list[str]]:
    import xlrd

    def text_of(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return ""
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, sheet.book.datemode)
            is_time_alone = cell.value < 1
            return _cell_text(moment.time() if is_time_alone else moment)
        style = sheet.book.format_map.get(sheet.book.xf_list[cell.xf_index].format_key)
        return _cell_text(cell.value, style.format_str if style else "")

    for row in sheet.get_rows():
        yield [text_of(cell) for cell in row]


def _cell_text(value: object, number_format: str = "") -> str:
    """Write a cell as a CSV file would have it, with every digit."""
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        # Excel keeps times as fractions of a day, so 09:35 may come back as 09:34:59.999.
        return str((value + dt.timedelta(milliseconds=2)).replace(microsecond=0))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # A format prints "%" in quotes, or \%, without scaling the number.
    if "%" in number_format and "%" in re.sub(r'"[^"]*"|\\.', "", number_format):
        return f"{100 * value:.15g}%"
    return repr(value).removesuffix(".0")


def read_parquet(content: bytes) -> Grid:
    """Read a Parquet file, with a stored pandas index as its first columns."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        metadata = file.metadata
        check_shape(metadata.num_rows, metadata.num_columns)
        row_groups = map(metadata.row_group, range(metadata.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in row_groups), "the unpacked file")

        # Dictionary-encoded text is small in the file, so count it again as it expands.
        batches = []
        size = 0
        for batch in file.iter_batches(batch_size=4096):
            size += batch.nbytes
            check_bytes(size, "the unpacked file")
            batches.append(batch)
        frame = pa.Table.from_batches(batches, file.schema_arrow).to_pandas()
    except DDMSError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"this is not a readable Parquet file ({error}).") from None
    return _grid_of(frame)


def read_stata(content: bytes) -> Grid:
    """Read a Stata file. Its dates become dates, and its labelled values their labels."""
    try:
        # pandas warns when it falls back on Latin-1, which garbles only names.
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_stata(io.BytesIO(content))
    except Exception as error:  # pandas has many ways to fail on a damaged file.
        raise DataError(f"this Stata file cannot be read ({error}). Export it as CSV.") from None
    check_shape(*frame.shape)
    return _grid_of(frame.reset_index(drop=True))


def _grid_of(frame: pd.DataFrame) -> Grid:
    if not isinstance(frame.index, pd.RangeIndex):
        index_names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=index_names, allow_duplicates=True)

    names = []
    columns = []
    for name, values in frame.items():
        parts = name if isinstance(name, tuple) else (name,)
        names.append(" ".join(map(str, parts)).strip())
        if values.dtype.kind == "f":
            # Arrow writes the shortest digits that give the same double back, and does it quickly.
            values = values.astype("float64").astype("float64[pyarrow]")
        columns.append(values.astype("str").array)

    cells = pd.DataFrame(dict(enumerate(columns)))
    return Grid(cells.set_axis(cells.index + 1), names=names)
