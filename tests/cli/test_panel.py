"""``--panel``: the files that it reads, and what the commands make of them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.cli.model_options import ModelAdditions
from ddms_bayes.cli.panel import PanelOptions, update_panel
from ddms_bayes.cli.reading import ReadingOptions
from ddms_bayes.data.readers import records
from ddms_bayes.support import limits
from tests.cli.test_fit import ddms  # noqa: F401

# The command prints its warnings, and the tests read them there.
pytestmark = pytest.mark.filterwarnings("always::ddms_bayes.DDMSWarning")
SHARED = Path(__file__).parents[3] / "shared" / "data"
NAMES = ["AAA", "LOW", "CCC"]
SMALL = "--panel --tau 1 --link logit --scale switching"
PLAIN = "--panel --tau 1 --k-regimes 1 --scale constant"


@pytest.fixture
def returns(sp500, tmp_path, monkeypatch):
    """Three series of 120 days, in the folder that a test writes its files to."""
    monkeypatch.chdir(tmp_path)
    values = sp500.to_numpy()[-360:].reshape(3, 120).T * [1, 2, 3]
    return pd.DataFrame(values, pd.bdate_range("2021-01-04", periods=120, name="date"), NAMES)


@pytest.fixture
def prices(returns):
    return 100 * np.exp(returns.cumsum() / 100)


def read(*files, exog=None, **options):
    """Return the panel that the command would fit."""
    model_file = ModelAdditions(exog=exog).add_to(dd.ModelFile())
    return PanelOptions(panel=True).build(
        list(map(str, files)), model_file, ReadingOptions(**options)
    )


def assert_has(panel, expected):
    found = panel.y
    assert list(found.index.unique("series")) == list(expected)
    for name, y in expected.items():
        assert list(found[name].index) == list(y.index)
        np.testing.assert_allclose(found[name], y, atol=1e-9)


def bars(close):
    fields = {"Open": close.shift().bfill(), "High": close * 1.1, "Low": close * 0.9}
    return pd.DataFrame(fields | {"Close": close, "Volume": (close * 1000).round()})


def write(prices, form, path="p.csv"):
    """Write a table of prices in one of the forms that panels come in."""
    by_ticker = {name: bars(close) for name, close in prices.items()}
    long = pd.concat(by_ticker, names=["ticker"]).reset_index()
    if form == "wide":
        prices.to_csv(path)
    elif form == "european":
        prices.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y")
    elif form == "long":
        long.sort_values("date", kind="stable").to_csv(path, index=False)
    elif form == "countries":
        table = long[["ticker", "date", "Close"]].set_axis(["country", "date", "gdp"], axis=1)
        table.to_csv(path, index=False)
    elif form == "yfinance":
        table = pd.concat(by_ticker, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)
        table.sort_index(axis=1, level=0, sort_remaining=False).to_csv(path)
    elif form == "grouped":
        pd.concat(by_ticker, axis=1, names=["Ticker", "Price"]).to_csv(path)
    elif form == "blocks":
        pd.concat([prices[[name]].reset_index() for name in prices], axis=1).to_csv(
            path, index=False
        )


@pytest.mark.parametrize(
    "form", ["wide", "european", "long", "countries", "yfinance", "grouped", "blocks"]
)
def test_each_form_gives_the_same_series_and_can_be_updated(returns, prices, form, capsys):
    write(prices[:-1], form)
    expected = dict(returns[1:-1].items())
    panel = read("p.csv")
    assert_has(panel, expected)
    assert_has(read("p.csv", ticker="AAA,CCC"), {name: expected[name] for name in ("AAA", "CCC")})

    # One row shows neither prices nor the order of day and month, and LOW is not in it.
    fit = panel.fix(
        {"omega": [1, 1.2], "zeta": [0, 0], "gamma1": [1, 1], "gamma2": [0, 0], "lam": 1}
    )
    write(prices[-1:].drop(columns="LOW"), form, "today.csv")
    updated = update_panel(fit, ["today.csv"], ReadingOptions(), revise=False)
    assert "left as they were: 'LOW'" in capsys.readouterr().err
    assert_has(updated, dict(returns[1:].items()) | {"LOW": expected["LOW"]})

    # From Python, each series finds itself in the file.
    write(prices[-2:], form, "both.csv")
    assert_has(fit.update("both.csv"), dict(returns[1:].items()))


def test_a_ragged_table_is_parsed_once_and_read_as_its_columns_are(prices, monkeypatch, capsys):
    prices.iloc[:20, 0] = prices.iloc[50, 1] = prices.iloc[-9:, 2] = np.nan
    prices.assign(EMPTY=np.nan).to_csv("p.csv")
    expected = {name: dd.read_returns("p.csv", column=name) for name in NAMES}
    capsys.readouterr()

    parsed = []
    parse = records.read_grids
    monkeypatch.setattr(records, "read_grids", lambda *args: parsed.append(1) or parse(*args))
    assert_has(read("p.csv"), expected)
    err = capsys.readouterr().err
    assert (len(parsed), err.count("\n")) == (1, 1)
    assert "not read: 'EMPTY'" in err
    assert_has(read("p.csv", column="CCC, AAA"), {name: expected[name] for name in ("CCC", "AAA")})


def test_files_are_read_as_they_are_alone_and_named_apart(returns, prices):
    Path("old").mkdir()
    Path("new").mkdir()
    bars(prices["AAA"]).to_csv("old/a.csv")
    pd.DataFrame({"return": returns["LOW"] / 100, "rv5": 1.5, "vix": prices["AAA"]}).to_csv(
        "new/a.csv"
    )
    prices[["LOW", "CCC", "AAA"]].to_csv("wide.csv.gz")
    expected = {name: dd.read_returns(f"{name}.csv") for name in ("old/a", "new/a")}
    expected |= {name: returns[name][1:] for name in ("LOW", "CCC", "AAA")}
    assert_has(read("old/a.csv", "new/a.csv", "wide.csv.gz"), expected)
    with pytest.warns(dd.DataWarning, match="holds one series"):
        assert_has(read("old/a.csv"), {"a": expected["old/a"]})


def test_a_long_table_may_number_its_series_and_its_periods(returns):
    table = returns.set_axis([7, 8, 9], axis=1).reset_index(drop=True).unstack()
    table.rename_axis(["id", "t"]).rename("y").to_csv("p.csv")
    expected = {str(number): table[number] for number in (7, 8, 9)}
    assert_has(read("p.csv"), expected)


def test_guesses_do_not_differ_within_a_file(returns, prices):
    returns.assign(CCC=prices["CCC"]).to_csv("kinds.csv")
    with pytest.raises(dd.DataError, match=r"'AAA' looks like returns.* 'CCC' like prices"):
        read("kinds.csv")
    small = returns.assign(CCC=returns["CCC"] / 100)
    small.to_csv("units.csv")
    with pytest.raises(dd.DataError, match=r"in percent, but 'CCC' .* in fractions"):
        read("units.csv")
    assert_has(read("units.csv", units="percent"), dict(small.items()))

    growing = returns.assign(CCC=returns["CCC"].abs())
    growing.to_csv("doubt.csv")
    with pytest.warns(dd.DataWarning, match="'CCC'.* --kind returns --units percent"):
        assert_has(read("doubt.csv"), dict(growing.items()))


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the data in ../shared")
def test_the_shared_panels():
    files = sorted((SHARED / "realized").glob("*.csv"))[:2]
    assert_has(read(*files), {file.stem: dd.read_returns(file) for file in files})
    file = SHARED / "other" / "gvar_gdp_growth.csv"
    table = pd.read_csv(file, index_col=0)[["AR", "NO", "ID", "CN"]]
    table.index = pd.PeriodIndex(table.index, freq="Q").start_time
    with pytest.warns(dd.DataWarning):
        assert_has(read(file, column="AR,NO,ID,CN"), dict(table.items()))


def test_a_fit_is_that_of_python(ddms, returns):  # noqa: F811
    returns.to_csv("p.csv")
    Path("dates.csv").write_text("peak,trough\n2021-03-01,2021-04-01\n")
    line = f"fit p.csv {SMALL} --own gamma1,sigma --no-standardise --starts 3 --json"
    status, out, err = ddms(f"{line} --reference dates.csv --out a.md --save a.nc")
    assert status == 0, err
    panel = dd.Panel(
        returns, 1, "logit", scale="switching", own=["gamma1", "sigma"], standardise=False
    )
    expected = panel.fit(0, search={"starts": 3})

    printed = json.loads(out, parse_constant=pytest.fail)
    assert printed["series"] == list(dd.load("a.nc")) == NAMES
    assert printed["loglik"] == pytest.approx(expected.loglik)
    assert printed["effective_series"] == pytest.approx(expected.effective_series, rel=1e-3)
    spells = pd.DataFrame(printed["current_spells"])
    np.testing.assert_allclose(
        spells["probability"], expected.current_spell()["probability"], atol=1e-4
    )
    assert {row["series"] for row in printed["turning_points"]} == set(NAMES)


def test_a_posterior_is_sampled_and_forecasts(ddms, returns):  # noqa: F811
    returns[:60].to_csv("p.csv")
    line = f"sample p.csv {PLAIN} --draws 20 --tune 20 --chains 2 --cores 1 --json --save a.nc"
    status, out, err = ddms(line)
    assert (status, json.loads(out)["series"]) == (0, NAMES), err
    returns[60:61][["AAA", "CCC"]].to_csv("today.csv")
    status, out, _ = ddms("forecast a.nc --horizon 1 --update today.csv")
    assert (status, out.count("made at 2021-03-29"), out.count("made at 2021-03-26")) == (0, 2, 1)


@pytest.mark.parametrize("form", ["common", "long", "files"])
def test_covariates_are_each_series_own_and_are_carried_ahead(ddms, returns, form):  # noqa: F811
    spreads = {name: returns[name].abs().rolling(3, min_periods=1).mean() for name in NAMES}
    if form == "common":
        spreads = dict.fromkeys(NAMES, spreads["AAA"])
    tables = {
        name: pd.DataFrame({"return": returns[name], "spread": spreads[name]}) for name in NAMES
    }

    def write_rows(folder, rows):
        Path(folder).mkdir()
        parts = {name: table[rows] for name, table in tables.items()}
        if form == "common":
            parts = {"p": returns.assign(spread=spreads["AAA"])[rows]}
        elif form == "long":
            parts = {"p": pd.concat(parts, names=["ticker"])}
        for name, table in parts.items():
            table.to_csv(f"{folder}/{name}.csv")
        return [f"{folder}/{name}.csv" for name in parts]

    files = " ".join(write_rows("old", slice(-2)))
    updates = " --update ".join(
        write_rows("one", slice(-2, -1)) + write_rows("two", slice(-1, None))
    )
    line = f"forecast {files} {PLAIN} --exog spread:1 --exog y:1 --update {updates} --json"
    status, out, err = ddms(f"{line} --out a.csv" + " --plot a.png" * (form == "long"))
    assert status == 0, err

    # With one regime, each series' forecast is its regressors times the panel's least squares.
    x = {name: np.column_stack([spreads[name], returns[name]]) for name in NAMES}
    y = {name: returns[name].to_numpy()[1:-2] for name in NAMES}
    scale = {name: np.sqrt(np.mean(y[name] ** 2)) for name in NAMES}
    x = {name: x[name] / [1, scale[name]] for name in NAMES}
    regressors = np.vstack([x[name][:-3] for name in NAMES])
    beta = np.linalg.lstsq(regressors, np.hstack([y[name] / scale[name] for name in NAMES]))[0]
    rows = pd.DataFrame(json.loads(out)["forecasts"])
    assert list(rows["series"]) == list(pd.read_csv("a.csv")["series"]) == NAMES
    np.testing.assert_allclose(rows["mean"], [scale[n] * x[n][-1] @ beta for n in NAMES], atol=1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit p.csv q.csv", "add --panel"),
        ("sample p.csv --own gamma1", "--own can only be used with --panel"),
        ("forecast p.csv --no-standardise", "only be used with --panel"),
        ("fit --panel", "needs a FILE"),
        ("fit p.csv ./p.csv --panel", "given twice"),
        ("fit p.csv --panel --column AAA,ZZZ", "no column 'ZZZ'"),
        ("fit p.csv --panel --ticker AAA,ZZZ", "ticker 'ZZZ'"),
        ("fit p.csv --panel --ticker ZZZ", "ticker 'ZZZ'"),
        ("fit p.csv --panel --own lam", "cannot be in own"),
        ("fit p.csv q.csv --panel --save q.csv", "would write over"),
        ("sample p.csv q.csv --panel --save ./p.csv", "would write over"),
        ("forecast p.csv --panel --update p.csv --update q.csv --save q.csv", "would write over"),
        (f"forecast p.csv {PLAIN} --update q.csv", "none of the panel's series"),
    ],
)
def test_mistakes_are_named(ddms, prices, line, message):  # noqa: F811
    prices.to_csv("p.csv")
    prices.add_prefix("other ").to_csv("q.csv")
    status, _, err = ddms(line)
    assert status == 2
    assert message in err


@pytest.mark.parametrize("form", ["wide", "long", "blocks"])
@pytest.mark.parametrize(("limit", "value"), [("MAX_SERIES", 2), ("MAX_OBSERVATIONS", 300)])
def test_limits_are_checked_before_numbers_are_converted(prices, monkeypatch, form, limit, value):
    write(prices, form)
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr(records, "parse_numbers", pytest.fail)
    with pytest.raises(dd.LimitError, match=f"past the limit of {value}"):
        read("p.csv")


def test_a_series_may_have_a_comma_in_its_name(prices):
    prices.set_axis(["Korea, Rep.", "Japan", "Korea"], axis=1).to_csv("p.csv")
    assert list(read("p.csv", column="Korea, Rep.,Japan").y.index.unique("series")) == [
        "Korea, Rep.",
        "Japan",
    ]
