"""Each way of writing the same prices gives the clean file's returns."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from ddms_bayes.data.readers import read_prices, read_returns
from tests.data.readers.samples import CLEAN, DAYS, PRICES, RETURNS, assert_clean, file, rows

BODY = rows("{d:%F},{p}")


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"],
)
def test_encodings(encoding):
    assert_clean(read_returns(file("Société\nDate;Clôture\n" + rows("{d:%F};{pc}"), encoding)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("price", ["{pc}\xa0€", "€{p}", "£{p}", "{swiss}"])
@pytest.mark.parametrize("n_rows", [2, 8])
def test_symbols_on_every_row_do_not_mislead_the_encoding(encoding, price, n_rows):
    text = "Date\tClôture\n" + rows("{d:%F}\t" + price, DAYS[:n_rows], PRICES[:n_rows])
    prices = read_prices(file(text.replace("'", "’"), encoding))
    assert prices.name == "Clôture"
    assert prices.tolist() == PRICES[:n_rows].tolist()


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_under_a_title_in_another_script(encoding):
    title = "Индекс Московской биржи и его исторические данные\n"
    assert_clean(read_returns(file(f"{title}Дата,Цена\n{BODY}", encoding)))


def test_a_typeset_minus_far_down_a_file():
    text = "return\n" + 3000 * "1.5\n-0.5\n" + "−2.5\n"
    assert read_returns(file(text)).iloc[-1] == -2.5


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "日期,收盘价"),
        ("shift-jis", "日付,終値"),
        ("euc-kr", "날짜,종가"),
        ("cp1251", "Дата,Цена"),
    ],
)
def test_an_unnamed_code_page_garbles_only_names(encoding, header):
    # Files of an even length could be UTF-16, so try both.
    for ending in ("", "\n"):
        assert_clean(read_returns(file(f"{header}\n{BODY}{ending}", encoding)))


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Цена"), ("shift-jis", "終値")])
def test_a_code_page_is_named_to_get_at_a_column(encoding, name):
    text = f"date,x,{name}\n" + rows("{d:%F},{x},{p}")
    assert_clean(read_returns(file(text, encoding), encoding=encoding, column=name))


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " ", "   ", " , ", " ; "])
def test_delimiters(delimiter):
    assert_clean(read_returns(file(CLEAN.replace(",", delimiter))))


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_line_endings(ending):
    assert_clean(read_returns(file(CLEAN.replace("\n", ending))))


def test_an_unusual_delimiter_is_given():
    assert_clean(read_returns(file(CLEAN.replace(",", "~")), delimiter="~"))


@pytest.mark.parametrize(
    "number",
    [
        *("{pc}", "{grouped}", "{spaced}", "{swiss}", "{p:,}", "{p:.8E}", "+{p}", " {p} "),
        *("${p:,}", "US$ {p}", "{grouped} €", "£{p}", "R$ {grouped}", "{p} USD", '="{p}"'),
    ],
)
def test_numbers(number):
    assert_clean(read_returns(file("date;close\n" + rows("{d:%F};" + number))))


@pytest.mark.parametrize(
    "day",
    [
        *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%y-%m-%d", "%d%m%Y", "%d/%m/%Y", "%m/%d/%Y"),
        *("%-m/%-d/%y", "%d.%m.%Y", "%d-%m-%y", "%d-%b-%y", "%-d %B %Y", "%b %-d, %Y", "%b. %d %Y"),
        *("%A, %B %-d, %Y", "%a %d/%m/%Y", "%B %-dth, %Y", "%Y-%b-%d", "%-d. März %Y"),
        *("%-d de marzo de %Y", "%Y. %-m. %-d.", "%F 16:00", "%FT16:00:00Z", "%FT00:00:00+01:00"),
        *("%F 23:00:00.000-0500", "%m/%d/%Y 4:00:00 PM", "%F 16:00 EST", "%a %b %d 16:00:00 %Y"),
        "%a, %d %b %Y 16:00:00 GMT",
    ],
)
def test_dates(day):
    assert_clean(read_returns(file("date;close\n" + rows("{d:" + day + "};{p}"))))


@pytest.mark.parametrize(
    "month", ["%Y-%m", "%Y%m", "%YM%m", "%b %Y", "%b-%y", "%m/%Y", "%Y %b", "%Ym%-m"]
)
@pytest.mark.parametrize("heading", ["Month", ""])
def test_months_are_dated_by_their_first_day(month, heading):
    months = pd.date_range("1999-09", periods=8, freq="MS")
    returns = read_returns(file(f"{heading},close\n" + rows("{d:" + month + "},{p}", months)))
    assert_clean(returns, dated=False)
    assert list(returns.index) == list(months[1:])


@pytest.mark.parametrize(
    ("header", "form"),
    [("quarter", "{y}Q{q}"), ("date", "Q{q} {y}"), ("", "{y}-Q{q}"), ("year,quarter", "{y},{q}")],
)
def test_quarters_are_dated_by_their_first_day(header, form):
    starts = pd.date_range("1999-07", periods=8, freq="QS")
    lines = [
        f"{form.format(y=d.year, q=d.quarter)},{p}" for d, p in zip(starts, PRICES, strict=True)
    ]
    prices = read_prices(file("\n".join([f"{header},close", *lines])))
    assert prices.to_dict() == dict(zip(starts, PRICES, strict=True))


@pytest.mark.parametrize("day", ["%y%m%d", "%m/%d/%y", "%d-%b-%y"])
def test_two_digit_years_cross_the_century(day):
    days = pd.bdate_range("1999-12-28", periods=8)
    prices = read_prices(file("date,close\n" + rows("{d:" + day + "},{p}", days)))
    assert list(prices.index) == list(days)


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "  DATE ,  cLoSe \n" + BODY,
        "Prices of an index\nDownloaded 2021-04-01, 8 rows\n\ndate,close\n" + BODY,
        "2021-04-01,8\ndate,close\n" + BODY,
        "# made by a script\n# date,close\n" + BODY,
        "date,close\n,USD\n" + BODY,
        "date,close\n----,-----\n" + BODY,
        "\n\n" + CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", "\n,\n"),
        CLEAN.replace("\n", ",,,\n"),
        ",,\n,date,close\n" + rows(",{d:%F},{p}"),
        CLEAN + "\nSource: an exchange, 2021\nTotal,8160.78\n",
        CLEAN + "\x1a",
        CLEAN.rstrip(),
        CLEAN.replace("2021-03-15", "Page 2\n2021-03-15"),
        CLEAN.replace("998.75", "９９８．７５"),
        CLEAN + BODY,
        "Title\n" + CLEAN + "Title\n" + CLEAN,
        "date,close\n" + "".join(BODY.splitlines(keepends=True)[::-1]),
        "date,close\n" + "".join(np.roll(BODY.splitlines(keepends=True), 3)),
        "date,close,note\n" + rows('{d:%F},{p},"two\nlines, and ""quotes"""'),
    ],
)
def test_layouts(text):
    assert_clean(read_returns(file(text)))


@pytest.mark.parametrize(
    "text",
    [
        rows("{p}"),
        rows("{pc}"),
        rows("{p:,}"),
        "close\n" + rows("{grouped}"),
        "0\n" + rows("{p}"),
        ",0\n" + rows("{i},{p}"),
        '"","x"\n' + rows('"{i}",{p}'),
        rows("{i} {p}"),
        "obs,x\n-,USD\n" + rows("{i}.0,{p}"),
        "open,close\n" + rows("{o},{p}"),
        "close,n\n" + "".join(f"{p},{37 * i % 11 * 3}\n" for i, p in enumerate(PRICES)),
    ],
)
def test_files_without_dates_keep_their_order(text):
    assert_clean(read_returns(file(text)), dated=False)


@pytest.mark.parametrize(
    "marker", ["", ".", "-", "NA", "N/A", "n.a.", "NaN", "null", "None", "#N/A", "#VALUE!", "ND"]
)
def test_a_return_spans_a_missing_price(marker):
    returns = read_returns(file(CLEAN.replace("998.75", marker)))
    assert list(returns.index) == list(DAYS[1:].delete(1))
    np.testing.assert_allclose(returns, [RETURNS[0], RETURNS[1] + RETURNS[2], *RETURNS[3:]])


@pytest.mark.parametrize(
    "header",
    [
        "Close,Adj.Close",
        "close,closeadj",
        "openprice,closeprice",
        "Close MA20,Price",
        "Last,Close",
        "Change,Close",
        "Volume,SPX",
        "Volume,Small Cap Index",
        "Volume,Time Warner",
    ],
)
def test_the_second_of_these_columns_is_chosen(header):
    assert_clean(read_returns(file(f"date,{header}\n" + rows("{d:%F},{x},{p}"))))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(pack):
    assert_clean(read_returns(file(pack(CLEAN.encode()))))


def test_a_zip_archive_of_one_file():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("data/prices.csv", CLEAN)
    assert_clean(read_returns(file(packed.getvalue())))


def test_paths_text_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "prices.xlsx"  # The content decides the format, not the name.
    path.write_text(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(file(CLEAN, "utf-16")))
    for source in (path, str(path), io.StringIO(CLEAN), "-"):
        assert_clean(read_returns(source))


def test_one_line_says_what_was_read(caplog):
    with caplog.at_level("INFO", "ddms_bayes"):
        read_returns(file(CLEAN.replace("998.75", ".") + "Source: an exchange\n"))
    assert caplog.messages == [
        "Read the input: 6 percent log returns from 7 prices in column 'close', 2021-03-09 to "
        "2021-03-17; 2 rows skipped (1 without a price, 1 empty or not data)."
    ]
