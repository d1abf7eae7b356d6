"""`stay_from_spells` with distributions made of others, and with long tables."""

import tracemalloc

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.pymc_model.stay import log_odds_of
from tests.reference import central_differences
from tests.switching import PYTHON

COUNTS = np.arange(2000)


def shifted(rate, size):
    return pm.Poisson.dist(rate, size=size) + 1


def poisson(rate, lowest=0, highest=np.inf):
    return stats.poisson.pmf(COUNTS, rate) * (lowest <= COUNTS) * (highest >= COUNTS)


def censored(rate):
    return np.bincount(COUNTS.clip(1, 7), poisson(rate), len(COUNTS))


# Each as a distribution, and as its masses up to a factor.
SPELLS = {
    "custom": (
        lambda rate: pm.CustomDist.dist(rate, dist=shifted),
        lambda rate: np.roll(poisson(rate), 1),
    ),
    "censored": (lambda rate: pm.Censored.dist(pm.Poisson.dist(rate), 1, 7), censored),
    "Weibull": (
        lambda rate: pm.DiscreteWeibull.dist(0.99, rate),
        lambda rate: -np.diff(0.99 ** np.arange(len(COUNTS) + 1) ** rate),
    ),
    "truncated": (
        lambda rate: pm.Truncated.dist(pm.Poisson.dist(rate), 1, 9),
        lambda rate: poisson(rate, 1, 9),
    ),
    "nested": (
        lambda rate: pm.Mixture.dist(
            [1 / rate, 1 - 1 / rate], [pm.CustomDist.dist(rate, dist=shifted), pm.Poisson.dist(2)]
        ),
        lambda rate: np.roll(poisson(rate), 1) + (rate - 1) * poisson(2),
    ),
}


@pytest.mark.parametrize(("dist", "masses"), SPELLS.values(), ids=SPELLS)
@pytensor.config.change_flags(cxx="")
def test_spells_follow_the_models_own_variables(dist, masses):
    weights = np.random.default_rng(0).normal(size=(5, 2))
    with pm.Model() as model:
        centre = pm.Flat("centre")
        rate = pm.Deterministic("rate", pt.exp(pm.Normal("log_rate", centre)))
        stay = dd.stay_from_spells([dist(rate), dist(rate + centre)], tau=5)
        pm.Potential("total", (weights * stay).sum())

    def expected(point):
        centre, log_rate = point
        rate = np.exp(log_rate)
        tails = np.column_stack([masses(rate), masses(rate + centre)])[::-1].cumsum(axis=0)[::-1]
        return (weights * tails[1:6] / tails[:5]).sum() + stats.norm.logpdf(log_rate, centre)

    point = {"centre": 0.7, "log_rate": 1.2}
    with np.errstate(all="ignore"):
        logp = model.compile_logp(mode=PYTHON)(point)
        gradient = model.compile_dlogp(mode=PYTHON)(point)
    assert logp == pytest.approx(expected([0.7, 1.2]))
    assert gradient == pytest.approx(central_differences(expected, np.array([0.7, 1.2])), abs=1e-6)


@pytest.mark.parametrize("tau", [1, 128, 131, 1000])
@pytensor.config.change_flags(cxx="")
def test_far_tails_are_exact_in_value_and_gradient(tau):
    weights = np.random.default_rng(0).normal(size=(tau, 2))

    def expected(rates):
        log_mass = stats.poisson.logpmf(COUNTS[:, None], rates)
        return np.logaddexp.accumulate(log_mass[::-1])[::-1][1 : tau + 1] - log_mass[:tau]

    rates = pt.tensor(shape=(2,))
    log_odds = log_odds_of(dd.stay_from_spells([pm.Poisson.dist(rate) for rate in rates], tau))
    outputs = [log_odds, pt.grad((weights * log_odds).sum(), rates)]
    point = np.array([0.05, 30.0])
    table, gradient = pytensor.function([rates], outputs, PYTHON)(point)
    np.testing.assert_allclose(table, expected(point), atol=1e-9)
    differences = central_differences(lambda rates: (weights * expected(rates)).sum(), point)
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)


@pytensor.config.change_flags(cxx="")
def test_memory_is_in_proportion_to_the_table_with_the_gradient_too():
    def peak(tau):
        lengths = pt.tensor(shape=(20,))
        stay = dd.stay_from_spells([pm.Poisson.dist(lengths), pm.Poisson.dist(2 * lengths)], tau)
        function = pytensor.function([lengths], pt.grad(stay.sum(), lengths), PYTHON)
        tracemalloc.start()
        function(np.linspace(5, 10, 20))
        _, size = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size

    assert peak(200) < 5 * peak(50)
