import json

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from matplotlib.image import imread

import ddms_bayes as dd
from ddms_bayes.cli import main
from ddms_bayes.cli.files import FILES_IN_FOLDER
from ddms_bayes.studies.empirical import design


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Daily prices, bars that give an RV of 0.78 on the last 30 days, and that RV in fractions."""
    folder = tmp_path_factory.mktemp("files")
    y = dd.datasets.sp500().iloc[-200:]
    (100 * np.exp(y.cumsum() / 100)).rename("close").to_csv(folder / "prices.csv")
    times = y.index[-30:].repeat(78) + np.tile(pd.timedelta_range("9.5h", None, 78, "5min"), 30)
    path = 100 * np.exp(0.001 * (np.arange(len(times) + 1) % 2))
    bars = pd.DataFrame({"open": path[:-1], "close": path[1:]}, times.rename("time"))
    bars.to_csv(folder / "bars.csv")
    pd.DataFrame({"rv": 0.78e-4}, y.index).to_csv(folder / "rv.csv")
    sp500.load()[-200:].to_csv(folder / "ohlc.csv")
    (folder / "=mine.toml").write_text('tau = 2\nlink = "logit"\n[search]\nstarts = 4\n')
    return folder


@pytest.fixture
def ddms(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), "--workers", "1"])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run


def test_models_by_name_file_and_average(ddms):
    printed = ddms(
        "backtest prices.csv -m ao:3 -m =mine.toml -m garch --average ao:3,garch "
        "--start -3 --horizon 2 --out out.csv --save out.nc --plot out.png"
    )
    table, saved = pd.read_csv("out.csv"), dd.load("out.nc")
    names = ["aranda-ordaz-3", "'=mine", "garch", "mean(aranda-ordaz-3, garch)"]
    risks = [f"{measure}_{level}" for measure in ("VaR", "ES") for level in (0.01, 0.05)]
    risks += ["cumulative_variance", *(f"cumulative_{risk}" for risk in risks)]
    by_model = [f"{name} {risk}" for name in names for risk in risks]
    by_model += [f"{name} regime_{s}" for name in names[:2] for s in (0, 1)]
    assert list(table) == ["target", "origin", *names, "return", "cumulative_return", *by_model]
    np.testing.assert_allclose(table["'=mine regime_1"], saved.probabilities("=mine")[1])
    np.testing.assert_allclose(table["garch VaR_0.05"], saved.value_at_risk(0.05)["garch"])
    np.testing.assert_allclose(table["'=mine ES_0.01"], saved.expected_shortfall()["=mine"])
    np.testing.assert_allclose(table["return"], saved.y[-3:])
    assert table["cumulative_return"].iloc[-1] == pytest.approx(saved.y[-2:].sum())
    assert table.iloc[-1, :2].tolist() == ["2018-12-31", "2018-12-27"]
    np.testing.assert_allclose(table[names], saved.forecasts)
    assert "starts=4" in saved.models["=mine"]
    assert f"{saved.summary().loc['garch', 'qlike']:.4f}" in printed.out
    assert "against squared returns" in printed.err
    assert imread("out.png").std() > 0.02


def test_rivals_forecast_from_the_range_and_their_risk_is_shown(ddms):
    command = "backtest ohlc.csv --ohlc ohlc.csv -m har -m gjr:skew-t --start -12 --refit-every 12"
    printed = json.loads(ddms(f"{command} --horizon 2 --json --plot-exceptions risk.png").out)
    rv = dd.range_variance(sp500.load()[-200:])
    models = [dd.HAR(rv), dd.GJR(dist="skew-t")]
    result = dd.backtest(
        dd.read_returns("ohlc.csv"), models, start=-12, refit_every=12, horizon=2, workers=1
    )
    for name in ("har", "gjr-skew-t"):
        assert printed["models"][name] == pytest.approx(result.summary(rv).loc[name].to_dict())
        risk = result.risk_summary(0.05, cumulative=True).loc[name]
        assert printed["risk"]["0.05"][name] == pytest.approx(risk.to_dict())
    assert imread("risk.png").std() > 0.02
    assert {"log_score", "exceptions", "rate", "quantile", "fz0"} <= set(ddms(command).out.split())


def test_a_model_with_student_t_errors(ddms):
    ddms("backtest -m logit:2:t --start -1 --window 200 --save bt.nc")
    assert "nu" in dd.load("bt.nc").estimates("logit-2-t")


@pytest.mark.parametrize(
    "source", ["--intraday bars.csv", "--proxy rv.csv --proxy-option column=rv"]
)
def test_scores_are_against_the_proxy(ddms, source):
    printed = json.loads(ddms(f"backtest prices.csv -m gjr --start 2018-12-24 --json {source}").out)
    forecasts = dd.backtest(dd.read_returns("prices.csv"), dd.GJR(), start=-5).forecasts["gjr"]
    assert printed["n"] == 5
    assert printed["models"]["gjr"]["mse"] == pytest.approx(((forecasts - 0.78) ** 2 / 2).mean())


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("backtest prices.csv -m arima", "'arima' is not a model"),
        ("backtest prices.csv -m har", "har needs daily variances"),
        ("backtest prices.csv --ohlc prices.csv", "found no open"),
        ("backtest prices.csv -m garch -m GARCH", "two models"),
        ("backtest prices.csv -m garch --average garch,gjr", "names 'gjr'"),
        ("backtest prices.csv -m garch --start 2030", "nothing to forecast"),
        ("backtest prices.csv --proxy rv.csv --proxy-option units=percent", "units differ"),
        ("backtest prices.csv --proxy rv.csv --intraday bars.csv", "not both"),
        ("backtest prices.csv --proxy rv.csv --proxy-option colum=1", "Did you mean 'column'"),
        ("backtest prices.csv --proxy prices.csv", "--proxy-option KEY=VALUE"),
        ("backtest prices.csv --measure BV", "need --intraday"),
        ("backtest prices.csv --intraday bars.csv --measure TV", "'MedRV'"),
        ("backtest prices.csv --intraday bars.csv --session noon", "session must be"),
        ("study empirical --prices prices.csv --out prices.csv", "Cannot keep results"),
        ("study empirical --prices prices.csv --out study --start -5", "needs 20 days"),
    ],
)
def test_mistakes_get_a_message(ddms, command, cause):
    assert cause in ddms(command, status=2).err


def test_the_study_runs_and_is_scored_again_from_its_checkpoint(ddms, tmp_path, monkeypatch):
    real = design.models

    def small(extended, strategy):
        models = real(extended, strategy) | {"MS-GARCH": dd.MSGARCH(starts=4)}
        specs = {name: model.spec for name, model in models.items() if hasattr(model, "spec")}
        for k, (name, spec) in enumerate(specs.items()):
            models[name] = dd.DDMSForecaster(spec.replace(tau=3 + k), search={"starts": 4})
        return models

    monkeypatch.setattr(design, "models", small)
    command = f"study empirical --prices prices.csv --paper-models --start -20 --out {tmp_path}"
    printed = ddms(f"{command} --intraday bars.csv --measure RV")
    forecasts = pd.read_csv(tmp_path / "forecasts.csv", index_col=0)
    losses = pd.read_csv(tmp_path / "losses.csv", index_col=[0, 1, 2])["mean"].to_dict()
    assert forecasts.count().tolist() == [20] * 7
    assert losses["mse", "RV", "A-O 5"] == pytest.approx(
        ((forecasts["A-O 5"] - 0.78) ** 2).mean() / 2
    )
    assert "report.html" in printed.out
    written = {path.name for path in tmp_path.glob("*.*")}
    assert written == set(FILES_IN_FOLDER["empirical"].split())

    printed = ddms(command)
    assert "6 of 6 are in the checkpoint" in printed.err
    assert "no intraday data" in printed.out
    assert "no intraday data" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_command_says_which_regime_is_which(ddms):
    command = "backtest prices.csv -m volatility -m garch --start -2 --refit-every 2"
    assert "Regimes of volatility: 0 calm, 1 turbulent" in ddms(command).out
    names = json.loads(ddms(f"{command} --json").out)["regime_names"]
    assert names == {"volatility": ["calm", "turbulent"]}
