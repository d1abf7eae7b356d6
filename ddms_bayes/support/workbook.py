"""Excel workbooks, in which numbers and dates are such, and users' text stays text."""

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from ddms_bayes.errors import LimitError
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.markup import printable

# Excel's own limits.
_MAX_ROWS = 1_048_576
_MAX_COLUMNS = 16_384
_MAX_TITLE_LENGTH = 31
_NOT_IN_A_TITLE = re.compile(r"[\\/*?:\[\]]")
# Its calendar begins in 1900, and is wrong about that year's February.
_FIRST_YEAR = 1901
# Columns are as wide as their text, in characters. The narrowest still shows a date and a time.
_MIN_WIDTH = 18
_MAX_WIDTH = 50

type Rows = Sequence[Sequence[object]]


def workbook_bytes(sheets: Mapping[str, Rows]) -> bytes:
    """Return an .xlsx file with a sheet for each list of rows, of which the first is a header."""
    workbook = Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        _fill(workbook.create_sheet(_sheet_title(title)), rows)

    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def check_sheet_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table that no sheet can hold."""
    if n_rows > _MAX_ROWS or n_columns > _MAX_COLUMNS:
        raise LimitError(
            f"A table of {n_rows:,} rows and {n_columns:,} columns is past Excel's limit of "
            f"{_MAX_ROWS:,} and {_MAX_COLUMNS:,}. Write it as .csv."
        )


def _sheet_title(title: str) -> str:
    # openpyxl adds a digit to a title that is taken, so there must be room for one.
    allowed = _NOT_IN_A_TITLE.sub(" ", printable(title))[: _MAX_TITLE_LENGTH - 1]
    return allowed.strip(" '") or "Table"


def _fill(sheet: Worksheet, rows: Rows) -> None:
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])
    for cell in sheet[1]:
        cell.font = Font(bold=True)
    for number, column in enumerate(sheet.iter_cols(values_only=True), start=1):
        sheet.column_dimensions[get_column_letter(number)].width = _width(column)
    sheet.freeze_panes = "A2"


def _width(values: Iterable[object]) -> int:
    longest = max((len(value) for value in values if isinstance(value, str)), default=0)
    return min(max(longest + 1, _MIN_WIDTH), _MAX_WIDTH)


def _cell(sheet: Worksheet, value: object) -> Cell:
    content = _excel_value(value)
    cell = Cell(sheet, value=content)
    if isinstance(content, str):
        # openpyxl takes "=A1" for a formula, and "#N/A" for an error.
        cell.data_type = "s"
        cell.quotePrefix = True
    return cell


def _excel_value(value: object) -> str | float | date | None:
    """Return a value as a type that Excel has. It has no infinity, periods or time zones."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, np.number | np.bool_):
        value = value.item()

    if isinstance(value, int | float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, datetime):
        if value.tzinfo is not None or value.year < _FIRST_YEAR:
            return describe_label(value)
        return value.date() if value.time() == time() else value
    if isinstance(value, date) and value.year >= _FIRST_YEAR:
        return value
    return printable(value) or None
