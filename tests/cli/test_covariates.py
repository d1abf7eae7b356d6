"""Covariates as columns of the file, in every command."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.evaluation.backtesting.lineup import make_lineup
from tests.cli.test_fit import MODELS, ddms  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.DDMSWarning")
READ = "--column return --kind returns --units percent"
MODEL = "--tau 1 --scale switching --exog x:0 --exog-scale x:1-3 --fixed beta=0.1"


@pytest.fixture
def table(sp500, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"return": sp500[:300], "x": rng.normal(size=300)})
    table["rv5"] = table["return"] ** 2 + rng.exponential(0.2, 300)
    table.to_csv(tmp_path / "data.csv")
    return table


def same_fit(table):
    x, spec = table["x"], dd.Spec(1, scale="switching")
    tables = {"exog": x, "exog_scale": (x.shift(1) + x.shift(2) + x.shift(3)) / 3}
    return dd.DDMS(table["return"], spec=spec, **tables).fit(fixed={"beta": 0.1})


def test_columns_are_lagged_as_asked_from_a_file_or_standard_input(ddms, table, monkeypatch):  # noqa: F811
    monkeypatch.setattr("sys.stdin", io.StringIO(table.to_csv()))
    for file in ("data.csv", "-"):
        status, out, _ = ddms(f"fit {file} {READ} {MODEL} --json")
        assert (status, json.loads(out)["n"]) == (0, 297)
        assert json.loads(out)["loglik"] == pytest.approx(same_fit(table).loglik)
    assert "is not a column with a lag" in ddms(f"fit data.csv {READ} --exog x")[2]
    assert "there is no column 'z'. Name one of" in ddms(f"fit data.csv {READ} --exog z:1")[2]


def test_a_saved_fit_forecasts_as_far_as_its_lags_are_known(ddms, table):  # noqa: F811
    table[:290].to_csv("early.csv")
    model = "--k-regimes 1 --scale constant --exog-scale rv:har --exog-scale y:1"
    assert ddms(f"fit early.csv {READ} {model} --save fit.nc")[0] == 0
    line = f"forecast fit.nc --update data.csv {READ} --json --horizon"
    (row,) = json.loads(ddms(f"{line} 1")[1])["forecasts"]
    p, rv = dd.load("fit.nc").params, table["rv5"]
    known = [*np.log([rv[-k:].mean() for k in (1, 5, 22)]), table["return"].iloc[-1]]
    assert row["variance"] == pytest.approx(p["sigma"] ** 2 * np.exp(p[1:] @ known))
    assert "use --horizon 1, or keep it at its last value with --hold" in ddms(f"{line} 2")[2]
    held = json.loads(ddms(f"{line} 2 --hold-covariates")[1])["forecasts"]
    assert held[1]["variance"] == pytest.approx(row["variance"])


def test_a_holiday_is_no_period_and_a_code_is_no_value(ddms, table):  # noqa: F811
    prices = pd.DataFrame({"close": np.exp(table["return"].cumsum() / 100), "x": table["x"]})
    line = "fit data.csv --k-regimes 1 --scale constant --exog x:1 --json"
    prices.to_csv("data.csv")
    plain = json.loads(ddms(line)[1])["loglik"]
    prices.asfreq("B").to_csv("data.csv")
    assert json.loads(ddms(line)[1])["loglik"] == pytest.approx(plain)
    prices.iloc[100, 1] = -999
    prices.to_csv("data.csv")
    assert f"has no value at {prices.index[101].date()}" in ddms(line)[2]


def test_backtests_and_comparisons_take_them(ddms, table):  # noqa: F811
    status, out, _ = ddms(f"backtest data.csv {READ} -m logit:1 --exog-tvtp x:1 --start -3 --json")
    assert (status, json.loads(out)["n"]) == (0, 3)
    short = "--draws 20 --tune 30 --chains 2 --cores 1 --json"
    out = ddms(f"compare data.csv {READ} --tau 1 --tau 2 --exog x:1 {short}")[1]
    assert sum(x["probability"] for x in json.loads(out)["models"].values()) == pytest.approx(1)


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_model_file_builds_a_model(path, table):
    contents = dd.ModelFile.read(path)
    tables = contents.tables(y=table["return"], rv=table["rv5"], leading=table["x"])
    assert dd.DDMS(table["return"], spec=contents.spec, **tables).spec == contents.spec


@pytest.mark.filterwarnings("always::ddms_bayes.DDMSWarning")
@pytest.mark.parametrize(
    ("n_blank", "told"),
    [
        (0, "lags use the first 22 period(s)"),
        (30, "'x:1-3' starts later than y, so the first 33 period(s)"),
    ],
)
def test_every_route_makes_the_same_table_and_says_the_same(ddms, table, caplog, n_blank, told):  # noqa: F811
    table.iloc[:n_blank, 1] = np.nan
    table.iloc[100, 2] = np.nan
    table.to_csv("data.csv")
    table[:-5].to_csv("early.csv")
    Path("mine.toml").write_text(
        'k_regimes = 1\nscale = "constant"\n'
        'covariates = { exog = ["x:1-3", "y:2"], exog_scale = ["rv:har"] }'
    )
    y = table["return"]
    # Holidays have empty rows here, and the day without a measure has none.
    data = {"x": table["x"].asfreq("B"), "rv": table["rv5"].dropna()}
    expected = pd.concat(
        [table["x"].rolling(3).mean().shift(), y.shift(2), dd.har_terms(table["rv5"])], axis=1
    ).dropna()

    def heard(run):
        caplog.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = run()
        printed = result[2].splitlines() if isinstance(result, tuple) else []
        said = {f"Warning: {warning.message}" for warning in caught}
        said |= {*caplog.messages, *(line for line in printed if line.startswith("Warning"))}
        return result, sorted(line for line in said if "sample starts" in line)

    model, in_python = heard(lambda: dd.DDMS(y, spec="mine.toml", data=data))
    assert len(in_python) == 1 and told in in_python[0]
    for line in (
        f"fit data.csv {READ} --model mine.toml --save whole.nc",
        f"fit early.csv {READ} --model mine.toml --save early.nc",
        f"backtest data.csv {READ} -m mine.toml --start -1 --workers 1",
    ):
        assert heard(lambda line=line: ddms(line))[1] == in_python
    lineup, in_backtest = heard(lambda: [make_lineup("mine.toml", y, data)])
    assert in_backtest == in_python

    whole = dd.load("whole.nc")
    forecaster = lineup[0]["mine"]
    for tables in (
        model.fix(whole.params).covariates.values(),
        whole.covariates.values(),
        dd.load("early.nc").update("data.csv").covariates.values(),
        [forecaster.exog, forecaster.exog_scale],
    ):
        made = pd.concat(tables, axis=1).dropna()
        assert made.index.equals(expected.index)
        np.testing.assert_allclose(made, expected)
