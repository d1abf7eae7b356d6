"""The published switching models: their likelihoods, their maxima and their tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy.special import logit
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

import ddms_bayes as dd

MODELS = Path(__file__).parents[2] / "models"
HAMILTON = {"tau": 1, "link": "logit", "mean": "switching", "scale": "constant"}
NAMES = [
    "hamilton_ar4",
    "gnp_switching_ar1",
    "gnp_switching_ar2",
    "gnp_switching_ar1_tvtp",
    "filardo_tvtp",
    "fedfunds_const",
    "fedfunds_lag",
    "fedfunds_regressors",
    "fedfunds_regressors_3",
    "abs_returns_lag_variance",
    "kns_3_variances",
]


def peer_model(folder, name):
    known = json.loads((folder / "macro" / "peer_reference.json").read_text())["models"][name]
    d = pd.read_csv(folder / "macro" / known["data"], index_col=0)
    y = d.iloc[:, 0]
    if name.startswith("gnp"):
        options = {"order": 1 + ("ar2" in name), "switching_ar": True}
        options |= {"exog_tvtp": d["recession"]} if "tvtp" in name else {}
    elif name == "filardo_tvtp":
        y, options = y[1:], {"order": 4, "exog_tvtp": d["dmdlleading"].shift()}
    elif name.startswith("fedfunds_regressors"):
        y, options = y[4:], {"exog": d.assign(fedfunds=y.shift()), "k_regimes": 2 + ("3" in name)}
    elif "lag" in name:
        scale = "switching" if "variance" in name else "constant"
        y, options = y[1:], {"exog": y.shift(), "scale": scale}
    elif name.startswith("kns"):
        y, options = (
            y[:732] - y[:732].mean(),
            {"k_regimes": 3, "mean": "zero", "scale": "switching"},
        )
    else:
        options = {"order": 4 * (name == "hamilton_ar4")}
    return dd.DDMS(y, **HAMILTON | options), known


def our_params(theirs, k):
    def table(prefix):
        return np.array([x for name, x in theirs.items() if name.startswith(prefix)])

    params = {"mu": table("const"), "beta": table("x").reshape(-1, k), "phi": table("ar.")}
    params |= {"sigma": np.sqrt(table("sigma2")), "gamma2": np.zeros(k)}
    if "p[0->0].tvtp0" in theirs:
        params["gamma1"], params["delta"] = table("p[").reshape(2, 2) * [1, -1]
    else:
        matrix = table("p[").reshape(-1, k)
        matrix = np.vstack([matrix, np.maximum(1 - matrix.sum(axis=0), 0)]).T
        others = matrix[~np.eye(k, dtype=bool)].reshape(k, -1)
        params["gamma1"] = logit(np.maximum(np.diag(matrix), 1e-14))
        params["successor"] = (others / others.sum(axis=1, keepdims=True)).T[:-1]
    return {name: value for name, value in params.items() if value.size}


@pytest.mark.parametrize("name", NAMES)
def test_each_published_likelihood_is_reproduced(shared_data, name):
    model, known = peer_model(shared_data, name)
    fixed = model.fix(our_params(known["params"], model.spec.k_regimes))
    assert fixed.n == known["n_terms"]
    assert model.loglik(fixed.params) == pytest.approx(known["loglik_statsmodels"], abs=1e-5)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 5))]
)
@pytest.mark.parametrize("name", [name for name in NAMES if name != "gnp_switching_ar1_tvtp"])
def test_each_published_maximum_is_reached(shared_data, name, seed):
    model, known = peer_model(shared_data, name)
    fit, best = model.fit(seed), known.get("best_found", {}).get("loglik", known["loglik_source"])
    assert fit.converged and fit.regular and fit.loglik > best - 1e-3


def test_a_covariate_that_separates_the_transitions_is_named(shared_data):
    with pytest.warns(dd.ConvergenceWarning, match="'recession' of exog_tvtp separates"):
        peer_model(shared_data, "gnp_switching_ar1_tvtp")[0].fit()


def test_durland_and_mccurdy_beside_hamilton(shared_data):
    y = pd.read_csv(shared_data / "macro" / "gnp_hamilton.csv", index_col=0)["growth_pct"]
    model = dd.DDMS(y, spec=dd.Spec.from_toml(MODELS / "durland_mccurdy.toml"))
    fit, plain = model.fit(), model.fit(fixed={"gamma2": 0})
    assert (fit.loglik, plain.loglik) == pytest.approx((-176.2405, -181.2634), abs=1e-4)
    assert fit.duration_test()[:3] == pytest.approx((10.05, np.exp(-10.046 / 2), 2), abs=0.005)
    assert plain.aic == pytest.approx(2 * 9 - 2 * plain.loglik)
    with pytest.raises(dd.SpecError, match="no dependence on duration to test"):
        plain.duration_test()


def test_hamiltons_model_of_later_data_is_at_least_statsmodels():
    y = dd.datasets.gdp()
    fit = dd.DDMS(y, spec=dd.Spec.from_toml(MODELS / "hamilton.toml")).fit()
    peer = MarkovAutoregression(y.to_numpy(), 2, order=4, switching_ar=False)
    stay, p = fit.stay_probabilities().loc[1], fit.params
    at = [stay[0], 1 - stay[1], *p[:2], p["sigma"] ** 2, *p[2:6]]
    assert fit.loglik == pytest.approx(peer.loglike(np.array(at)), abs=1e-8)
    assert fit.loglik > peer.fit(cov_type="none").llf - 1e-4


@pytest.mark.parametrize(
    ("dist", "theirs"), [("normal", "normal"), ("t", "t"), ("skew-t", "skewt")]
)
@pytest.mark.parametrize("garch", ["garch", "gjr"])
def test_one_regime_with_a_factor_is_archs_model(sp500, garch, dist, theirs):
    fit = dd.DDMS(
        sp500, k_regimes=1, mean="constant", scale="constant", garch=garch, dist=dist
    ).fit()
    p, weights = fit.params, fit.params.filter(like="garch")
    peer = arch_model(sp500.to_numpy(), o=int(garch == "gjr"), dist=theirs)
    omega = p["sigma"] ** 2 * (1 - weights.sum() + p.get("garch_asymmetry", 0) / 2)
    errors, variances = sp500.to_numpy() - p["mu"], np.empty(len(sp500))
    # From a backcast at the long-run variance, arch's first variance is that too.
    bounds = np.tile([0, np.inf], (len(errors), 1))
    peer.volatility.compute_variance(
        np.r_[omega, weights], errors, variances, p["sigma"] ** 2, bounds
    )
    np.testing.assert_allclose(fit.volatility() ** 2, variances, rtol=1e-10)
    shape = p.filter(["nu", "skew"]).to_numpy()
    assert fit.loglik == pytest.approx(peer.distribution.loglikelihood(shape, errors, variances))
    assert fit.loglik == pytest.approx(peer.fit(disp="off").loglikelihood, abs=1.5)


def fit_with_slope(gamma1, gamma2):
    spec = dd.Spec(6, "logit", scale="switching")
    truth = {"sigma": [0.3, 3], "gamma1": [gamma1] * 2, "gamma2": [gamma2] * 2}
    return dd.DDMS(dd.simulate(spec, truth, 200)["y"], spec=spec).fit(search={"starts": 8})


def test_the_bootstrap_finds_strong_duration_dependence():
    fit = fit_with_slope(8, -1.6)
    assert fit.duration_test(19, workers=1).pvalue == 1 / 20
    assert fit.duration_test().pvalue < 1e-6


def test_the_bootstrap_counts_the_ratios_of_series_from_the_null():
    fit = fit_with_slope(2.0, 0)
    null = dd.DDMS(fit.y, 1, spec=fit.spec).fit()

    def highest_loglik(spec, y):
        return dd.DDMSForecaster(spec).estimate(y.to_numpy(), None, search=True, seed=1).loglik

    gains = []
    for rng in np.random.default_rng(0).spawn(19):
        y = dd.simulate(null.spec, null.params, 200, seed=rng)["y"]
        gains.append(highest_loglik(fit.spec, y) - highest_loglik(null.spec, y))
    n_as_large = sum(gain >= fit.loglik - null.loglik for gain in gains)

    assert 0 < n_as_large < 19
    assert fit.duration_test(19, seed=0, workers=1).pvalue == (n_as_large + 1) / 20
