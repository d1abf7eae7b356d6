import json

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.errors import SpecError
from ddms_bayes.specification import model_priors as module
from ddms_bayes.terms.assembly import terms_of

BETA = {"dist": "Beta", "alpha": 3, "beta": 1}
TERMS = terms_of(dd.Spec(mean="switching"))


def check_priors(priors):
    return module.check_priors(priors, TERMS)


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        (pm.Gamma.dist(2, 4), stats.gamma(2, scale=1 / 4)),
        (pm.Gamma.dist(mu=1, sigma=0.5), stats.gamma(4, scale=1 / 4)),
        (pm.Exponential.dist(3), stats.expon(scale=1 / 3)),
        (pm.HalfNormal.dist(2), stats.halfnorm(scale=2)),
        (pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
        (pm.LogNormal.dist(0.5, 2), stats.lognorm(2, scale=np.exp(0.5))),
        (pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
        (pm.Weibull.dist(2, 3), stats.weibull_min(2, scale=3)),
        (pm.Uniform.dist(0.1, 4), stats.uniform(0.1, 3.9)),
        (pm.StudentT.dist(4, mu=1, sigma=2), stats.t(4, 1, 2)),
        (pm.Cauchy.dist(1, 2), stats.cauchy(1, 2)),
        (pm.Laplace.dist(1, 2), stats.laplace(1, 2)),
        (pm.Beta.dist(2, 3), stats.beta(2, 3)),
        ({"dist": "Gamma", "mu": 1, "sigma": 0.5}, stats.gamma(4, scale=1 / 4)),
    ],
)
def test_a_prior_keeps_its_density_through_plain_values(given, reference):
    plain = json.loads(json.dumps(check_priors({"lam": given})["lam"].to_dict()))
    x = np.array([0.2, 0.5, 0.9])
    prior = check_priors({"lam": plain})["lam"]
    np.testing.assert_allclose(prior.log_density(x), reference.logpdf(x), rtol=1e-6)


def test_a_prior_is_cut_to_its_range_and_to_its_own_limits():
    prior = check_priors({"lam": {"dist": "Normal", "mu": 1, "sigma": 2, "upper": 3}})["lam"]
    draws = prior.draw((4000,), np.random.default_rng(0))
    assert stats.kstest(draws, stats.truncnorm(-0.5, 1, 1, 2).cdf).pvalue > 0.01


def test_arguments_may_differ_by_regime():
    prior = check_priors({"stay": BETA | {"alpha": [9, 1]}})["stay_last"]
    means = prior.draw((4000, 2), np.random.default_rng(0)).mean(axis=0)
    np.testing.assert_allclose(means, [0.9, 0.5], atol=0.02)


def test_a_prior_for_one_end_wins_in_any_order():
    priors = check_priors({"stay_first": BETA | {"alpha": 7}, "stay": BETA})
    assert {k: p.to_dict()["alpha"] for k, p in priors.items()} == {"stay_first": 7, "stay_last": 3}


def test_the_defaults_follow_the_units_of_the_data():
    y = np.array([[-1.9], [2.1]])
    percent, fraction = (
        module.Priors(TERMS, x, None, TERMS.unidentified).by_parameter for x in (y, y / 100)
    )
    for name, factor in {"mu": 100, "omega": 100, "zeta": 100, "lam": 1}.items():
        a, b = (p[name].draw((50,), np.random.default_rng(0)) for p in (percent, fraction))
        np.testing.assert_allclose(a, factor * b)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("flat", "priors must be 'default', or a mapping"),
        ({"lamb": BETA}, "Unknown key 'lamb' in priors. Did you mean 'lam'"),
        ({"gamma1": BETA}, "no prior on 'gamma1'.*'stay'"),
        ({"sigma": BETA}, "no prior on 'sigma'.*'sd'"),
        ({"lam": 1.0}, "priors.lam must name a distribution"),
        ({"lam": {"dist": "Flat"}}, "priors.lam.dist must be one of"),
        ({"lam": BETA | {"alfa": 1}}, "Unknown key 'alfa' in priors.lam"),
        ({"lam": BETA | {"alpha": "3"}}, "priors.lam.alpha must be a finite number;"),
        ({"lam": BETA | {"alpha": [1, 2]}}, "priors.lam.alpha must be a finite number;"),
        ({"stay": BETA | {"alpha": [1, 2, 3]}}, "priors.stay.alpha .* one for each regime"),
        ({"stay": BETA | {"alpha": np.nan}}, "priors.stay.alpha must be a finite"),
        ({"stay": BETA | {"alpha": -1}}, "priors.stay is not a valid Beta"),
        ({"mu": {"dist": "Normal", "sigma": 0}}, "priors.mu is not a valid Normal"),
        ({"lam": {"dist": "Gamma", "alpha": 2}}, "priors.lam is not a valid Gamma"),
        ({"lam": {"dist": "Exponential", "lam": 0}}, "priors.lam"),
        ({"lam": {"dist": "Uniform", "lower": 0}}, "needs lower and upper"),
        ({"nu": BETA}, "priors.nu has next to no probability"),
        ({"lam": pm.Poisson.dist(2)}, "pm.Model of your own"),
        ({"lam": pm.LogNormal.dist(pm.Normal.dist())}, "with numbers as arguments"),
    ],
)
def test_a_bad_prior_is_named(priors, message):
    with pytest.raises(SpecError, match=message):
        check_priors(priors)
