"""Excel workbooks, in which numbers and dates are such, and users' text stays text."""

import io
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from ddms_bayes.errors import LimitError
from ddms_bayes.support.formatting import describe_label, printable


def workbook_bytes(sheets: Mapping[str, Sequence[Sequence[object]]]) -> bytes:
    """Return an .xlsx file with a sheet for each list of rows, of which the first is a header."""
    workbook = Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        n_columns = max(len(row) for row in rows)
        if len(rows) > 1_048_576 or n_columns > 16_384:
            raise LimitError(
                f"A table of {len(rows):,} rows and {n_columns:,} columns is past Excel's limit "
                "of 1,048,576 and 16,384. Write it as .csv."
            )
        sheet = workbook.create_sheet(_sheet_title(name, taken=workbook.sheetnames))
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])

        for cell in sheet[1]:
            cell.font = Font(bold=True)
        sheet.freeze_panes = "A2"
        for number, column in enumerate(sheet.iter_cols(values_only=True), start=1):
            longest = max((len(value) for value in column if isinstance(value, str)), default=0)
            # The narrowest column still shows a date and a time.
            sheet.column_dimensions[get_column_letter(number)].width = min(max(longest + 1, 18), 50)

    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def _sheet_title(name: str, taken: list[str]) -> str:
    """Return the nearest title that Excel allows, with a number if it is taken or reserved."""
    # Excel reads _x005B_ as the character with that code.
    allowed = re.sub(r"[\\/*?:\[\]]|_(?=x[0-9A-Fa-f]{4}_)", " ", printable(name))
    unavailable = {title.casefold() for title in [*taken, "History"]}
    for suffix in ["", *(f" {number}" for number in range(2, len(taken) + 3))]:
        title = (_shortened(allowed, 31 - len(suffix)).strip(" '") or "Table") + suffix
        if title.casefold() not in unavailable:
            break
    return title


def _shortened(text: str, length: int) -> str:
    """Cut text to a length as Excel counts it, in UTF-16, where an emoji counts twice."""
    return text.encode("utf-16-le")[: 2 * length].decode("utf-16-le", errors="ignore")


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
        return value if abs(value) < 1e308 else str(value)
    # Its calendar begins in 1900, and is wrong about that year's February.
    if isinstance(value, datetime):
        if value.tzinfo is not None or not 1900 < value.year <= 9999:
            return describe_label(value)
        return value.date() if value.time() == time() else value
    if isinstance(value, date) and value.year > 1900:
        return value
    return _shortened(printable(value), 32_767) or None
