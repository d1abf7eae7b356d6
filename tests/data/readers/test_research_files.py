"""The files that economists download: made-up samples, and others of their kinds."""

import io
import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ddms_bayes.data.readers import read_prices, read_returns
from ddms_bayes.errors import DataError, DataWarning
from tests.data.readers.samples import file

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
MONTHS = pd.date_range("1990", periods=60, freq="MS")
QUARTERS = pd.date_range("1990", periods=60, freq="QS")
YEARS = pd.date_range("1950", periods=60, freq="YS")
DAYS = pd.bdate_range("2001-01-02", periods=60)
MINUTES = pd.date_range("2010-03-01 09:30", periods=60, freq="5min")
RETURNS = np.random.default_rng(0).normal(0, 3, 60).round(2)
PRICES = 100 * np.cumprod(1 + RETURNS / 100)
PROSE = "This file was made from the 202312 database.\nThe bill return is from a firm, Inc.\n\n"


def rows(template, dates=MONTHS, prices=PRICES):
    return "".join(
        template.format(d=d, r=r, f=r / 100, p=p, years=d.year + (d.month - 1) / 12) + "\n"
        for d, r, p in zip(dates, RETURNS, prices, strict=True)
    )


def read_sample(name):
    yearly_block = name.startswith(("factors", "one_factor"))
    with pytest.warns(DataWarning, match="another table") if yearly_block else nullcontext():
        try:
            return read_returns(FILES / name, **EXPECTED[name].get("options", {}))
        except DataError as error:
            return str(error)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "n" in EXPECTED[name]])
def test_samples_are_read(name):
    y, expected = read_sample(name), EXPECTED[name]
    assert (len(y), y.index[0]) == (expected["n"], pd.Timestamp(expected["first_date"]))
    assert [y.iloc[0], y.iloc[-1], y.sum()] == pytest.approx(
        [expected["first"], expected["last"], expected["sum"]], abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("factors_spaces.txt", ["'Mkt-RF', 'SMB', 'HML', 'RF'.", "column="]),
        ("annual_then_quarterly.csv", ["'FREQUENCY' holds both annual", "quarterly"]),
        ("gbk.csv", ["not UTF-8", "encoding="]),
        ("years_across.csv", ["dates run across the columns"]),
    ],
)
def test_samples_are_refused_for_their_cause(name, words):
    message = read_sample(name)
    assert [word for word in words if word not in message] == []


def test_stata_files_are_read():
    expected = pd.read_stata(FILES / "quarterly.dta").set_index("date")["gdp"]
    assert read_prices(FILES / "quarterly.dta").to_dict() == expected.to_dict()
    newer = io.BytesIO()
    expected.to_frame().to_stata(newer, convert_dates={"date": "tq"}, version=118)
    assert read_prices(file(newer.getvalue())).to_dict() == expected.to_dict()
    with pytest.raises(DataError, match="Stata file cannot be read"):
        read_prices(file(newer.getvalue()[:900]))


@pytest.mark.parametrize(
    ("head", "template", "dates"),
    [
        ("date,p", "{d:%Y}{d.quarter},{p}", QUARTERS),
        (",p", "{d:%Y}.{d.quarter},{p}", QUARTERS),
        ("obs,p", "{d:%Y}:{d.quarter},{p}", QUARTERS),
        ("obs,p", "{d:%Y}:0{d.quarter},{p}", QUARTERS),
        ("year,month,p", "{d:%Y}.0,{d.month}.0,{p}", MONTHS),
        ("last update,time_period,obs_value", "12/01/24 23:00:00,{d:%Y-%m},{p}", MONTHS),
        ("week,p", "{d:%G-W%V},{p}", pd.date_range("2020-06", periods=60, freq="W-MON")),
        ("yyyyq,p", "{d:%Y}{d.quarter}.0,{p}", QUARTERS),
        ("yyyymm,p", "{d:%Y%m}.0,{p}", MONTHS),
        ("date,p,q\ntransform,5,", "{d:%Y%m},{p},1", MONTHS),
        ("year,q,p", "{d:%Y},{d.quarter},{p}", QUARTERS),
        ("", "{d:%Y.%m} {p}", MONTHS),
        ("year,p", "{years:.3f},{p}", MONTHS),
        ("Year,Period,Value", "{d:%Y},M{d:%m},{p}", MONTHS),
        ("date,p", "01/{d:%m/%Y},{p}", MONTHS),
        ("date,p", "{d:%m}/01/{d:%y},{p}", QUARTERS),
        ("date,p\nfactors,1\ntransform,5", "{d:%Y%m},{p}", MONTHS),
        ("", "{d:%Y %m %d} {p}", DAYS),
        ("yy,mm,dd,p", "{d:%y,%m,%d},{p}", DAYS),
        ("year,month,day,hour,min,p", "{d:%Y,%m,%d},{d.hour},{d.minute},{p}", MINUTES),
    ],
)
def test_dates_in_numbers_and_in_parts(head, template, dates):
    prices = read_prices(file(f"{head}\n{rows(template, dates)}"))
    assert list(prices.index) == list(dates)
    np.testing.assert_allclose(prices, PRICES)


@pytest.mark.parametrize(
    ("head", "template", "name"),
    [
        ("Monthly return, percent\nSource: us, 2020\n\n,Mom,SMB", "{d:%Y%m},{r},1.5", "Mom"),
        ("Monthly return data\nMade in 2020\n\n  Mom  SMB", "{d:%Y%m} {r} 1.5", "Mom"),
        (PROSE + "Value Weighted Returns\n  Food  Beer", "{d:%Y%m} {r} 1.5", "Food"),
        (PROSE + "     Lo 30  Hi 30", "{d:%Y%m} {r} 1.5", "Lo 30"),
        (PROSE + "     Mom", "{d:%Y%m%d} {r}", "Mom"),
    ],
)
def test_prose_is_no_part_of_the_header(head, template, name):
    y = read_returns(file(f"{head}\n{rows(template)}\nCopyright 2024 A. Scholar\n"), column=name)
    assert (y.name, list(y.index), y.tolist()) == (name, list(MONTHS), RETURNS.tolist())


def test_paragraphs_survive_any_line_end():
    original = (FILES / "one_factor_prose.csv").read_text()
    for end in ("\r", "\r\r\n"):
        with pytest.warns(DataWarning, match="another table"):
            assert read_returns(file(original.replace("\n", end))).sum() == pytest.approx(15.48)


def test_a_numbered_ticker_may_be_stored_as_a_float():
    text = "permno,date,ret\n" + rows("10107.0,{d:%F},{f}") + rows("10108.0,{d:%F},0.01")
    np.testing.assert_allclose(read_returns(file(text), ticker="10107"), RETURNS)


def test_a_year_may_be_given_on_its_first_row_only():
    lines = rows("{d:%Y},Q{d.quarter},{p}", QUARTERS).splitlines()
    text = "\n".join(line if "Q1" in line else line[4:] for line in lines)
    assert list(read_prices(file(f"Year,Quarter,GDP\n{text}")).index) == list(QUARTERS)


def test_returns_are_read_where_prices_are_unadjusted():
    split = np.where(np.arange(60) < 30, PRICES, PRICES / 1.5)
    quoted = np.where(np.arange(60) == 9, -PRICES, PRICES)
    for prices in (split, quoted):
        text = "date,prc,ret\n" + rows("{d:%F},{p},{f}", prices=prices)
        np.testing.assert_allclose(read_returns(file(text)), RETURNS)
    text = "date,prc,ret\n" + rows("{d:%F},{p},{f}", prices=split)
    with pytest.warns(DataWarning, match='line 32, as at a split.*column="ret"'):
        assert read_returns(file(text), column="prc").name == "log return of prc (%)"


@pytest.mark.parametrize("code", ["B", ".a", "-66", "-88.0"])
def test_codes_for_a_missing_return(code):
    y = read_returns(file("date,ret\n" + rows("{d:%F},{f:.4f}").replace(",0.0192", f",{code}")))
    assert np.flatnonzero(y.isna()).tolist() == [2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,close\n", "only a header"),
        ("date,close\n" + rows("{d:%F},"), "dates, but no column of numbers"),
        (",A\n" + rows("{d:%Y%m},{r}") + "1990,1.5\n1991,2.5\n", "both monthly.*annual"),
        ("f,date,v\n" + rows("M,{d:%Y-%m},{p}") + "Q,1990-Q1,5.5\n", "'f' holds both monthly"),
        ("id,1990Q1,1990Q2,1990Q3,1990Q4\nA,1.5,2.5,3.5,4.5\n", "run across the columns"),
        (
            f"Year,{','.join(MONTHS[:12].strftime('%b'))}\n" + rows("{d:%Y}" + ",{p}" * 12, YEARS),
            r"run across the columns \('Jan' to 'Dec'",
        ),
    ],
)
def test_the_cause_is_named_and_the_delimiter_is_not_blamed(text, cause):
    with pytest.raises(DataError, match=cause) as caught:
        read_returns(file(text))
    assert "delimiter" not in str(caught.value)


def test_a_hole_in_prices_is_named(sp500):
    prices = 100 * np.exp(sp500.cumsum() / 100).rename("Close")
    with pytest.warns(DataWarning, match="gap.*2016-02-29 to 2018-01-02.*one return"):
        read_returns(file(prices.drop(prices["2016-03":"2017-12"].index).to_csv()))


def test_unix_times_may_change_their_unit():
    days = pd.date_range("2024-12-01", periods=60)
    stamps = days.as_unit("ms").asi8 * np.where(days.year > 2024, 1000, 1)
    text = pd.DataFrame({"open_time": stamps, "close": PRICES}).to_csv(index=False)
    assert list(read_prices(file(text)).index) == list(days)
