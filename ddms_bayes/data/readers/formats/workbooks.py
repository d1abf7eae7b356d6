"""Excel, Parquet and Stata files, as grids of text."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ddms_bayes.data.readers.formats.grid import Grid, check_shape, collect
from ddms_bayes.data.readers.formats.source import check_bytes
from ddms_bayes.data.readers.options import spell
from ddms_bayes.errors import DataError, DDMSError

EXCEL_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_MAGIC = b"PAR1"
# Before Stata 13 a file began with its version, its byte order and a 1.
STATA_MAGIC = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")

type _Rows = Iterable[Iterable[tuple[Any, str]]]


def read_sheets(content: bytes, sheet: str | int | None) -> dict[str, Grid]:
    """Read the sheet asked for, or else every visible one."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of the styles and extensions it drops, and none of them is data.
            warnings.simplefilter("ignore")
            sheets = list(_xlsx(content) if content.startswith(b"PK") else _xls(content))
            names = [name for name, _, _ in sheets]
            wanted = None if sheet is None else _find_sheet(names, sheet)
            return {
                name: Grid(collect(_numbered(rows)))
                for name, visible, rows in sheets
                if name == wanted or (wanted is None and visible)
            }
    except DDMSError:
        raise
    except Exception as error:  # Each library has many ways to fail on a damaged file.
        raise DataError(f"this is not a readable Excel workbook ({error}).") from None


def _find_sheet(names: list[str], sheet: str | int) -> str:
    for name in names:
        if isinstance(sheet, str) and name.strip().casefold() == sheet.strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise DataError(
        f"there is no sheet {sheet!r}. The sheets are {', '.join(map(repr, names))}. "
        f"Choose one, as in {spell('sheet', names[0])}."
    )


def _xlsx(content: bytes) -> Iterator[tuple[str, bool, _Rows]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Some writers record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        rows = (((cell.value, cell.number_format or "") for cell in row) for row in sheet.rows)
        yield sheet.title, sheet.sheet_state == "visible", rows


def _xls(content: bytes) -> Iterator[tuple[str, bool, _Rows]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def unpack(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment, ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return None, ""
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return cell.value, style.format_str if style else ""

    for sheet in book.sheets():
        yield sheet.name, not sheet.visibility, (map(unpack, row) for row in sheet.get_rows())


def _numbered(rows: _Rows) -> Iterator[tuple[int, list[str]]]:
    for number, row in enumerate(rows, start=1):
        if any(cells := [_cell_text(value, style) for value, style in row]):
            yield number, cells


def _cell_text(value: Any, style: str) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        # Excel keeps times as fractions of a day, so 09:35 may come back as 09:34:59.999.
        return str((value + dt.timedelta(milliseconds=2)).replace(microsecond=0))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style):
        return f"{100 * value:.15g}%"
    return repr(value).removesuffix(".0")


def read_parquet(content: bytes) -> Grid:
    """Read a Parquet file, with a stored pandas index as its first columns."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        check_shape(meta.num_rows, meta.num_columns)
        groups = map(meta.row_group, range(meta.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), "the unpacked file")
        # Dictionary-encoded text is small in the file, so count it again as it expands.
        batches, size = [], 0
        for batch in file.iter_batches(batch_size=4096):
            check_bytes(size := size + batch.nbytes, "the unpacked file")
            batches.append(batch)
        frame = pa.Table.from_batches(batches, file.schema_arrow).to_pandas()
    except DDMSError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"this is not a readable Parquet file ({error}).") from None
    return _frame_grid(frame)


def read_stata(content: bytes) -> Grid:
    """Read a Stata file. Its dates become dates, and its labelled values their labels."""
    try:
        with warnings.catch_warnings():
            # pandas warns when it falls back on Latin-1, which garbles only names.
            warnings.simplefilter("ignore")
            frame = pd.read_stata(io.BytesIO(content))
    except Exception as error:  # pandas has many ways to fail on a damaged file.
        raise DataError(f"this Stata file cannot be read ({error}). Export it as CSV.") from None
    check_shape(*frame.shape)
    return _frame_grid(frame.reset_index(drop=True))


def _frame_grid(frame: pd.DataFrame) -> Grid:
    columns = list(frame.items())
    if not isinstance(frame.index, pd.RangeIndex):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns = [(level.name or "", level.to_series()) for level in levels] + columns
    cells = pd.DataFrame({j: _column_text(values).array for j, (_, values) in enumerate(columns)})
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n, _ in columns]
    return Grid(cells.set_axis(cells.index + 1), names=[name.strip() for name in names])


def _column_text(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "f":
        # Arrow writes the shortest digits that give the same double back, and does it quickly.
        values = values.astype("float64").astype("float64[pyarrow]")
    return values.astype("str")
