"""Simulated series for ArviZ, from the priors and from posteriors."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import ddms_bayes as dd
from tests.posteriors import GAPS, SMALL, SPEC, posterior, series
from tests.switching import posterior_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::ddms_bayes.DDMSWarning", "ignore:DataTree.ds is deprecated"
)
TINY = SMALL | {"draws": 20, "tune": 40}
MARKOV = {"tau": 1, "link": "logit", "scale": "switching"}


def test_series_from_the_priors_follow_the_priors_that_are_given():
    model = dd.DDMS(series(), **MARKOV, k_regimes=1)
    tree = model.prior_predictive(500, priors={"sd": pm.LogNormal.dist(3, 0.5)})
    y = tree["prior_predictive/y"]
    assert y.shape == (1, 500, 300 - len(GAPS))
    np.testing.assert_array_equal(tree["observed_data/y"], series().dropna())
    sigma = tree["prior/sigma"].to_numpy().ravel()
    assert stats.kstest(np.log(sigma), stats.norm(3, 0.5).cdf).pvalue > 0.01
    np.testing.assert_allclose(y.std("time")[0], sigma, rtol=0.2)
    az.plot_ppc_dist(tree, group="prior_predictive", num_samples=3)


def test_the_priors_are_the_samplers_with_held_values_and_tau():
    model = dd.DDMS(series(), spec=SPEC)
    prior = model.prior_predictive(1000)["prior"]
    for name in ("lam", "sigma", "gamma1"):
        ours, samplers = (np.ravel(each[name]) for each in (prior, posterior().idata["prior"]))
        assert stats.ks_2samp(ours, samplers).pvalue > 0.001
    assert model.prior_predictive(3).identical(model.prior_predictive(3))
    assert "lam" not in model.prior_predictive(3, fixed={"lam": 1})["prior"]
    taus = dd.DDMS(series(), "auto", tau_range=(1, 3)).prior_predictive(60)["prior/tau"]
    assert set(np.ravel(taus)) == {1, 2, 3}
    with pytest.raises(dd.SpecError, match="draws"):
        model.prior_predictive(0)


def test_each_series_comes_with_its_own_draw_and_terms():
    post = posterior()
    for one_step, group in [(False, "log_likelihood"), (True, "log_likelihood_one_step")]:
        tree = post.predictive(4, one_step=one_step)
        np.testing.assert_array_equal(tree["posterior/lam"][0], post.params["lam"][::100])
        terms = post.idata[group]["y"].to_numpy().reshape(400, -1)
        np.testing.assert_allclose(tree["log_likelihood/y"][0], terms[::100])


def test_loo_pit_one_step_ahead_is_the_exact_pit():
    post = posterior()
    simulated = az.loo_pit(post.predictive(400, one_step=True))["y"]
    assert abs(simulated - post.pit().dropna().to_numpy()).mean() < 0.025
    assert abs(az.loo_pit(post.predictive(400))["y"] - simulated).mean() > 0.04


def assert_arviz_reads(tree, n):
    pit = az.loo_pit(tree)
    assert pit["y"].size == n and 0 <= pit["y"].min() < pit["y"].max() < 1 + 1e-12
    az.plot_ppc_dist(tree, num_samples=3)
    az.plot_ppc_tstat(tree, t_stat="std")
    az.plot_loo_pit(tree)


def test_arviz_reads_a_panel_with_gaps():
    table = pd.DataFrame({"a": series()[:100], "b": 50 * series()[60:150]})
    post = dd.Panel(table, **MARKOV).sample(**SMALL)
    tree = post.predictive(100, one_step=True)
    assert_arviz_reads(tree, table.count().sum())
    sd = tree["posterior_predictive/y"].groupby("series").std(...)
    np.testing.assert_allclose(sd, table.std(), rtol=0.25)
    skewness = np.mean([stats.skew(table[name].dropna()) for name in table])
    assert post.check().loc["skewness", "observed"] == pytest.approx(skewness, abs=1e-6)


def test_a_gjr_model_has_one_step_terms_for_arviz():
    post = dd.DDMS(series()[50:130], **MARKOV, garch="gjr").sample(**TINY)
    tree = post.predictive()
    terms = post.idata["log_likelihood_one_step/y"].to_numpy()
    np.testing.assert_allclose(tree["log_likelihood/y"][0], terms.reshape(40, -1))
    assert np.isfinite(az.loo_pit(tree)["y"]).all()


def own_counts(y, x):
    with pm.Model() as model:
        slope = pm.Normal("slope")
        parts = [pm.Poisson.dist(rate * pm.math.exp(slope * x)) for rate in (2, 20)]
        dd.RegimeSwitching("y", parts, [[0.9, 0.7]], observed=y)
    return dd.Regimes(posterior_of(slope=np.linspace(-0.001, 0.001, 200)), model)


def test_your_own_panel_is_simulated_whatever_fills_its_gaps():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.repeat([[2, 20, 2, 2] * 2] * 2, 10, axis=1)).astype(float)
    y[0, 60:] = y[1, 5] = np.nan
    regimes = own_counts(y, x=np.where(np.isnan(y), np.nan, 1.0))

    tree = regimes.predictive()
    assert_arviz_reads(tree, 139)
    new = tree["posterior_predictive/y"]
    assert new.mean() == pytest.approx(0.75 * 2 + 0.25 * 20, rel=0.05)
    # The regime of the period before is all but known.
    ahead = regimes.predictive(one_step=True)["posterior_predictive/y"].mean(("chain", "draw"))
    assert ahead[1:10].mean() == pytest.approx(0.9 * 2 + 0.1 * 20, rel=0.1)
    assert ahead[11:20].mean() == pytest.approx(0.3 * 2 + 0.7 * 20, rel=0.1)

    row = regimes.check().loc["autocorrelation, lag 1"]
    # The chain's is 0.6, and the regimes explain nine tenths of the variance.
    assert 0 < row["lower"] < 0.54 < row["upper"] < 0.8


def test_each_of_several_variables_has_its_own_gaps_and_statistics():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"])
    table["b"] = table["b"] ** 3
    table.loc[3, "a"] = np.nan
    with pm.Model() as model:
        sd = pm.HalfNormal("sd")
        parts = [[pm.Normal.dist(0, sd), pm.Normal.dist(0, k * sd)] for k in (3, 4)]
        dd.RegimeSwitching("y", parts, [[0.9, 0.9]], observed=table)
    regimes = dd.Regimes(posterior_of(sd=np.linspace(0.9, 1.1, 50)), model)
    sizes = {name: pit.size for name, pit in az.loo_pit(regimes.predictive()).items()}
    assert sizes == {"y[a]": 199, "y[b]": 200}
    flagged = regimes.check()["flagged"]
    assert flagged["b: kurtosis"] and not flagged["a: kurtosis"]


def test_a_ddms_distribution_is_checked_as_a_fit_is():
    y = series()[50:150]
    values = {"gamma1": [2, 1], "gamma2": [0, 0], "garch_alpha": 0.1, "garch_beta": 0.8}
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma", shape=2)
        dd.DDMSDistribution("y", tau=1, link="logit", sigma=sigma, **values, observed=y)
    regimes = dd.Regimes(posterior_of(sigma=[[0.5, 2.0]] * 100), model)
    fit = dd.DDMS(y, **MARKOV, garch="garch").fix({"sigma": [0.5, 2.0], **values})
    ours = regimes.check()
    theirs = fit.check().loc[ours.index]
    np.testing.assert_allclose(ours["observed"], theirs["observed"])
    np.testing.assert_allclose(ours["pvalue"], theirs["pvalue"], atol=0.12)

    tree = regimes.predictive(one_step=True)
    assert tree["log_likelihood/y"][0, 0].sum() == pytest.approx(fit.loglik)
    standardised = tree["posterior_predictive/y"].to_numpy() / fit.volatility().to_numpy()
    assert standardised.std() == pytest.approx(1, abs=0.05)


def test_pymcs_names_for_the_seed_and_the_progress_bar(capfd):
    model = dd.DDMS(series()[50:130], **MARKOV)
    size = {"draws": 20, "tune": 40, "chains": 2, "cores": 1}
    ours = model.sample(**size, seed=7, progress=False)
    capfd.readouterr()
    theirs = model.sample(**size, random_seed=7, progressbar=False)
    assert capfd.readouterr() == ("", "")
    pd.testing.assert_frame_equal(ours.params, theirs.params)
    assert model.sample(**TINY, random_seed=[1, 2]).run.seed not in (0, 7)
    for sample in (model.sample, lambda **options: dd.sample(pm.Model(), **options)):
        with pytest.raises(dd.SpecError, match="two names of one option"):
            sample(seed=1, random_seed=2)
