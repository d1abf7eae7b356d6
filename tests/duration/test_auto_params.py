"""Values and priors that are given to a model with tau="auto"."""

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd

PARAMS = {"mu": [-0.5, 1.5], "sigma": [8.0, 1.5], "gamma1": [-2.5, -2.0], "gamma2": [0.1, 0.1]}
ON_TAU = {"tau": {"dist": "Uniform", "lower": 1, "upper": 2}}
ON_SD = {"sd": {"dist": "LogNormal", "mu": 0, "sigma": 0.1}}
FEW = {"starts": 8}


@pytest.fixture(scope="module")
def small(auto_model):
    return dd.DDMS(auto_model.y[:200], spec=auto_model.spec, tau_range=(1, 4))


@pytest.mark.parametrize("tau", [2.5, 0, 11, -3, np.nan, np.inf, True, "3", None, [2, 3]])
def test_a_tau_that_the_model_cannot_have_is_refused_everywhere(auto_model, tau):
    def start_at(params):
        auto_model.fit(initial=[params])

    for call in (auto_model.loglik, auto_model.score, auto_model.fix, start_at):
        with pytest.raises(dd.ParameterError, match="tau must be a whole number from 1 to 10"):
            call(PARAMS | {"tau": tau})


@pytest.mark.parametrize("tau", [1, 3.0, np.int64(7), 40])
def test_a_whole_tau_gives_the_model_with_that_tau(auto_model, tau):
    # A fit may widen the default range past 32, so its tau must be taken.
    model = dd.DDMS(auto_model.y, spec=auto_model.spec, tau_range=None)
    plain = dd.DDMS(auto_model.y, int(tau), spec=auto_model.spec)
    params = PARAMS | {"tau": tau}
    assert model.loglik(params) == plain.loglik(PARAMS)
    assert model.score(params).to_dict() == plain.score(PARAMS).to_dict() | {"tau": 0}
    assert model.fix(params).spec == plain.spec


def test_a_model_takes_its_own_fits_params(auto_model, auto_fit):
    params = auto_fit.params
    assert auto_model.loglik(params) == pytest.approx(auto_fit.loglik, abs=1e-8)
    assert auto_model.fix(params).loglik == auto_fit.loglik
    score = auto_model.score(params)
    assert score.index.equals(params.index) and abs(score).max() < 0.01

    # An entry prevails over what the fit remembers.
    params["tau"] = 2
    assert auto_model.fix(params).spec.tau == 2


def test_params_that_have_lost_their_tau_are_told_how_to_add_it(auto_model, auto_fit):
    params = auto_fit.params.to_dict()
    for call in (auto_model.loglik, auto_model.score, auto_model.fix):
        with pytest.raises(dd.ParameterError, match=r"params, 'tau': fit\.spec\.tau"):
            call(params)
    assert auto_model.fix({**params, "tau": auto_fit.spec.tau}).loglik == auto_fit.loglik


@pytest.mark.parametrize("convert", [pd.Series.copy, pd.Series.to_dict])
def test_a_fits_params_lead_a_hopeless_search_to_its_maximum(auto_model, auto_fit, convert):
    # From these starts both regimes are far from the data, and never end.
    hopeless = {"starts": 1, "mean": (50, 51), "first_predictor": (40, 41)}
    hopeless |= {"last_predictor": (40, 41)}
    fit = auto_model.fit(search=hopeless, initial=convert(auto_fit.params), progress=False)
    assert fit.spec == auto_fit.spec
    assert fit.loglik == pytest.approx(auto_fit.loglik, abs=1e-3)


def test_a_remembered_tau_outside_the_range_is_only_a_start(auto_model, auto_fit):
    shorter = dd.DDMS(auto_model.y, spec=auto_model.spec, tau_range=(1, auto_fit.spec.tau - 1))
    with pytest.raises(dd.ParameterError, match="tau"):
        shorter.loglik(auto_fit.params)
    fit = shorter.fit(search=FEW, initial=auto_fit.params, progress=False)
    assert fit.loglik == pytest.approx(auto_fit.tau_profile()["loglik"][fit.spec.tau], abs=0.01)


def test_a_fit_says_that_it_ignores_a_prior_on_tau(small, caplog):
    without = small.fit(priors=ON_SD, search=FEW, progress=False)
    fit = small.fit(priors=ON_SD | ON_TAU, search=FEW, progress=False)
    assert fit.method == "map" and fit.params.equals(without.params)
    assert "only sample() uses it" in caplog.text


def test_a_model_file_and_a_backtest_take_a_prior_on_tau(small):
    files = {
        name: dd.ModelFile(small.spec, priors=priors, method="map", search=dd.Search(**FEW))
        for name, priors in {"with": ON_SD | ON_TAU, "without": ON_SD, "default": {}}.items()
    }
    assert dd.DDMS(small.y, spec=files["with"]).fit(progress=False).method == "map"
    result = dd.backtest(small.y, files, start=-1, workers=1, progress=False)
    variance = result.forecasts.iloc[0]
    assert result.failures.empty
    assert variance["with"] == pytest.approx(variance["without"], rel=1e-4)
    assert variance["with"] != pytest.approx(variance["default"], rel=0.01)


@pytest.mark.parametrize(
    "priors", [{"tau": {"dist": "Uniformm"}}, ON_TAU | {"stay": {"dist": "Betaa"}}, "defaults"]
)
def test_a_mistake_in_the_priors_is_reported_before_the_search(small, monkeypatch, priors):
    monkeypatch.setattr("ddms_bayes.mle.estimate.maximise_over_tau", None)
    with pytest.raises(dd.SpecError, match="priors"):
        small.fit(priors=priors)
    with pytest.raises(dd.SpecError, match="priors"):
        dd.DDMSForecaster(small.spec, priors=priors)
