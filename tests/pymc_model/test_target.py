from itertools import product

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import ddms_bayes as dd
from ddms_bayes.inference.posterior_density import Density
from ddms_bayes.pymc_model.bayesian import PLACES, bayesian_model, pack_priors
from ddms_bayes.pymc_model.tables import state_tables
from ddms_bayes.pymc_model.target import Target
from ddms_bayes.results.filtered import Filtered
from ddms_bayes.specification.spec import layout_of

VALUES = np.random.default_rng(0).standard_t(5, 60) * 0.01
VALUES[7] = np.nan
SPECS = [
    dd.Spec(tau, link, mean, scale, dist)
    for (mean, scale), (tau, link, dist) in product(
        [
            *product(("zero", "constant", "switching"), ("switching", "duration")),
            ("switching", "constant"),
        ],
        [
            (1, "aranda-ordaz", "normal"),
            (2, "aranda-ordaz", "t"),
            (4, "aranda-ordaz", "t"),
            (4, "logit", "normal"),
            (7, "cloglog", "normal"),
        ],
    )
]


class Cauchit(dd.Link):
    name = "cauchit"

    def log_probabilities(self, x, lam):
        return pt.log(0.5 + pt.arctan(x) / np.pi), pt.log(0.5 - pt.arctan(x) / np.pi)


class InvertibleCauchit(Cauchit):
    def predictor(self, stay, lam):
        return pt.tan(np.pi * (stay - 0.5))


def log_posterior(target, points):
    """By the log-space filter and SciPy's densities, with the default priors written out."""
    scale, sloped = np.nanstd(VALUES), target.counts["sd_last"]
    priors = {
        "mu": stats.norm(np.nanmean(VALUES), scale),
        "sd_first": stats.lognorm(1 / 3 if sloped else 1, scale=scale),
        "sd_last": stats.lognorm(1, scale=scale),
        "stay_first": stats.beta(2, 1),
        "stay_last": stats.beta(2, 1),
        "lam": stats.lognorm(1),
        "nu": stats.gamma(2, scale=10),
    }
    total = logliks(target, points)
    for name, count in target.counts.items():
        values = points[:, PLACES[name]].reshape(len(points), -1)[:, :count]
        total += priors[name].logpdf(values).sum(axis=1)
    return total


def logliks(target, points):
    tables = state_tables(target.spec, target.vectors(points))
    return np.array([Filtered(tables, VALUES, row).terms.sum() for row in range(len(points))])


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_the_density_is_likelihood_times_priors_for_every_model(spec):
    target = Target(spec, VALUES, None)
    points = target.draw(3, np.random.default_rng(1))
    density = Density(target, "numba", jacobian=False)
    coordinates = density.coordinates(points)
    assert density.size == layout_of(spec).free.sum()
    values = [density(x)[0] for x in coordinates]
    np.testing.assert_allclose(np.diff(values), np.diff(log_posterior(target, points)), atol=1e-6)
    differences = approx_fprime(coordinates[0], lambda x: density(x)[0], centered=True)
    np.testing.assert_allclose(density(coordinates[0])[1], differences, rtol=1e-5, atol=1e-5)

    vectors = target.vectors(points)
    np.testing.assert_allclose(target.vectors(target.points(vectors)), vectors, atol=1e-9)
    for name, value in layout_of(spec).held.items():
        assert (vectors[:, layout_of(spec).where[name]] == value).all()


def test_sampling_adds_the_jacobian_of_the_transforms():
    target = Target(dd.Spec(mean="switching", dist="t"), VALUES, None)
    plain, weighted = (Density(target, "numba", jacobian) for jacobian in (False, True))
    for x in plain.coordinates(target.draw(2, np.random.default_rng(2))):
        slopes = approx_fprime(x, lambda x: plain.points(x[None])[0], centered=True)
        assert weighted(x)[0] - plain(x)[0] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)


def test_held_parameters_reach_the_likelihood():
    spec = dd.Spec(mean="switching", dist="t")
    free = Target(spec, VALUES, None)
    held = free.vectors(free.draw(1, np.random.default_rng(3)))[0]
    target = Target(spec, VALUES, None, held)
    points, density = target.draw(3, np.random.default_rng(4)), Density(target, "numba", False)
    assert list(target.priors) == ["stay_first", "stay_last", "lam"]
    values = [density(x)[0] for x in density.coordinates(points)]
    np.testing.assert_allclose(np.diff(values), np.diff(log_posterior(target, points)), atol=1e-6)


def test_other_families_and_links_make_the_right_model():
    priors = {
        "mu": {"dist": "Normal", "mu": 0, "sigma": [0.01, 0.02], "upper": 0.01},
        "sd": {"dist": "Gamma", "alpha": 4, "beta": 400},
        "stay_first": {"dist": "Uniform", "lower": 0.2, "upper": 0.9},
        "stay_last": {"dist": "LogitNormal", "mu": 2, "sigma": 1},
    }
    target = Target(dd.Spec(3, InvertibleCauchit(), "switching"), VALUES, priors)
    forms, numbers = pack_priors(target.all_priors, target.scale)
    built = bayesian_model(target.link, "numba", forms)
    data = {"series": VALUES, "tau": np.int32(3), "selection": target.selection, "numbers": numbers}
    for name, value in data.items():
        built.model[name].set_value(value)
    logp = built.model.compile_logp(jacobian=False, mode=Mode("py", "fast_compile"))

    points = target.draw(2, np.random.default_rng(5))
    names = {rv.name: built.model.rvs_to_values[rv].name for rv in built.model.free_RVs}
    values = [
        logp({value: free[PLACES[name]] for name, value in names.items()})
        for free in built.transformed("forward", points, numbers)
    ]
    last = points[:, PLACES["stay_last"]]
    expected = (
        logliks(target, points)
        + stats.norm(0, [0.01, 0.02]).logpdf(points[:, :2]).sum(axis=1)
        + stats.gamma(4, scale=1 / 400).logpdf(points[:, 2:6]).sum(axis=1)
        + 2 * stats.uniform(0.2, 0.7).logpdf(0.5)
        + (stats.norm(2).logpdf(special.logit(last)) - np.log(last * (1 - last))).sum(axis=1)
        + stats.lognorm(1).logpdf(points[:, 10])
    )
    np.testing.assert_allclose(values, expected, rtol=1e-7)


def test_new_data_tau_and_prior_numbers_build_nothing():
    Density(Target(dd.Spec(), VALUES, None), "numba", True)
    before = bayesian_model.cache_info().misses
    priors = {"lam": {"dist": "LogNormal", "sigma": 0.2, "mu": 1}}
    density = Density(
        Target(dd.Spec(9, mean="constant"), VALUES[:30] * 100, priors), "numba", False
    )
    assert bayesian_model.cache_info().misses == before
    assert len(density._function.signatures) == 1


def test_what_cannot_be_sampled_is_refused():
    with pytest.raises(dd.SpecError, match="'cauchit' must define predictor"):
        Target(dd.Spec(link=Cauchit()), VALUES, None)
    with pytest.raises(dd.SpecError, match="both regimes share one value"):
        Target(dd.Spec(mean="constant"), VALUES, {"mu": {"dist": "Normal", "mu": [0, 1]}})
    with pytest.raises(dd.ParameterError, match="passes through zero"):
        Target(dd.Spec(), VALUES, None, np.array([1, 1, -0.4, 0, 1, 1, 0, 0, 1.0]))
