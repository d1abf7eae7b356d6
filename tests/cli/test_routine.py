"""The daily routine: ``ddms forecast fit.nc --update today.csv --save fit.nc``."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500 as sp500_bars

import ddms_bayes as dd
from tests.cli.test_fit import ddms  # noqa: F401

# The command prints its warnings, and the tests read them there.
pytestmark = pytest.mark.filterwarnings("always::ddms_bayes.DDMSWarning")
ROUTINE = "forecast fit.nc --update today.csv --save fit.nc --json"
GARCH = "--k-regimes 1 --tau 1 --scale constant --garch garch"
HAR = "--k-regimes 1 --tau 1 --scale constant --exog-scale rv:har"
REALIZED = "--model forecast_realized --starts 2"


def market(form):
    """Return a table to the end of 2018, which has Thanksgiving, a funeral and Christmas."""
    bars = sp500_bars.load()[-360:]
    fractions = np.log(bars["Close"]).diff().fillna(0.001)
    forms = {
        "prices": bars[["Close"]],
        "fractions": fractions.to_frame("return"),
        "realized": bars[["Close"]].assign(rv5=(fractions**2).ewm(alpha=0.5).mean()),
        "bars": bars,
    }
    return forms[form]


@pytest.mark.parametrize(
    ("form", "model", "n_days"),
    [
        pytest.param("bars", HAR, 3, id="three days"),
        pytest.param("prices", GARCH, 60, id="prices", marks=pytest.mark.slow),
        pytest.param("fractions", GARCH, 60, id="fractions", marks=pytest.mark.slow),
        pytest.param("realized", REALIZED, 60, id="realized", marks=pytest.mark.slow),
        pytest.param("bars", REALIZED, 60, id="bars", marks=pytest.mark.slow),
    ],
)
def test_a_row_a_day_gives_the_forecast_of_all_at_once(ddms, form, model, n_days):  # noqa: F811
    table = market(form)
    table[:-n_days].to_csv("history.csv")
    assert ddms(f"fit history.csv {model} --save fit.nc")[0] == 0
    shutil.copy("fit.nc", "first.nc")

    for day in table.index[-n_days:]:
        table.loc[[day]].to_csv("today.csv")
        status, daily, said = ddms(f"{ROUTINE} --horizon 1")
        assert status == 0 and "Warning" not in said, said
    assert ddms(f"{ROUTINE} --horizon 1")[1] == daily

    (found,) = json.loads(daily)["forecasts"]
    assert (found.pop("origin"), found.pop("target")) == ("2018-12-31", "2019-01-02")
    for rows in (table[-n_days:], table):
        rows.to_csv("all.csv")
        _, at_once, said = ddms("forecast first.nc --update all.csv --horizon 1 --json")
        assert "Warning" not in said
        (row,) = json.loads(at_once)["forecasts"]
        assert found == pytest.approx({name: row[name] for name in found}, rel=1e-10)

    # The same again, from data that no update has touched.
    fit = dd.load("fit.nc")
    expected = 100 * np.log(market("prices")["Close"]).diff()
    assert fit.y.to_numpy()[-300:] == pytest.approx(expected.to_numpy()[-300:])
    if fit.covariates:
        rv = dd.range_variance(table) if form == "bars" else 1e4 * table["rv5"]
        terms = dd.har_terms(rv).loc[fit.y.index]
        assert fit.covariates["exog_scale"].to_numpy() == pytest.approx(terms.to_numpy())


@pytest.fixture
def lagged(ddms):  # noqa: F811
    """Save a fit with lags of a column and of y, and return the table with three more days."""
    table = market("prices").assign(spread=np.random.default_rng(0).normal(size=360))
    table[:-3].to_csv("history.csv")
    model = "--k-regimes 1 --tau 1 --scale constant --exog spread:2 --exog y:2-3"
    assert ddms(f"fit history.csv {model} --save fit.nc")[0] == 0
    return table


def test_a_saved_fit_forecasts_as_far_as_its_lags_reach_without_any_file(ddms, lagged):  # noqa: F811
    status, out, said = ddms("forecast fit.nc --json")
    assert status == 0 and "known only 2 period(s) ahead" in said
    fit = dd.load("fit.nc")
    known = np.column_stack([lagged["spread"][-5:-3], fit.y.rolling(2).mean()[-2:]])
    means = known @ fit.params.filter(like="beta")
    assert [row["mean"] for row in json.loads(out)["forecasts"]] == pytest.approx(means)
    assert fit.forecast(2)["mean"].tolist() == pytest.approx(means)
    with pytest.raises(dd.SpecError, match=r"known only 2 period.*give exog="):
        fit.forecast(3)


def test_a_changed_past_is_named_and_taken_only_on_request(ddms, lagged):  # noqa: F811
    lagged.loc["2018-12-26", "spread"] = 7.0
    lagged[-5:].to_csv("today.csv")
    assert "'spread' has changed: on 2018-12-26 it is 7" in ddms(ROUTINE)[2]
    assert dd.load("fit.nc").covariates["exog"].at["2018-12-28", "spread:2"] != 7
    assert "Warning" not in ddms(f"{ROUTINE} --revise")[2]
    assert dd.load("fit.nc").covariates["exog"].at["2018-12-28", "spread:2"] == 7


def test_a_run_that_fails_or_is_stopped_leaves_the_file_whole(ddms, lagged, monkeypatch):  # noqa: F811
    before = Path("fit.nc").read_bytes()
    lagged[-3:].drop(columns="spread").to_csv("today.csv")
    assert "no column 'spread'" in ddms(ROUTINE)[2]
    lagged[-3:].assign(spread=np.nan).to_csv("today.csv")
    assert "'spread:2' cannot be made for 2018-12-31" in ddms(ROUTINE)[2]
    assert "write over the data" in ddms("forecast fit.nc --update today.csv --save today.csv")[2]

    def interrupt(descriptor):
        raise KeyboardInterrupt

    lagged[-3:].to_csv("today.csv")
    monkeypatch.setattr("os.fsync", interrupt)
    assert ddms(ROUTINE)[0] == 130
    assert Path("fit.nc").read_bytes() == before
    assert not list(Path().glob(".*.part"))


def test_the_last_line_of_a_file_can_be_piped_in(ddms, lagged, monkeypatch):  # noqa: F811
    monkeypatch.setattr("sys.stdin", io.StringIO(lagged[-3:-2].to_csv(header=False)))
    status, out, said = ddms("forecast fit.nc --update - --json")
    assert status == 0 and "Warning" not in said
    assert json.loads(out)["forecasts"][0]["origin"] == "2018-12-27"


def test_a_result_without_history_asks_for_it_once(ddms):  # noqa: F811
    table = market("realized")
    y = 100 * np.log(table["Close"]).diff()
    terms = dd.har_terms(1e4 * table["rv5"]).set_axis(["rv:har1", "rv:har5", "rv:har22"], axis=1)
    model = dd.DDMS(y[22:-3], k_regimes=1, tau=1, scale="constant", exog_scale=terms)
    model.fix({"sigma": 1.0, "kappa": [0.3, 0.3, 0.3]}).save("fit.nc")
    assert "--update FILE" in ddms("forecast fit.nc")[2]
    for n_rows in (4, 24):
        table[-n_rows:].to_csv("today.csv")
        assert "must reach further back" in ddms(ROUTINE)[2]

    table[-25:-1].to_csv("today.csv")
    assert ddms(ROUTINE)[0] == 0
    table[-1:].to_csv("today.csv")
    status, _, said = ddms(ROUTINE)
    assert status == 0 and "Warning" not in said, said
    assert dd.load("fit.nc").covariates["exog_scale"].to_numpy() == pytest.approx(terms[22:])


def test_a_column_called_y_is_not_shadowed_in_silence(ddms):  # noqa: F811
    table = market("prices").assign(y=np.random.default_rng(0).normal(size=360))
    table.to_csv("data.csv")
    line = "fit data.csv --k-regimes 1 --tau 1 --scale constant --save fit.nc --exog"
    assert (
        "not the file's column 'y'. For that column give its number, as in 3:1"
        in (ddms(f"{line} y:1")[2])
    )
    assert "Warning" not in ddms(f"{line} 3:1")[2]
    used = dd.load("fit.nc").covariates["exog"].iloc[:, 0]
    assert used.to_numpy() == pytest.approx(table["y"][:-1].to_numpy())


def test_rows_that_are_only_numbered_keep_their_covariates_in_step(ddms):  # noqa: F811
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(83, 2)), columns=["return", "x"])
    table[:80].to_csv("history.csv", index=False)
    ddms("fit history.csv --k-regimes 1 --tau 1 --scale constant --exog x:1 --save fit.nc")
    for rows in (table[80:81], table[81:], table[81:]):
        rows.to_csv("today.csv", index=False)
        assert ddms(ROUTINE)[0] == 0
    fit = dd.load("fit.nc")
    assert fit.y.to_numpy() == pytest.approx(table["return"][1:].to_numpy())
    assert fit.covariates["exog"]["x:1"].to_numpy() == pytest.approx(table["x"][:-1].to_numpy())
