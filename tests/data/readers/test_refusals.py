"""Wrong, ambiguous and oversized files get a message that names the cause."""

import gzip
import subprocess
import sys
import tracemalloc

import pandas as pd
import pytest

from ddms_bayes.data.readers import grid, read_prices, read_returns
from ddms_bayes.errors import DataError, DataWarning, LimitError, SpecError
from ddms_bayes.support import limits
from tests.data.readers.samples import CLEAN, DAYS, PRICES, assert_clean, file, rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("998.75", "0"), "line 4: the price '0' .* positive"),
        (CLEAN.replace("998.75", "-998.75"), "line 4: the price '-998.75' .*--kind returns"),
        (CLEAN.replace("998.75", "halted"), "line 4: 'halted' in column 'close' is not a number"),
        (CLEAN.replace("1012.25", "abc"), "line 2: 'abc'"),
        (CLEAN.replace("1041.66", "1O41.66"), "line 9: '1O41.66'"),
        (CLEAN.replace("998.75", "inf"), "line 4: 'inf'"),
        (CLEAN.replace("998.75", "1e999"), "line 4: '1e999'"),
        (CLEAN.replace("998.75", '"998,75"'), "line 4: '998,75' .*--decimal"),
        (CLEAN.replace("1021.13", "1,021.13"), "line 5 has more cells than the header"),
        ("date,close\n" + rows("{d:%F},{pc}"), "line 2 has more cells"),
        (
            "date,close,volume\n" + rows("{d:%F},{p},").replace("1021.13,", "1,021.13,7"),
            "line 5 has more cells",
        ),
        (CLEAN.replace("998.75", '"998.75'), "line 4 opens a quotation mark"),
        (CLEAN + "2021-03-10,999\n", "2021-03-10 appears twice.*998.75 on line 4.*999 on line 10"),
        (CLEAN.replace("03-10", "02-30"), "line 4: '2021-02-30' is not a date.*--date-column"),
        (CLEAN.replace("2021-03-08", "yesterday"), "line 2: 'yesterday' is not a date"),
        (CLEAN.replace("2021-03-17", "2021-03-1x"), "line 9: '2021-03-1x' is not a date"),
        (CLEAN.replace("2021-03-10", ""), "line 4: the date is missing"),
        ("date,close\n13/01/2021,1\n01/14/2021,2\n", "line 2 has the day first.*line 3"),
        (
            "date,close\n" + "".join(f"12/31/{y % 100:02},{y}\n" for y in range(1901, 1999)),
            "century.*four digits",
        ),
        ("date,close\n" + rows("{d:%b %d},{p}"), "line 2: 'Mar 08' may have a day and no year"),
        (CLEAN + "\nMar 2021,1020.1\n", "line 11: 'Mar 2021' is not a date"),
        (rows("{d:%F},{p}").replace("2021-03-08", "oops"), "line 1: 'oops' is not a date"),
        ("obs\n" + rows("{i}"), "no column of prices"),
        ("date,close\n2021-03-08,100\n", "only one price"),
        ("date,close\n", "no column of numbers"),
        ("date,volume\n" + rows("{d:%F},10{i}"), "no column of prices.*--column"),
        ("date,RV5\n" + rows("{d:%F},0.{i}"), "read_measures"),
        (" \n", "empty"),
        ("<!DOCTYPE html><p>Too many requests", "HTML"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged"),
        (b"PAR1 and no more", "not a readable Parquet"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_wrong_files(text, message):
    with pytest.raises(DataError, match=message):
        read_returns(file(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2021-03-17", "oops"), "Line 9, .* 'oops', was skipped as a footer"),
        ("close\n" + rows("{p}") + "abc\n", "Line 10, .* 'abc', was skipped as a footer"),
        ("date,close,volume\n" + rows("{d:%F},{p},100")[:-7], "line 9 has fewer cells"),
        ("when,close\n" + rows("{d:%d~%m~%Y},{p}"), "'when' may hold dates"),
        (
            "date,close,adj close\n2021-03-01,1,\n2021-03-02,1,\n2021-03-03,1,\n"
            + rows("{d:%F},{x},{p}"),
            "empty on 3 rows that have a close.*--column close",
        ),
    ],
    ids=["dated footer", "undated footer", "cut short", "unread dates", "patchy"],
)
def test_doubtful_files_are_warned_of(text, message):
    with pytest.warns(DataWarning, match=message):
        read_returns(file(text))


def test_day_or_month_first_is_never_guessed():
    text = "date,close\n" + rows("{d:%d/%m/%Y},{p}", DAYS[:5], PRICES[:5])
    with pytest.raises(DataError, match=r"line 2: '08/03/2021'.*--dayfirst.*--monthfirst"):
        read_prices(file(text))
    assert list(read_prices(file(text), dayfirst=True).index) == list(DAYS[:5])
    assert list(read_prices(file(text), dayfirst=False).index.month) == [8, 9, 10, 11, 12]


def test_a_mark_before_three_digits_is_never_guessed():
    text = "date;close\n2021-03-08;1,234\n2021-03-09;1,250\n"
    with pytest.raises(DataError, match=r"line 2: '1,234'.*--decimal"):
        read_prices(file(text))
    assert list(read_prices(file(text), decimal=",")) == [1.234, 1.25]
    assert list(read_prices(file(text), decimal=".")) == [1234, 1250]


def test_midnights_east_of_greenwich_ask_for_their_zone():
    text = "time,close\n" + rows("{unix},{p}", DAYS.tz_localize("Asia/Tokyo"))
    with pytest.warns(DataWarning, match=r"line 2 falls on a Sunday.*--timezone"):
        read_returns(file(text))
    assert_clean(read_returns(file(text), timezone="Asia/Tokyo"))


def test_the_column_of_dates_can_be_named():
    lines = rows("{d:%F},{p}").splitlines()
    settled = DAYS + pd.Timedelta(days=2)
    text = "settled,traded,close\n" + "\n".join(map("{:%F},{}".format, settled, lines))
    assert_clean(read_returns(file(text), date_column="Traded"))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"column": "open"}, DataError, "no column 'open'.*'close'"),
        ({"date_column": 7}, DataError, "no column 7.*--date-column"),
        ({"ticker": "XYZ"}, DataError, "ticker 'XYZ'"),
        ({"sheet": 1}, DataError, "not an Excel workbook"),
        ({"encoding": "utf-32"}, DataError, "not valid utf-32"),
        ({"encoding": "klingon"}, SpecError, "not an encoding"),
        ({"kind": "levels"}, SpecError, "kind must be"),
        ({"units": "bp"}, SpecError, "units must be"),
        ({"decimal": ";"}, SpecError, "decimal must be"),
        ({"dayfirst": "yes"}, SpecError, "dayfirst must be"),
        ({"delimiter": "::"}, SpecError, "delimiter must be"),
        ({"timezone": "Mars/Olympus"}, SpecError, "not a time zone"),
    ],
)
def test_wrong_options(options, error, message):
    with pytest.raises(error, match=message):
        read_returns(file(CLEAN), **options)


def test_wrong_sources(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: no such file"):
        read_returns(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="directory"):
        read_returns(tmp_path)
    with pytest.raises(DataError, match="not list"):
        read_returns([1.0, 2.0])


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as stream:
        stream.truncate(limits.MAX_FILE_BYTES + 1)
    tracemalloc.start()
    with pytest.raises(LimitError, match="512 MiB"):
        read_returns(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_streams_and_archives_are_counted_as_they_arrive(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(LimitError, match="past the limit"):
        read_returns(file(pack(100 * CLEAN.encode())))


@pytest.mark.parametrize(
    "text",
    ["\n1" * (grid.MAX_ROWS + 1), "1," * grid.MAX_COLUMNS, "1," * 9999 + "\n1,1" * 9999],
    ids=["rows", "columns", "cells"],
)
def test_a_table_of_too_many_cells_is_refused(text):
    with pytest.raises(LimitError, match="table is past the limit"):
        read_returns(file(text))


def test_too_many_lines_are_refused_before_they_are_split():
    with pytest.raises(LimitError, match="3,000,000 rows is past the limit"):
        read_returns(file("1\n" * 3_000_000))


def test_too_many_observations_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_OBSERVATIONS", 6)
    with pytest.raises(LimitError, match="7 observations"):
        read_returns(file(CLEAN))


def test_reading_does_not_import_pymc():
    code = "import sys, ddms_bayes.data.readers; print({'pymc', 'pytensor'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
