"""A backtest's predicted regime probabilities."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import expit
from scipy.stats import norm
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import ddms_bayes as dd
from ddms_bayes.errors import ConvergenceWarning, FitError, SpecError

Y = dd.datasets.sp500().iloc[-250:]
SPEC = dd.Spec(2, "logit", scale="switching")
HAMILTON = dd.Spec(1, "logit", "switching", "switching")


def quick(spec, **options):
    return dd.DDMSForecaster(spec, search={"starts": 8}, **options)


MODELS = {
    "two": quick(SPEC),
    "three": quick(SPEC.replace(tau=1, k_regimes=3)),
    "taus": quick(SPEC, taus=[1, 2]),
    "named": quick(HAMILTON.replace(names_by_mean=["bear", "bull"])),
    "msgarch": dd.MSGARCH(starts=3),
    "garch": dd.GARCH(),
    "mean": ["two", "msgarch"],
}


def run(y=Y, models=MODELS, **options):
    settings = {"start": -6, "horizon": 3, "refit_every": 2, "search_every": 4, "levels": [0.05]}
    return dd.backtest(y, models, workers=1, progress=False, **settings | options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("checkpoint")


@pytest.fixture(scope="module")
def result(folder):
    return run(checkpoint=folder)


def fits(result, name, spec, prefix=""):
    estimates = result.estimates(name).drop(columns="loglik")
    estimates = estimates.loc[:, estimates.columns.str.startswith(prefix)]
    for origin, params in estimates.rename(columns=lambda c: c.removeprefix(prefix)).iterrows():
        yield dd.DDMS(result.y[:origin], spec=spec).fix(params)


def ahead(result, name, spec, prefix=""):
    forecasts = [
        fit.forecast(result.horizon, levels=[]) for fit in fits(result, name, spec, prefix)
    ]
    return np.array([table.filter(like="regime_").iloc[-1] for table in forecasts])


@pytest.mark.parametrize("name", ["two", "three", "named"])
def test_they_are_the_forecasts_of_a_fit_that_ends_at_the_origin(result, name):
    table = result.probabilities(name)
    assert table.index.equals(result.forecasts.index) and table.columns.name == "regime"
    np.testing.assert_allclose(table, ahead(result, name, MODELS[name].spec))
    np.testing.assert_array_equal(table, result.predictions(name).filter(like="regime_"))
    np.testing.assert_array_equal(table, result.to_frame().filter(like=f"{name} regime_"))


def test_several_taus_give_their_mean(result):
    each = [ahead(result, "taus", SPEC.replace(tau=tau), f"tau{tau}.") for tau in (1, 2)]
    np.testing.assert_allclose(result.probabilities("taus"), np.mean(each, axis=0))


def test_without_durations_they_are_statsmodels_predicted_probabilities():
    result = run(models={"m": quick(HAMILTON)}, horizon=1)
    for target, (_, p) in zip(result.origins.index, result.estimates("m").iterrows(), strict=True):
        stay = [expit(p[f"gamma1[{s}]"] + p.get(f"gamma2[{s}]", 0)) for s in (0, 1)]
        params = [stay[0], 1 - stay[1], *p[["mu[0]", "mu[1]"]], *p[["sigma[0]", "sigma[1]"]] ** 2]
        theirs = MarkovRegression(Y[:target].to_numpy(), 2, switching_variance=True).filter(params)
        expected = theirs.predicted_marginal_probabilities[-1]
        np.testing.assert_allclose(result.probabilities("m").loc[target], expected)


def test_msgarchs_are_those_of_a_plain_filter(result):
    for day, (origin, params) in enumerate(result.estimates("msgarch").iterrows()):
        omega, alpha, beta, stay = (
            params.filter(like=name).to_numpy() for name in ("omega", "alpha", "beta", "stay")
        )
        transition = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
        predicted, variance = np.full(2, 0.5), omega / (1 - alpha - beta)
        for value in Y[:origin]:
            joint = predicted * norm.pdf(value, scale=np.sqrt(variance))
            predicted = joint / joint.sum() @ transition
            variance = omega + alpha * value**2 + beta * variance
        expected = predicted @ transition @ transition
        np.testing.assert_allclose(result.probabilities("msgarch").iloc[day], expected, atol=1e-6)


def test_later_data_change_nothing(result):
    changed = Y.copy()
    changed.iloc[-6:] *= -2
    other = run(changed)
    for name in ("two", "three", "taus", "named", "msgarch"):
        before, after = result.probabilities(name), other.probabilities(name)
        # The first three origins come before the change.
        assert_frame_equal(before[:3], after[:3], check_exact=True)
        assert not before[3:].equals(after[3:])


def test_a_refit_numbers_the_calm_regime_0_however_its_start_was_numbered():
    model = MODELS["two"]
    first = model.estimate(Y.to_numpy(), None, search=True, seed=0)
    swapped = np.reshape(first.maxima[0], (-1, 2))[:, ::-1].ravel().tolist()
    again = model.estimate(Y.to_numpy(), dd.Estimate({}, 0.0, [swapped]), search=False, seed=0)
    assert again.loglik == pytest.approx(first.loglik)
    assert again.params["sigma[0]"] < again.params["sigma[1]"]


def test_a_name_keeps_its_number_where_the_estimates_exchange_theirs():
    spec = HAMILTON.replace(names_by_mean=["bust", "boom"])
    options = {"start": -80, "horizon": 1, "window": 50, "refit_every": 4, "search_every": 20}
    result = run(dd.datasets.gdp(), {"m": spec}, **options)
    names = result.regime_names["m"]
    daily = list(fits(result, "m", spec))
    assert names == daily[0].regime_names and len({fit.regime_names for fit in daily}) == 2

    lower = [int(fit.params["mu[1]"] < fit.params["mu[0]"]) for fit in daily]
    expected = ahead(result, "m", spec)[np.arange(80), lower]
    np.testing.assert_allclose(result.probabilities("m")[names.index("bust")], expected)


@pytest.mark.parametrize("name", ["garch", "mean"])
def test_a_model_without_regimes_has_none(result, name):
    assert "regime_0" not in result.predictions(name)
    with pytest.raises(SpecError, match="These did: 'two', 'three'"):
        result.probabilities(name)


def test_they_are_saved(result, tmp_path):
    result.save(tmp_path / "backtest.nc")
    back = dd.load(tmp_path / "backtest.nc")
    assert_frame_equal(back.to_frame(), result.to_frame(), check_exact=True, check_freq=False)
    assert back.regime_names == result.regime_names == {"named": ("bull", "bear")}


def shortened(folder, to, n_fields, n_lines=None):
    """Copy a checkpoint's first records, with the first fields of each day."""
    entries = list(map(json.loads, (folder / "records.jsonl").read_text().splitlines()))
    for entry in entries:
        for day in entry["record"].get("days", []):
            del day[n_fields:]
    (to / "records.jsonl").write_text("".join(json.dumps(e) + "\n" for e in entries[:n_lines]))
    (to / "settings.json").write_text((folder / "settings.json").read_text())
    return to


@pytest.mark.parametrize("n_fields", [5, 4], ids=["with probabilities", "without"])
def test_a_resumed_run_equals_an_uninterrupted_one(result, folder, tmp_path, n_fields):
    resumed = run(checkpoint=shortened(folder, tmp_path, n_fields, n_lines=-4))
    assert_frame_equal(resumed.to_frame(), result.to_frame(), check_exact=True)


@dataclass
class Mine:
    """Gives the same probabilities every day, and cannot be fitted to windows of some lengths."""

    regimes: object
    fails: tuple[int, ...] = ()
    cannot_predict = None

    def estimate(self, y, previous, *, search, seed):
        if len(y) in self.fails:
            raise RuntimeError("no maximum")
        return dd.Estimate({"a": 1.0}, 0.0)

    def predict(self, y, estimate, horizon, levels):
        assert len(y) != self.cannot_predict
        return dd.Prediction(0, 1, 1, levels, levels, regime_probabilities=self.regimes)


@pytest.mark.parametrize("regimes", [np.array([0.25, 0.75]), {"up": 0.25, "down": 0.75}])
def test_only_a_day_without_a_forecast_has_nan(regimes):
    with pytest.warns(ConvergenceWarning):
        result = run(models={"m": Mine(regimes, fails=(244, 247))}, horizon=1, refit_every=1)
    assert result.failures["fell_back"].tolist() == [False, True]
    np.testing.assert_array_equal(result.probabilities("m"), [[np.nan] * 2] + [[0.25, 0.75]] * 5)
    assert result.regime_names == ({"m": ("up", "down")} if isinstance(regimes, dict) else {})


@pytest.mark.parametrize("regimes", [[0.5, 0.6], [-0.5, 1.5], [np.nan, 1], []])
def test_what_are_not_probabilities_fail_the_window(regimes):
    with pytest.raises(FitError, match="at least 0, and sum to 1"):
        run(models=Mine(regimes))


def test_old_days_that_cannot_be_worked_out_are_nan_with_a_notice(tmp_path, caplog):
    model = Mine([0.25, 0.75])
    run(models={"m": model}, horizon=1, checkpoint=tmp_path)
    model.cannot_predict = 245
    resumed = run(models={"m": model}, horizon=1, checkpoint=shortened(tmp_path, tmp_path, 4))
    assert resumed.probabilities("m")[0].isna().tolist() == [False, True] + [False] * 4
    assert resumed.forecasts["m"].notna().all()
    assert "1 forecast(s) by 'm' without regime probabilities" in caplog.text
