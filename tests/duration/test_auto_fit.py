"""A fit with tau="auto"."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import ddms_bayes as dd
from ddms_bayes.cli import main
from ddms_bayes.mle.inference.tau_profile import describe_tau, tau_interval, tau_weights


@pytest.fixture(scope="module")
def set_fits(auto_model):
    models = {tau: dd.DDMS(auto_model.y, tau, spec=auto_model.spec) for tau in range(1, 11)}
    return {tau: model.fit(search={"starts": 24}, progress=False) for tau, model in models.items()}


def test_the_profile_is_that_of_separate_fits(auto_fit, set_fits):
    logliks = [fit.loglik for fit in set_fits.values()]
    profile = auto_fit.tau_profile()
    assert profile.index.tolist() == list(set_fits)
    assert profile["loglik"].tolist() == pytest.approx(logliks, abs=0.01)
    assert profile["weight"].tolist() == pytest.approx(softmax(logliks), abs=0.01)

    best = set_fits[profile["loglik"].idxmax()]
    assert auto_fit.spec == best.spec
    assert auto_fit.params.tolist() == pytest.approx(best.params.tolist(), abs=0.01)
    assert auto_fit.aic == pytest.approx(best.aic + 2)
    assert auto_fit.bic == pytest.approx(best.bic + np.log(600))

    lowest, highest = auto_fit.tau_interval()
    assert lowest <= 4 <= highest < 10
    assert f"conditional on tau = {best.spec.tau}" in " ".join(auto_fit.summary().notes)


def test_averages_are_those_of_separate_fits(auto_fit, set_fits):
    weights = auto_fit.tau_profile()["weight"]
    averaged = auto_fit.averaged()

    def mixed(result_of):
        return sum(weights[tau] * result_of(fit) for tau, fit in set_fits.items())

    filtered = mixed(lambda fit: fit.probabilities("filtered"))
    assert np.allclose(averaged.probabilities("filtered"), filtered, atol=1e-3)

    ahead = averaged.forecast(1).iloc[0]
    mean = mixed(lambda fit: fit.forecast(1)["mean"].item())
    square = mixed(lambda fit: fit.forecast(1).eval("variance + mean**2").item())
    assert (ahead["mean"], ahead["variance"]) == pytest.approx((mean, square - mean**2), rel=1e-3)

    # The next period's volatility is the same whether it is forecast or filtered.
    assert auto_fit.update(0.0).averaged().volatility().iloc[-1] ** 2 == pytest.approx(
        ahead["variance"]
    )
    assert averaged.simulate(2, 3).shape == (2, 3)
    assert averaged.plot().axes and auto_fit.plot_tau_profile().axes


def test_it_is_saved_pickled_and_updated_whole(auto_fit, tmp_path):
    auto_fit.update([1.0, 2.0]).save(tmp_path / "fit.nc")
    for other in (dd.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(auto_fit))):
        pd.testing.assert_frame_equal(other.tau_profile(), auto_fit.tau_profile())
        pd.testing.assert_frame_equal(
            other.averaged().stay_probabilities(), auto_fit.averaged().stay_probabilities()
        )


def test_the_range_widens_unless_it_was_set(monkeypatch):
    monkeypatch.setattr("ddms_bayes.specification.model.LONGEST_DEFAULT_TAU", 4)
    spec = dd.Spec(7, "logit", "duration", "constant")
    params = {"mu": [-2, 2], "psi": [-1, 1], "sigma": 1, "gamma1": [2, 2], "gamma2": [0, 0]}
    y = dd.simulate(spec, params, 300)["y"]

    widened = dd.DDMS(y, "auto", spec=spec).fit(progress=False)
    assert widened.spec.tau == 7 and widened.tau_interval() == (7, 7)
    limited = dd.DDMS(y, "auto", spec=spec, tau_range=(2, 4)).fit(progress=False)
    assert limited.spec.tau == 4 and limited.tau_interval().highest == np.inf


def test_intervals_and_weights_allow_for_skipped_and_failed_taus():
    loglik = pd.Series([-9.0, np.nan, -3.6, 0.0, -3.7, -9.0], [1, 2, 3, 4, 8, 12])
    assert tau_interval(loglik, 0.95) == (2, 7)
    assert tau_weights(0 * loglik).tolist() == pytest.approx(np.array([1, 0, 1, 2.5, 4, 2.5]) / 11)
    assert "next to nothing" in describe_tau(0 * loglik, 1, 0.95)
    assert "next to nothing" not in describe_tau(loglik, 4, 0.95)


def test_what_needs_an_estimate_or_a_number_says_so(auto_model, set_fits):
    for call in (set_fits[2].tau_profile, set_fits[2].tau_interval, set_fits[2].averaged):
        with pytest.raises(dd.SpecError, match="tau='auto'"):
            call()
    with pytest.raises(dd.SpecError, match="To hold tau"):
        auto_model.fit(fixed={"tau": 3})
    with pytest.raises(dd.SpecError, match="To hold tau"):
        auto_model.to_pymc(fixed={"tau": 3})


def test_the_posterior_mode_is_at_the_estimated_tau(auto_model, auto_fit):
    mode = auto_model.fit(priors="default", progress=False)
    assert (mode.method, mode.converged, mode.spec) == ("map", True, auto_fit.spec)


def test_a_backtest_forecasts_as_the_fit_of_its_window(auto_model, auto_fit):
    y = pd.concat([auto_model.y, pd.Series([1.0, 2.0], [600, 601])])
    result = dd.backtest(y, {"auto": auto_model.spec}, start=-2, workers=1, progress=False)
    assert result.failures.empty
    assert result.forecasts["auto"].iloc[0] == pytest.approx(
        auto_fit.forecast(1)["variance"].item(), rel=1e-3
    )


def test_the_command_gives_the_profile_and_the_verdict(auto_fit, tmp_path, capsys):
    auto_fit.y.to_csv(tmp_path / "y.csv", index=False)
    model = "--tau auto --tau-range 1 6 --link logit --mean switching --scale switching"
    arguments = ["fit", str(tmp_path / "y.csv"), "--kind", "returns", "--units", "percent"]
    with pytest.MonkeyPatch.context() as patch:
        verdict = dd.Fit.duration_verdict
        patch.setattr(dd.Fit, "duration_verdict", lambda fit, seed: verdict(fit, bootstrap=19))
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, *model.split(), "--verdict", "--json"])

    printed = json.loads(capsys.readouterr().out)
    assert printed["spec"]["tau"] == auto_fit.spec.tau and len(printed["tau_profile"]) == 6
    assert printed["verdict"]["matters"] is True and printed["verdict"]["parts"] == ["stay"]
