import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import ddms_bayes as dd
from tests.switching import enumerated_loglik, posterior_of

STAY = np.array([[0.9, 0.4], [0.7, 0.6]])
Y = np.random.default_rng(0).normal(1, 1.4, (24, 5))
Y[0, 3:] = np.nan
GRID = np.linspace(-1, 1, 41)

# ArviZ cautions against tables of so few terms.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:arviz")


def loglik(y, mu, sd):
    return enumerated_loglik(stats.norm.pdf(y[:, None], [mu, mu + 2], sd), STAY)


def exact(sd, y=Y):
    """Draws from a grid's posterior, its evidence, and each series' log-likelihood on the grid."""
    by_series = np.array([[loglik(series, mu, sd) for series in y] for mu in GRID])
    log_joint = by_series.sum(axis=1) + stats.norm.logpdf(GRID)
    evidence = logsumexp(log_joint) + np.log(GRID[1] - GRID[0])
    with pm.Model() as model:
        mu = pm.Normal("mu")
        parts = [pm.Normal.dist(mu, sd), pm.Normal.dist(mu + 2, sd)]
        dd.RegimeSwitching("y", parts, STAY, observed=y)
    mass = softmax(log_joint)
    quantiles = np.interp((np.arange(200) + 0.5) / 200, mass.cumsum() - mass / 2, GRID)
    idata = posterior_of(mu=np.random.default_rng(1).permutation(quantiles))
    idata["sample_stats"] = idata["posterior"].to_dataset().rename(mu="lp")
    idata["sample_stats"].attrs.update(log_evidence=evidence, log_evidence_se=0.0)
    return dd.Regimes(idata, model), log_joint, by_series


@pytest.fixture(scope="module")
def models():
    return {sd: exact(sd) for sd in (1.0, 1.6)}


def test_scores_by_series_equal_those_of_exact_refits(models):
    table = dd.compare({sd: regimes for sd, (regimes, *_) in models.items()}, by="series")
    for sd, (_, log_joint, by_series) in models.items():
        without = logsumexp(log_joint[:, None] - by_series, axis=0)
        assert table.loc[sd, "elpd"] == pytest.approx(
            (logsumexp(log_joint) - without).sum(), abs=0.3
        )
    evidence = [logsumexp(models[sd][1]) for sd in table.index]
    np.testing.assert_allclose(table["probability"], softmax(evidence))


def test_scores_by_period_equal_those_of_exact_refits(models):
    table = dd.compare({sd: regimes for sd, (regimes, *_) in models.items()})
    _, log_joint, by_series = models[1.0]
    near = log_joint > log_joint.max() - 9
    expected = 0
    for series, t in np.argwhere(~np.isnan(Y)):
        y = np.where(np.arange(5) == t, np.nan, Y[series])
        without = (log_joint - by_series[:, series])[near] + [loglik(y, mu, 1) for mu in GRID[near]]
        expected += logsumexp(log_joint) - logsumexp(without)
    assert table.loc[1.0, "elpd"] == pytest.approx(expected, abs=0.3)


def test_models_of_other_data_are_refused(models):
    regimes, *_ = models[1.0]
    with pytest.raises(dd.DataError, match="different data"):
        dd.compare({"all": regimes, "some": exact(1.0, Y[:2])[0]})
    with pytest.raises(dd.SpecError, match=r"only dd\.compare takes"):
        dd.compare_future({"a": regimes, "b": regimes})


@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_a_posterior_scores_as_its_own_draws_in_pymc_do(sp500):
    model = dd.DDMS(sp500.iloc[-100:], 1, "logit", scale="switching")
    post = model.sample(draws=60, tune=60, chains=2, cores=1, progress=False)
    regimes = dd.Regimes(post.idata, model.to_pymc("default"))
    np.testing.assert_allclose(regimes.probabilities(), post.probabilities(), atol=1e-10)
    table = dd.compare({"ours": post, "yours": regimes})
    assert table.loc["ours", "elpd"] == pytest.approx(table.loc["yours", "elpd"], abs=0.02)


@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_past_values_of_y_among_the_covariates_bring_the_one_step_terms():
    y = np.random.default_rng(0).normal(size=120)
    slopes = np.random.default_rng(1).normal(0, 0.09, 400)
    results = {}
    for name, x in {"lagged": np.r_[0, y[:-1]], "other": np.cos(np.arange(120))}.items():
        with pm.Model() as model:
            mean = pm.Normal("slope") * x
            dd.RegimeSwitching("y", [pm.Normal.dist(mean, 1)] * 2, STAY, observed=y)
        results[name] = dd.Regimes(posterior_of(slope=slopes), model)
    table = dd.compare(results)
    assert "one-step" in table.attrs["score"]
    density = stats.norm.pdf(y, slopes[:, None] * np.r_[0, y[:-1]])
    plain = -np.log((1 / density).mean(axis=0)).sum()
    assert table.loc["lagged", "elpd"] == pytest.approx(plain, abs=0.1)
    with pytest.warns(dd.SamplingWarning, match="keep the data's values"):
        results["lagged"].check(draws=1)

    tables = dd.compare_fits(results).tables
    assert tables["Models"].loc["lagged", ["observations", "parameters"]].tolist() == [120, 1]
    assert tables["Rivals' parameters"].loc["slope", "other"] == pytest.approx(slopes.mean())
