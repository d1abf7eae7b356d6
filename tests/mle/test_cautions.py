"""Quiet regimes are found, and what would mislead is said."""

import warnings

import arch.data.frenchdata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddms_bayes as dd
from tests.posteriors import SMALL, draw_posterior

STATE = np.cumsum(np.random.default_rng(0).random(400) > 0.97) % 2
LEVELS = 50 * STATE + np.random.default_rng(1).normal(size=400)
PEG = np.random.default_rng(2).normal(size=600) * np.repeat([0.01, 1], 300)
PLAIN = {"tau": 1, "mean": "switching"}


def test_levels_far_apart_and_a_peg_reach_statsmodels_maxima():
    levels = dd.DDMS(LEVELS, scale="constant", **PLAIN).fit()
    assert levels.converged and levels.loglik == pytest.approx(-599.62, abs=0.005)
    assert dd.DDMS(PEG, tau=1, scale="switching").fit().loglik == pytest.approx(523.29, abs=0.005)
    assert dd.DDMS(PEG, dist="t").fit(search={"starts": 20}).loglik > 523.28


def test_years_of_rates_near_zero_are_a_regime():
    y = arch.data.frenchdata.load()["RF"].to_numpy()[-240:]
    with pytest.warns(dd.DataWarning, match="exactly zero"):
        model = dd.DDMS(y, scale="switching", **PLAIN)
    assert model.fit().loglik == pytest.approx(408.42, abs=0.005)
    floored = model.fit(search={"sd_floor": 0.05})
    assert floored.loglik == pytest.approx(299.02, abs=0.005)
    assert any(
        "higher were rejected for a standard deviation below sd_floor" in x for x in floored.notes
    )


def test_the_posterior_finds_a_quiet_regime_too():
    post = draw_posterior(dd.DDMS(LEVELS, scale="constant", **PLAIN), **SMALL)
    assert post.params["sigma"].mean() == pytest.approx(0.908, abs=0.02)
    assert post.run.cautions == []


@pytest.mark.filterwarnings("ignore::ddms_bayes.DDMSWarning")
@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 3, 30, 300, 1000]),
    st.sampled_from([1, 3, 30, 300, 1000]),
)
def test_no_fit_is_below_the_likelihood_of_the_truth(seed, gap, ratio):
    spec = dd.Spec(1, "logit", "switching", "switching")
    truth = {"mu": [0, gap], "sigma": [1, ratio], "gamma1": [3, 2.5], "gamma2": [0, 0]}
    model = dd.DDMS(dd.simulate(spec, truth, 300, seed)["y"], spec=spec)
    assert model.fit().loglik > model.loglik(truth)


def test_many_zeros_are_counted_and_an_empty_regime_is_a_failure(sp500):
    with pytest.warns(dd.DataWarning, match=r"340 of y's 1,089 values .* y\[y != 0\]"):
        model = dd.DDMS(sp500[-750:].asfreq("D", fill_value=0))
    with pytest.warns(dd.ConvergenceWarning, match="failed.*340 of y's"):
        assert not model.fit().converged


def test_one_enormous_value_is_named(sp500):
    y = sp500[-750:].mask(sp500.index[-750:] == "2017-03-20", -230.0)
    with pytest.warns(dd.DataWarning, match="-230 at 2017-03-20.*dist='t'"):
        dd.DDMS(y)
    with pytest.warns(dd.DataWarning, match="-230 at 2017-03-20"):
        dd.backtest(y[:320], [dd.Spec(1)], start=-1, workers=1)


def test_a_mean_far_from_zero_is_named_and_the_fit_is_no_plain_success():
    with pytest.warns(dd.DataWarning, match="mean of 9.96.*mean='constant'"):
        model = dd.DDMS(10 + np.random.default_rng(0).normal(size=300))
    with pytest.warns(dd.ConvergenceWarning, match="empty|identical"):
        assert "identical regimes" in model.fit().flags


def test_ordinary_returns_raise_nothing(shared_data):
    series = [pd.read_csv(path)["return"] for path in (shared_data / "realized").glob("*.csv")]
    series.append(dd.read_returns(shared_data / "sp500_1990_2022.csv"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        windows = [
            y[k : k + n] for y in series for n in (250, 1000) for k in range(0, len(y) - n, 250)
        ]
        assert len([dd.DDMS(y.to_numpy()) for y in [*series, *windows]]) > 300


def test_a_flat_direction_leaves_the_other_standard_errors(shared_data):
    y = dd.read_returns(shared_data / "us_gnp_growth.csv", kind="returns", units="percent")
    model = dd.DDMS(y, 9, "logit", "switching", "constant")
    fit = model.fit()
    flat = fit.stderr.index[fit.stderr.isna()]
    assert len(flat) and flat.str.startswith("gamma").all()
    held = model.fit(fixed=fit.params[flat].filter(like="gamma2"), initial=fit.params)
    np.testing.assert_allclose(fit.stderr[:3], held.stderr[:3], rtol=0.05)


def test_the_profile_has_no_notch(shared_data):
    profile = dd.DDMS(pd.read_csv(shared_data / "realized" / "dax.csv")["return"]).fit().profile()
    assert profile[6] > -8659.255


@pytest.mark.slow
def test_daily_refits_never_leave_aranda_ordaz_below_the_logit(paper_sample):
    models = {"ao": dd.Spec(), "logit": dd.Spec(link="logit")}
    bt = dd.backtest(paper_sample, models, start="2018-04-02")
    assert (bt.estimates("ao")["loglik"] - bt.estimates("logit")["loglik"]).min() > -1e-4
