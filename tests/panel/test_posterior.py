"""Sampling a panel, and comparing panels."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import ddms_bayes as dd

pytestmark = pytest.mark.filterwarnings(
    "ignore::ddms_bayes.SamplingWarning", "ignore:Estimated shape parameter"
)

QUICK = {"draws": 100, "tune": 100, "chains": 2, "cores": 1, "progress": False}


@pytest.fixture(scope="module")
def post(countries, spec):
    return dd.Panel(countries, spec=spec).sample(**QUICK)


def test_the_draws_lie_around_the_fit(post, panel_fit):
    table = post.regime_table(0.99)
    estimates = panel_fit.regime_table()["estimate"]
    assert ((table["lower"] < estimates) & (estimates < table["upper"])).all()
    assert post.params["sigma"].std() == pytest.approx(panel_fit.stderr["sigma"], rel=0.35)
    assert post.modes()["loglik"][0] == pytest.approx(panel_fit.loglik - 4, abs=3)
    assert "takes them as independent" in post.summary().findings[0]
    assert post.plot().axes


def test_a_series_is_an_ordinary_posterior_in_its_own_units(countries, spec, post, tmp_path):
    series = post["DE"]
    assert series.params["sigma"].median() == pytest.approx(5, rel=0.15)
    loglik = dd.DDMS(countries["DE"], spec=spec).loglik(series.params.iloc[7])
    assert series.idata["log_likelihood_one_step"]["y"][0, 7].sum() == pytest.approx(loglik)
    pd.testing.assert_frame_equal(post.forecast(1).loc["DE"], series.forecast(1))
    series.save(tmp_path / "one.nc")
    assert "one of a panel of 4" in " ".join(dd.load(tmp_path / "one.nc").notes)


def test_a_left_out_term_is_the_ratio_of_two_likelihoods(countries, spec, post):
    terms = post.idata["log_likelihood"]["y"]
    assert terms.sizes["time"] == countries.count().sum() == az.loo(post.idata).n_data_points
    date = pd.Timestamp("1990-01-01")
    term = terms[1, 3].where((terms["series"] == "JP") & (terms["period"] == date), drop=True)
    params = post["JP"].params.loc[1, 3]
    whole, without = (
        dd.DDMS(y, spec=spec).loglik(params)
        for y in (countries["JP"], countries["JP"].mask(countries.index == date))
    )
    assert term.item() == pytest.approx(whole - without)
    predictive = post.predictive(20)
    np.testing.assert_allclose(
        predictive["observed_data"]["y"][-90:], countries["DE"].dropna(), 1e-6
    )
    assert predictive["posterior_predictive"]["y"][..., -90:].std() == pytest.approx(11, rel=0.2)


def test_panels_are_compared_by_period_and_by_series(countries, spec, post):
    plain = dd.Panel(countries, spec=spec, tau=1).sample(**QUICK)
    by_period = dd.compare({"durations": post, "none": plain})
    assert by_period.loc["durations", "elpd"] == pytest.approx(az.loo(post.idata).elpd, abs=0.1)
    by_series = dd.compare({"durations": post, "none": plain}, by="series")
    logliks = [post[name].idata["log_likelihood_one_step"]["y"].sum("time") for name in post]
    raw = sum(np.log(200) - logsumexp(-loglik) for loglik in logliks)
    assert by_series.loc["durations", "elpd"] == pytest.approx(raw, abs=2)
    one_step = dd.compare({"durations": post, "none": plain}, terms="one-step")
    terms = [post[name].idata["log_likelihood_one_step/y"].to_numpy() for name in post]
    raw = np.sum(np.log(200) - logsumexp(-np.dstack(terms), axis=(0, 1)))
    assert one_step.loc["durations", "elpd"] == pytest.approx(raw, abs=0.5)
    with pytest.raises(dd.SpecError, match=r"only dd\.compare takes"):
        dd.compare_future({"durations": post, "none": plain})
    with pytest.raises(dd.DataError, match="different data"):
        dd.compare({"panel": post, "one": post["US"]})


def test_it_is_saved_and_updated(post, tmp_path):
    post.update({"DE": [3.0]}).save(tmp_path / "post.nc")
    loaded = dd.load(tmp_path / "post.nc")
    assert isinstance(loaded, dd.PanelPosterior)
    assert (loaded.n, loaded.log_evidence) == (post.n + 1, post.log_evidence)
    pd.testing.assert_frame_equal(loaded["DE"].forecast(1), post["DE"].update([3.0]).forecast(1))


def test_it_says_when_its_intervals_are_too_narrow(countries, spec):
    copies = dd.Panel(dict.fromkeys("abcd", countries["DE"]), spec=spec, tau=1)
    with pytest.warns(dd.SamplingWarning, match=r"too narrow.*about 2\.0 times as wide"):
        post = copies.sample(**QUICK)
    assert "too narrow" in " ".join(post["b"].notes)


@pytest.mark.parametrize("own", [["mu"], ["mu", "gamma1"]])
def test_the_evidence_with_own_means_is_that_of_draws_from_the_priors(own):
    """With a shared chain, the priors keep only the draws in which both series rank alike."""
    spec = dd.Spec(tau=1, link="logit", mean="switching", scale="constant")
    table = {"a": [-1.2, -0.8, 1.1, 0.7, 1.3, 0.9, -1.0], "b": [0.4, 1.5, 1.0, -0.9, -1.4, 0.2]}
    table = {name: 2 * values for name, values in table.items()}
    priors = {"mu": {"dist": "Normal", "mu": 0, "sigma": 1}}
    panel = dd.Panel(table, spec=spec, own=own, standardise=False)
    post = panel.sample(priors=priors, fixed={"sigma": 1}, **QUICK)

    rng = np.random.default_rng(0)
    mu = rng.normal(size=(200_000, 2, 2))
    stay = rng.beta(2, 1, (200_000, 2 if "gamma1" in own else 1, 2)) + 0 * mu
    likelihood = 1.0
    for k, y in enumerate(table.values()):
        leave = 1 - stay[:, k]
        mass = leave[:, ::-1] / leave.sum(axis=1, keepdims=True)
        for value in y:
            mass = mass * np.exp(-((value - mu[:, k]) ** 2) / 2) / np.sqrt(2 * np.pi)
            mass = mass * stay[:, k] + (mass * leave)[:, ::-1]
        likelihood = likelihood * mass.sum(axis=1)
    is_kept = (np.diff(mu).prod(axis=(1, 2)) > 0) | ("gamma1" in own)
    assert post.log_evidence == pytest.approx(np.log(likelihood[is_kept].mean()), abs=0.06)
    assert (post["b"].params["mu[0]"] < post["b"].params["mu[1]"]).mean() > 0.95


@pytest.mark.slow
def test_tau_is_sampled_with_own_parameters(countries, spec):
    post = dd.Panel(countries, spec=spec, tau="auto", own=["gamma1"]).sample(**QUICK)
    assert post.tau_probabilities()["posterior"][1] < 0.05
    assert post["JP"].tau_probabilities().equals(post.tau_probabilities())
    assert post.summary().tables["Own parameters"].shape == (4, 2)
    assert post.duration_verdict(progress=False).matters
