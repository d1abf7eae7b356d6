"""Excel workbooks, as a grid of text for each sheet."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from ddms_bayes.data.readers.formats.grid import Grid, NumberedRow, collect_rows
from ddms_bayes.data.readers.formats.source import ZIP_MAGIC
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import DataError, DDMSError

if TYPE_CHECKING:
    import xlrd
    from openpyxl.worksheet.worksheet import Worksheet

# The first bytes of an .xls workbook.
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
# What a number format prints as it stands: '"%"' or "\%", neither of which scales the number.
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
# Excel keeps times as fractions of a day, so 09:35 may come back as 09:34:59.999.
_TIME_TOLERANCE = dt.timedelta(milliseconds=2)


class _Sheet(NamedTuple):
    """A sheet, whose rows are converted only if they are asked for."""

    name: str
    is_visible: bool
    rows: Iterator[list[str]]


def is_excel(content: bytes) -> bool:
    """Whether a file starts as an .xlsx or an .xls workbook does."""
    return content.startswith((ZIP_MAGIC, _XLS_MAGIC))


def read_sheets(content: bytes, wanted: str | int | None) -> dict[str, Grid]:
    """Return the sheet asked for, or else every visible one, by name."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of the styles and extensions it drops, and none of them is data.
            warnings.simplefilter("ignore")
            sheets = _open_xlsx(content) if content.startswith(ZIP_MAGIC) else _open_xls(content)
            if wanted is None:
                chosen = [sheet for sheet in sheets if sheet.is_visible]
            else:
                name = _find_sheet([sheet.name for sheet in sheets], wanted)
                chosen = [sheet for sheet in sheets if sheet.name == name]
            return {sheet.name: Grid(collect_rows(_filled_rows(sheet.rows))) for sheet in chosen}
    except DDMSError:
        raise
    except Exception as error:  # Each library has many ways to fail on a damaged file.
        raise DataError(f"this is not a readable Excel workbook ({error}).") from None


def _find_sheet(names: list[str], wanted: str | int) -> str:
    """Return the sheet's name, given it in any letter case, or else its number from 1."""
    if isinstance(wanted, str):
        for name in names:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise DataError(
        f"there is no sheet {wanted!r}. The sheets are {', '.join(map(repr, names))}. "
        f"Choose one, as in {spell_option('sheet', names[0])}."
    )


def _filled_rows(rows: Iterable[list[str]]) -> Iterator[NumberedRow]:
    for number, cells in enumerate(rows, start=1):
        if any(cells):
            yield number, cells


def _open_xlsx(content: bytes) -> list[_Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [
        _Sheet(sheet.title, is_visible=sheet.sheet_state == "visible", rows=_xlsx_rows(sheet))
        for sheet in book.worksheets
    ]


def _xlsx_rows(sheet: "Worksheet") -> Iterator[list[str]]:
    # Some writers record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    for row in sheet.rows:
        yield [_cell_text(cell.value, cell.number_format or "") for cell in row]


def _open_xls(content: bytes) -> list[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    return [
        _Sheet(sheet.name, is_visible=not sheet.visibility, rows=_xls_rows(book, sheet))
        for sheet in book.sheets()
    ]


def _xls_rows(book: "xlrd.Book", sheet: "xlrd.sheet.Sheet") -> Iterator[list[str]]:
    import xlrd

    def text_of(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return ""
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            is_time_alone = cell.value < 1
            return _cell_text(moment.time() if is_time_alone else moment)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _cell_text(cell.value, style.format_str if style else "")

    for row in sheet.get_rows():
        yield [text_of(cell) for cell in row]


def _cell_text(value: object, number_format: str = "") -> str:
    """Write a cell as a CSV file would have it, with every digit."""
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        return str((value + _TIME_TOLERANCE).replace(microsecond=0))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if _shows_percent(number_format):
        return f"{100 * value:.15g}%"
    return repr(value).removesuffix(".0")


def _shows_percent(number_format: str) -> bool:
    # The first test spares most cells the second, which is slower.
    return "%" in number_format and "%" in _FORMAT_LITERAL.sub("", number_format)
