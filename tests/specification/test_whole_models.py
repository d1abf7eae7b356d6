"""A model file is the same whole model by name, by path and as a ModelFile, wherever it is used."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.cli import main

MODELS = Path(__file__).parents[2] / "models"
TEXT = """
tau = 1
link = "logit"
scale = "switching"
dist = "t"
method = "map"
fixed = { nu = 5 }
priors = { stay = { dist = "Beta", alpha = 20, beta = 2 } }
covariates = { exog_tvtp = ["y:1"] }
search = { starts = 8 }
"""
SPEC = dd.Spec(tau=1, link="logit", scale="switching", dist="t")
BY_HAND = {
    "fixed": {"nu": 5},
    "priors": {"stay": {"dist": "Beta", "alpha": 20, "beta": 2}},
    "search": {"starts": 8},
}
PARAMS = {"sigma": [0.5, 1.5], "gamma1": [3, 2], "gamma2": [0, 0]}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(TEXT)


@pytest.fixture
def y(sp500):
    return sp500[-200:]


def covariates_of(y, descriptions, **arguments):
    contents = dd.ModelFile(dd.Spec(tau=1, link="logit"), covariates={"exog_scale": descriptions})
    return dd.DDMS(y, spec=contents, **arguments)._model.data.covariates["exog_scale"]


def run(line, capsys, status=0):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    printed = capsys.readouterr()
    assert stop.value.code == status, printed.err
    return printed


def test_a_fit_is_that_of_the_same_model_written_out(y):
    expected = dd.DDMS(y[1:], spec=SPEC, exog_tvtp=y.shift()).fit(**BY_HAND)
    fit = dd.DDMS(y, spec="mine.toml").fit()
    assert (fit.method, fit.params["nu"], fit.n) == ("map", 5, 199)
    np.testing.assert_allclose(fit.params, expected.params)

    free = fit.params.drop("nu")
    for spec in (Path("mine.toml"), dd.ModelFile.read("mine.toml")):
        assert dd.DDMS(y, spec=spec).loglik(free) == pytest.approx(expected.loglik)
    assert dd.DDMS(y, spec="mine.toml").fix({**free, "nu": 9}).params["nu"] == 9


def test_a_backtest_is_that_of_the_same_model_written_out(y):
    by_hand = dd.DDMSForecaster(SPEC, exog_tvtp=y.shift(), **BY_HAND)
    result = dd.backtest(y, ["mine.toml", by_hand], start=-2, refit_every=2, workers=1)
    assert result.forecasts.columns[0] == "mine"
    np.testing.assert_allclose(result.forecasts["mine"], result.forecasts.iloc[:, 1])


def test_the_sampler_gets_the_priors_and_held_values(y, monkeypatch):
    monkeypatch.setattr("ddms_bayes.bayes.sample.sample", lambda model, **options: options)
    prior = {"dist": "Normal", "mu": 0, "sigma": 1}
    options = dd.DDMS(y, spec="mine.toml").sample(priors={"delta": prior}, fixed={"sigma[0]": 1})
    assert options["priors"] == BY_HAND["priors"] | {"delta": prior}
    assert options["fixed"] == {"nu": 5, "sigma[0]": 1}


def test_covariates_are_lagged_from_data_in_any_order(y, sp500):
    x = sp500.abs() + 0.1
    made = covariates_of(y, ["x:1-2", "y:2"], data=x[::-1].to_frame("x"))
    expected = {"x:1-2": (x.shift(1) + x.shift(2)) / 2, "y:2": y.shift(2)}
    pd.testing.assert_frame_equal(made, pd.DataFrame(expected)[-198:], check_freq=False)

    har = covariates_of(y, ["rv:har"], data={"rv": x})
    np.testing.assert_allclose(har, dd.har_terms(x)[-200:])
    from_lists = covariates_of(list(y), ["x:1"], data={"x": list(x[-200:])})
    np.testing.assert_allclose(from_lists["x:1"], x[-200:-1])


def test_a_table_is_added_to_the_files_or_stands_for_it(y, sp500):
    x = (sp500.abs() + 0.1).rename("x")
    assert list(covariates_of(y, ["y:1"], exog_scale=x)) == ["y:1", "x"]
    assert covariates_of(y, ["rv:har"], exog_scale=dd.har_terms(x)).shape == (200, 3)
    with pytest.raises(dd.DataError, match="needs the series 'rv'"):
        covariates_of(y, ["rv:har"], exog_scale=x)


def test_nothing_is_dropped_in_silence(y, caplog):
    with pytest.warns(dd.DDMSWarning, match=r"\[covariates\], \[fixed\], \[priors\].*method"):
        assert dd.Spec.from_toml("mine.toml") == SPEC
    with pytest.warns(dd.DataWarning, match="column 'y' is not used"):
        covariates_of(y, ["y:1"], data={"y": y**2})
    with pytest.raises(dd.DataError, match="needs the series 'leading'"):
        dd.backtest(y, "filardo")
    with pytest.raises(dd.SpecError, match="y:1 in exog_tvtp"):
        dd.DDMSForecaster.from_file("mine.toml")
    with pytest.raises(dd.SpecError, match="this model has none"):
        dd.DDMS(y, data={"rv": y**2})

    contents = replace(dd.ModelFile.read("mine.toml"), method="mle", taus=[1, 3])
    assert dd.DDMS(y, spec=contents).fit().method == "mle"
    assert "[priors] play no part" in caplog.text and "Only a backtest mixes" in caplog.text


def test_a_simulation_takes_the_files_values():
    contents = dd.ModelFile.read("bull_bear")
    params = contents.params | {"mu": [-3, 1.5]}
    expected = dd.simulate(contents.spec, params, n=800, burn_in=200)
    pd.testing.assert_frame_equal(dd.simulate("bull_bear", {"mu[0]": -3}), expected)


def test_a_name_means_the_installed_model_unless_a_file_has_it():
    assert list(dd.ModelFile.installed()) == sorted(path.stem for path in MODELS.glob("*.toml"))
    Path("hamilton").mkdir()
    assert dd.ModelFile.read("hamilton") == dd.ModelFile.read(MODELS / "hamilton.toml")
    Path("filardo").write_text("tau = 7")
    assert dd.ModelFile.read("filardo").spec.tau == 7
    with pytest.raises(dd.SpecError, match="Did you mean 'forecast_returns'"):
        dd.ModelFile.read("forecast-returns")


def test_the_command_lists_the_models_and_prints_one(capsys):
    assert "Hamilton (1989)" in run("models", capsys).out
    assert all(json.loads(run("models --json", capsys).out).values())
    assert run("models general", capsys).out == (MODELS / "general.toml").read_text("utf-8")
    assert "Did you mean 'hamilton'" in run("models hamiltn", capsys, 2).err
    assert "Did you mean 'hamilton'" in run("backtest -m hamiltn", capsys, 2).err


def test_the_commands_take_a_name(y, capsys):
    y.to_csv("y.csv")
    printed = run("fit y.csv --model appendix --tau 1 --starts 4 --json --out s.xlsx", capsys)
    mu = json.loads(printed.out)["params"]["mu[0]"]
    assert pd.read_excel("s.xlsx", "Parameters")["estimate"][0] == pytest.approx(mu)
    printed = run("backtest y.csv -m empirical --start -1 --workers 1 --json", capsys)
    assert list(json.loads(printed.out)["models"]) == ["empirical"]


def test_limits_are_checked_at_the_taus_that_will_be_searched():
    gdp = dd.datasets.gdp()
    spec = dd.Spec("auto", "logit", "duration", "constant", order=8)
    model = dd.DDMS(gdp, spec=spec)
    assert (model.spec, model._model.terms.tau) == (spec, 14)
    with pytest.raises(dd.LimitError, match="10,000 extended states"):
        dd.DDMS(gdp, spec=spec, tau_range=(1, 32))
    with pytest.raises(dd.LimitError, match="10,000 extended states"):
        dd.DDMS(dd.datasets.sp500(), spec=spec)
    # A model that has room still takes a longer τ than its search begins with.
    assert dd.DDMS(gdp, spec=spec, order=0)._model.terms.tau == 32
