"""Tables and summaries are written in the format of the file's ending, and text stays text."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.cli import main
from ddms_bayes.support.summary import Summary

TEXTS = ["=1+1", "#N/A", "007", "@x", "Δπ"]
TABLE = pd.DataFrame({"=A1": [1 / 3, np.nan, np.inf, -2.0, 1e-12]}, pd.Index(TEXTS, name="name"))
LONG = "Rivals' parameters [a/b]: a long title"
SUMMARY = Summary("=title", {"Data": "=y"}, {"T": TABLE, LONG: TABLE, LONG + "!": TABLE}, ["-note"])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_workbook_has_numbers_and_text_and_no_formula():
    dd.save_table(TABLE, "t.XLSX")
    sheet = openpyxl.load_workbook("t.XLSX").active
    assert [cell.value for cell in sheet["A"]] == ["name", *TEXTS]
    assert {cell.data_type for cell in sheet["A"] + sheet[1]} == {"s"}
    assert [cell.value for cell in sheet["B"]] == ["=A1", 1 / 3, None, "inf", -2, 1e-12]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.DatetimeIndex(["2020-01-02"]), datetime(2020, 1, 2)),
        (pd.DatetimeIndex(["2020-01-02 09:30"]), datetime(2020, 1, 2, 9, 30)),
        (pd.DatetimeIndex(["2020-01-02 09:30"], tz="Asia/Tokyo"), "2020-01-02 09:30:00+09:00"),
        (pd.DatetimeIndex(["1871-01-01"]), "1871-01-01"),
        (pd.PeriodIndex(["2020Q1"], freq="Q"), "2020Q1"),
        (pd.Index(["a\x00b"]), "a b"),
    ],
)
def test_any_label_goes_into_a_workbook(index, expected):
    dd.save_table(pd.Series([1.5], index), "t.xlsx")
    assert openpyxl.load_workbook("t.xlsx").active["A2"].value == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["hisTORY", "History 2"], ["hisTORY 2", "History 2 2"]),
        (["", "''", "a\x00[b]:*?/\\", "_x005B_"], ["Table", "Table 2", "a  b", "x005B_"]),
        (["'" + "a" * 29 + "'s", "😀" * 16], ["a" * 29, "😀" * 15]),
        (["summary", "t", "T"], ["summary 2", "t", "T 2"]),
        (["a" * length for length in range(31, 42)], ["a" * 28 + " 10", "a" * 28 + " 11"]),
    ],
)
def test_sheets_get_names_that_excel_allows(names, expected):
    Summary("title", {}, dict.fromkeys(names, TABLE)).save("s.xlsx")
    assert openpyxl.load_workbook("s.xlsx").sheetnames[-len(expected) :] == expected


def test_any_value_goes_into_a_workbook():
    written_as = [
        (0.1 + 0.2, 0.3),  # Its seventeenth digit is lost.
        (1 + 1e-15, 1.000000000000001),
        (np.finfo(float).max, "1.7976931348623157e+308"),
        (10**400, str(10**400)),
        (pd.Timestamp(np.datetime64("12000-01-01", "s")), "12000-01-01"),
        ("a\ufffe\uffff\ud800b", "a   b"),
        ("😀" * 20_000, "😀" * 16_383),
    ]
    values, expected = zip(*written_as, strict=True)
    dd.save_table(pd.Series(values, dtype=object), "t.xlsx")
    _, *cells = openpyxl.load_workbook("t.xlsx").active["B"]
    assert tuple(cell.value for cell in cells) == expected


def test_a_summary_too_wide_for_excel_leaves_the_old_file(tmp_path):
    (tmp_path / "s.xlsx").write_text("old")
    with pytest.raises(dd.LimitError, match="16,385 columns"):
        Summary("title", {}, {"T": pd.DataFrame(columns=range(2**14))}).save("s.xlsx")
    assert (tmp_path / "s.xlsx").read_text() == "old"


def test_a_summary_is_not_rounded_for_reading_in_excel_or_in_csv():
    SUMMARY.save("s.xlsx")
    book = openpyxl.load_workbook("s.xlsx")
    assert len(book.sheetnames) == 4 and max(map(len, book.sheetnames)) <= 31
    assert list(book["Summary"].values) == [("=title", None), ("Data", "=y"), ("Note", "-note")]
    assert book["T"]["B2"].value == 1 / 3

    SUMMARY.save("s.csv")
    cells = pd.read_csv("s.csv", header=None, dtype=str).stack().dropna().tolist()
    assert {"'=title", "'=y", "'-note", "'=1+1", "Δπ", repr(1 / 3), "-2.0"} <= set(cells)
    SUMMARY.save("one.tsv", "T")
    np.testing.assert_allclose(pd.read_csv("one.tsv", sep="\t")["'=A1"], TABLE["=A1"])
    assert SUMMARY.as_csv("T").splitlines()[:2] == ["name,'=A1", f"'=1+1,{1 / 3}"]


@pytest.mark.parametrize(
    ("ending", "start"), [("tex", "\\documentclass"), ("html", "<!DOCTYPE"), ("md", ("|", "##"))]
)
def test_formats_for_reading_are_rounded(ending, start, tmp_path):
    dd.save_table(TABLE, f"table.{ending}")
    SUMMARY.save(f"summary.{ending}")
    for name in ("table", "summary"):
        text = (tmp_path / f"{name}.{ending}").read_text("utf-8")
        assert text.startswith(start) and "0.3333" in text and "0.33333" not in text


def test_what_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(dd.SpecError, match=r"not written as \.xls files"):
        dd.save_table(TABLE, "t.xls")
    with pytest.raises(dd.LimitError, match="Excel's limit"):
        dd.save_table(pd.Series(np.zeros(2**20)), "t.xlsx")
    with pytest.raises(dd.StorageError, match="Cannot write"):
        SUMMARY.save("absent/s.xlsx")
    assert not list(tmp_path.iterdir())


def test_the_command_writes_by_the_ending(sp500_fit, capsys):
    sp500_fit.save("fit.nc")
    for name, status in [("f.xlsx", 0), ("f.json", 2)]:
        with pytest.raises(SystemExit) as stop:
            main(["forecast", "fit.nc", "--horizon", "1", "--out", name])
        assert stop.value.code == status
    assert ".xlsx" in capsys.readouterr().err
    written = pd.read_excel("f.xlsx", index_col="horizon")
    np.testing.assert_allclose(written["VaR_0.01"], sp500_fit.forecast(1)["VaR_0.01"])
