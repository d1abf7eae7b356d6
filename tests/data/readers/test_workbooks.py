"""Excel and Parquet."""

import io
import struct

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ddms_bayes.data.readers import read_returns
from ddms_bayes.errors import DataError
from tests.data.readers.samples import DAYS, PRICES, RETURNS, assert_clean, file

TABLE = [("Date", "Close"), *zip(DAYS, PRICES, strict=True)]
FRAME = pd.DataFrame({"Open": PRICES - 1, "Close": PRICES}, DAYS.rename("Date"))
TWO_TICKERS = pd.concat({"A": FRAME + 50, "B": FRAME}, axis=1, names=["Ticker", "Price"])


def xlsx(style=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
        for cell in sheet["B"] if style else ():
            cell.number_format = style
    book.save(stream := io.BytesIO())
    return file(stream.getvalue())


def xls():
    """Write the sample in Excel 97's format, which no installed library writes."""

    def record(code, form="", *values):
        return struct.pack(f"<HH{form}", code, struct.calcsize("<" + form), *values)

    def head(offset):
        styles = b"".join(record(0xE0, "HHH14x", 0, style, 1) for style in (0, 14))
        sheet = record(0x85, "IHBB4s", offset, 0, 4, 0, b"Data")
        return record(0x809, "HH12x", 0x600, 5) + styles + sheet + record(0x0A)

    stream = head(len(head(0))) + record(0x809, "HH12x", 0x600, 0x10)
    for row, (day, price) in enumerate(TABLE[1:]):
        stream += record(0x203, "HHHd", row, 0, 1, (day - pd.Timestamp("1899-12-30")).days)
        stream += record(0x203, "HHHd", row, 1, 0, price)
    stream += record(0x0A)

    def entry(name, kind, child, start, size):
        fields = (name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child, start, size)
        return struct.pack("<64sHBBiii36xii4x", *fields)

    # The container: a header, a table of sectors, a directory, and eight sectors of workbook.
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9i", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    parts = (header.ljust(512, b"\xff"), sectors.ljust(512, b"\xff"), directory.ljust(512, b"\0"))
    return file(b"".join(parts) + stream.ljust(4096, b"\0"))


def test_an_old_workbook():
    assert_clean(read_returns(xls()))


def test_a_sheet_with_a_title_a_margin_and_a_footer():
    table = [["Prices"], [], *([None, *row] for row in TABLE), [], ["Source: an exchange"]]
    assert_clean(read_returns(xlsx(Notes=[["About"], ["Version", 2]], Data=table)))


def test_dates_and_numbers_stored_as_text():
    table = [TABLE[0], *((f"{d:%d/%m/%Y}", f"{p:,}") for d, p in TABLE[1:])]
    assert_clean(read_returns(xlsx(Data=table)))


def test_cells_shown_as_percent():
    # So wild that, as plain numbers, the stored fractions would be taken for percent.
    percent = 30 * RETURNS
    table = [("Date", "x"), *zip(DAYS[1:], percent / 100, strict=True)]
    np.testing.assert_allclose(read_returns(xlsx("0.00%", Data=table)), percent)


@pytest.mark.parametrize("style", ['0.00"%"', r"0.00\%"])
def test_a_percent_sign_that_is_only_printed_scales_nothing(style):
    table = [("Date", "x"), *zip(DAYS[1:], RETURNS, strict=True)]
    assert_clean(read_returns(xlsx(style, Data=table)))


def test_several_sheets_are_asked_about():
    sheets = {"A": [(d, 7.5) for d in DAYS], "B": TABLE}
    with pytest.raises(DataError, match=r"'A', 'B'.*--sheet"):
        read_returns(xlsx(**sheets))
    with pytest.raises(DataError, match="no sheet 'C'"):
        read_returns(xlsx(**sheets), sheet="C")
    for sheet in ("b", 2, "2"):
        assert_clean(read_returns(xlsx(**sheets), sheet=sheet))


def test_an_error_names_the_sheets_row():
    with pytest.raises(DataError, match="line 6: 'halted'"):
        read_returns(xlsx(Data=[[], [], *TABLE[:3], (DAYS[2], "halted"), *TABLE[4:]]))


def test_a_truncated_workbook():
    with pytest.raises(DataError, match="damaged"):
        read_returns(file(xlsx(Data=TABLE).read()[:-100]))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.reset_index(),
        FRAME.rename_axis(None),
        FRAME.tz_localize("Asia/Tokyo"),
        FRAME.set_axis(DAYS.date),
        FRAME.to_period("D"),
        FRAME.reset_index().iloc[[3, 1, 0, 2, 7, 6, 5, 4]],
    ],
)
def test_parquet(frame):
    assert_clean(read_returns(file(frame.to_parquet())))


@pytest.mark.parametrize("method", ["to_parquet", "to_excel", "to_csv"])
@pytest.mark.parametrize(
    "frame", [TWO_TICKERS, TWO_TICKERS.swaplevel(axis=1), TWO_TICKERS.stack(0).reset_index()]
)
def test_two_tickers_as_pandas_writes_them(method, frame):
    getattr(frame, method)(stream := io.BytesIO())
    with pytest.raises(DataError, match="several"):
        read_returns(file(stream.getvalue()))
    assert_clean(read_returns(file(stream.getvalue()), ticker="B"))


def test_parquet_keeps_every_digit():
    y = np.random.default_rng(0).standard_normal(50)
    np.testing.assert_array_equal(read_returns(file(pd.DataFrame({"y": y}).to_parquet())), y)
