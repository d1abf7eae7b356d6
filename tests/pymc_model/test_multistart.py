import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

import ddms_bayes as dd
from ddms_bayes.pymc_model.climb import climb
from tests.switching import PYTHON

UNCOMPILED = {"compile_kwargs": {"mode": PYTHON}}


def test_every_maximum_is_reported_and_the_result_is_as_from_find_map():
    def logp(x):
        return np.log(0.7 * stats.norm.pdf(x, 3) + 0.3 * stats.norm.pdf(x, -3))

    with pm.Model(coords={"side": ["only"]}) as model:
        x = pm.Uniform("x", -5, 5, dims="side")
        pm.Deterministic("double", 2 * x)
        pm.NormalMixture("y", [0.7, 0.3], pt.stack([x[0], -x[0]]), 1, observed=3.0)
    best = dd.multistart_MAP(model, starts=8, **UNCOMPILED)

    peaks = [optimize.fmin(lambda x: -logp(x), x0, xtol=1e-8, disp=0)[0] for x0 in (3, -3)]
    maxima = best["maxima"]
    np.testing.assert_allclose(maxima["x"][:, 0], peaks, atol=1e-4)
    np.testing.assert_allclose(maxima["logp"], logp(np.array(peaks)) - np.log(10))
    assert maxima["starts"].sum() == 8 and maxima["converged"].all()

    options = {"jitter": False, "return_inferencedata": True, "progressbar": False}
    theirs = pm.find_MAP(model=model, initvals={"x": [2.0]}, **options, **UNCOMPILED)
    assert set(best.children) == {*theirs.children, "maxima"}
    assert best["fit"]["rows"].equals(theirs["fit"]["rows"])
    for name, expected in theirs["posterior"].items():
        assert best["posterior"][name].dims == expected.dims
        np.testing.assert_allclose(best["posterior"][name], expected, atol=1e-3)


def test_flat_and_ordered_variables_get_starts():
    with pm.Model() as model:
        ordered = pm.distributions.transforms.ordered
        x = pm.Normal("x", np.arange(4) / 10, 5, transform=ordered, initval=np.arange(4.0))
        pm.Normal("y", x + pm.Flat("level"), observed=[7.0, 9, 11, 13])
    best = dd.multistart_MAP(model, starts=2, **UNCOMPILED)
    assert best["posterior"]["level"].item() == pytest.approx(10 - 0.15, abs=1e-4)


def test_models_that_cannot_be_searched_are_refused():
    with pm.Model() as model:
        pm.Poisson("count", 3)
    with pytest.raises(dd.SpecError, match="count: discrete"):
        dd.multistart_MAP(model)
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Beta("top", 1, 1), observed=2.0)
    with pytest.raises(dd.FitError, match="no finite density"):
        dd.multistart_MAP(model, **UNCOMPILED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loglik", "rates"), [(-342.3183, [15.472, 26.125]), (-329.4603, [13.146, 19.721, 29.714])]
)
def test_the_earthquake_maxima_are_found_from_the_priors(shared_data, loglik, rates):
    counts = pd.read_csv(shared_data / "other" / "earthquakes.csv")["count"]
    k = len(rates)
    with pm.Model() as model:
        rate = pm.Uniform("rate", 0, 50, shape=k)
        stay = pm.Uniform("stay", shape=(1, k))
        successor = None
        if k == 3:
            share = pm.Uniform("share", shape=(3, 1))
            following = np.roll(np.eye(3), 1, axis=1)
            successor = share * following + (1 - share) * following.T
        poissons = [pm.Poisson.dist(rate[regime]) for regime in range(k)]
        dd.RegimeSwitching("y", poissons, stay, successor, observed=counts)
    best = dd.multistart_MAP(model=model, starts=20, seed=0)
    print(best["maxima"].to_dataset()[["logp", "starts", "converged"]].to_dataframe())
    assert best["maxima"]["logp"][0] + k * np.log(50) == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(np.sort(best["posterior"]["rate"][0, 0]), rates, atol=2e-3)


def two_levels(unit, prior):
    """Two regimes so far apart that the maximum is each one's mean. Returns the model and them."""
    regime = np.repeat([0, 1, 0, 1], 10)
    y = np.array([3.0, 6.0])[regime] + 0.2 * np.random.default_rng(0).normal(size=40)
    with pm.Model() as model:
        mean = prior("mean", unit)
        sd = pm.HalfFlat("sd")
        stay = pm.Uniform("stay")
        regimes = [pm.Normal.dist(mean[k], sd) for k in range(2)]
        dd.RegimeSwitching("y", regimes, stay * np.ones((1, 2)), observed=unit * y)
    return model, [y[regime == k].mean() for k in range(2)]


PRIORS = {
    "wide": lambda name, unit: pm.Uniform(name, 0, 9 * unit, shape=2, default_transform=None),
    "flat": lambda name, unit: pm.Flat(name, shape=2, initval=unit * np.array([2.0, 5.0])),
}


@pytest.mark.parametrize(("unit", "prior"), [(1e9, "wide"), (1e-9, "wide"), (1e9, "flat")])
def test_the_maximum_is_the_same_in_large_tiny_and_mixed_units(unit, prior):
    model, means = two_levels(unit, PRIORS[prior])
    best = dd.multistart_MAP(model, starts=3, **UNCOMPILED)
    np.testing.assert_allclose(np.sort(best["posterior"]["mean"][0, 0]) / unit, means, atol=1e-3)
    assert best["posterior"]["stay"].item() == pytest.approx(36 / 39, abs=1e-3)
    assert best["maxima"]["converged"][0]
    np.testing.assert_allclose(best["fit"]["mean_vector"][:2], best["posterior"]["mean"][0, 0])


def wall(x):
    if x[0] >= x[1]:
        return -np.inf, np.zeros(2)
    return -50 * ((x - [1, 0]) ** 2).sum(), -100 * (x - [1, 0])


def bound(x):
    if x[0] <= 0:
        return -np.inf, np.zeros(2)
    return -x[0] - (x[1] - 3) ** 2, np.array([-1, 6 - 2 * x[1]])


def plateau(x):
    share = special.expit(x)
    return -10 * ((share - 0.5) ** 2).sum(), -20 * (share - 0.5) * share * (1 - share)


SURFACES = {
    # The density, a start, and the height of the maximum if there is one.
    "ridge": (lambda x: (-((x.sum() - 1) ** 2), -2 * (x.sum() - 1) * np.ones(2)), [3, 4], 0),
    "limit": (lambda x: (-np.logaddexp(0, -x).sum(), special.expit(-x)), [0, 1], 0),
    "saddle": (lambda x: (-((x**2 - 1) ** 2).sum(), -4 * x * (x**2 - 1)), [0, 1], 0),
    "kink": (lambda x: (-abs(x - 1).sum(), -np.sign(x - 1)), [0.3, 2.9], 0),
    "plateau": (plateau, [25, 0], 0),
    "bound": (bound, [1, 0], 0),
    "wall": (wall, [-3, 0.1], -25),
    "endless": (lambda x: (x[0] - x[1] ** 2, np.array([1, -2 * x[1]])), [0, 1], np.inf),
}


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
@pytest.mark.parametrize("name", SURFACES)
def test_a_search_has_converged_only_at_a_maximum(name, unit):
    surface, start, height = SURFACES[name]
    units = np.array([unit, 1])

    def density(x):
        value, gradient = surface(x / units)
        return value, gradient / units

    end = climb(density, start * units.astype(float), np.ones(2))
    is_there = end.logp > height - 1e-3
    assert end.converged == is_there or (name == "wall" and not end.converged)
    assert is_there or name in ("wall", "kink", "endless")


def test_a_density_without_a_maximum_is_warned_of():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mean"), pm.HalfFlat("sd"), observed=[1.0])
    with pytest.warns(dd.ConvergenceWarning, match="no maximum"):
        best = dd.multistart_MAP(model, starts=1, **UNCOMPILED)
    assert not best["maxima"]["converged"].any() and np.isfinite(best["maxima"]["logp"]).all()


def test_a_scale_that_shrinks_until_it_underflows_has_not_converged():
    with pm.Model() as model:
        pm.Normal("x", 0, pm.HalfNormal("between"), shape=3)
    with pytest.warns(dd.ConvergenceWarning, match="no maximum"):
        best = dd.multistart_MAP(model, starts=2, **UNCOMPILED)
    assert not best["maxima"]["converged"].any()


def test_ordered_variables_and_priors_without_draws_need_no_initial_values():
    y = np.array([0.0, 4, 8, 12])
    with pm.Model() as model:
        level = pm.Normal("level", 6, 5, shape=4, transform=pm.distributions.transforms.ordered)
        pm.Normal("y", level, observed=y)
        walk = pm.GaussianRandomWalk("walk", 0, 1, init_dist=pm.Flat.dist(), shape=2)
        pm.Normal("z", walk, observed=[0.0, 3.0])
        pm.CustomDist("own", logp=lambda value: -((value - 2) ** 2))
    best = dd.multistart_MAP(model, starts=2, **UNCOMPILED)["posterior"]
    np.testing.assert_allclose(best["level"][0, 0], (25 * y + 6) / 26, atol=1e-3)
    np.testing.assert_allclose(best["walk"][0, 0], [1, 2], atol=1e-3)
    assert best["own"].item() == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("estimate", [dd.multistart_MAP, dd.sample])
def test_an_observation_that_no_regime_can_give_is_named(estimate):
    y = pd.Series(np.arange(1.0, 9), pd.date_range("2001-02-01", periods=8))
    y.iloc[5] = 0
    with pm.Model() as model:
        mean = pm.LogNormal("mean", [0, 2], 1)
        regimes = [pm.Gamma.dist(2, 2 / mean[k]) for k in range(2)]
        dd.RegimeSwitching("y", regimes, stay=[[0.9, 0.9]], observed=y)
    with pytest.raises(dd.FitError, match=r"y\[5\] \(2001-02-06\) has no finite density in any"):
        estimate(model, **UNCOMPILED)


def test_a_density_that_would_be_drawn_afresh_is_refused():
    with pm.Model() as model:
        pm.Potential("noisy", -((pm.Normal("x") - pm.Normal.dist()) ** 2))
    with pytest.raises(dd.SpecError, match="random but is no variable"):
        dd.multistart_MAP(model, **UNCOMPILED)
