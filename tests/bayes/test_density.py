from itertools import product

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import ddms_bayes as dd
from ddms_bayes.bayes.density import Density
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.terms.assembly import terms_of
from tests.general import random_model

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


def density_of(spec, priors=None, fixed=None, jacobian=False):
    terms, values = terms_of(spec), VALUES[:, None]
    return Density(Priors(terms, values, priors, terms.held(fixed)), values, "numba", jacobian)


def log_posterior(density, vector, **replaced):
    """By the log-space filter and SciPy's densities, with the default priors written out."""
    spec, scale, free = density.terms.choices, np.nanstd(VALUES), density.priors.free
    fit = dd.DDMS(VALUES, spec=spec).fix(pd.Series(vector, density.terms.labels))
    sd, stay = fit.standard_deviations().to_numpy(), fit.stay_probabilities().to_numpy()
    quantities = {
        "sigma": sd[0],
        "omega": sd[0],
        "zeta": sd[-1],
        "gamma1": stay[0],
        "gamma2": stay[-1],
    }
    priors = dict.fromkeys(["sigma", "omega", "zeta"], stats.lognorm(1, scale=scale).logpdf)
    priors |= dict.fromkeys(["gamma1", "gamma2"], stats.beta(2, 1).logpdf)
    priors |= {"mu": stats.norm(np.nanmean(VALUES), scale).logpdf, "lam": stats.lognorm(1).logpdf}
    priors |= {"nu": stats.gamma(2, scale=10).logpdf} | replaced
    total = fit.loglik
    for name, at in density.terms.slices.items():
        values = quantities.get(name, vector[at])[: len(vector[at])]
        total += priors[name](values)[free[at]].sum()
    return total


@pytest.mark.parametrize("spec", SPECS[::3], ids=str)
def test_the_density_is_likelihood_times_priors(spec):
    density = density_of(spec)
    points = density.draw_from_prior(3, np.random.default_rng(1))
    vectors = density.vectors(points)
    expected = [log_posterior(density, vector) for vector in vectors]
    np.testing.assert_allclose([density(x)[0] for x in points], expected, atol=1e-6)
    differences = approx_fprime(points[0], lambda x: density(x)[0], centered=True)
    np.testing.assert_allclose(density(points[0])[1], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_every_term_has_a_prior_that_pymcs_model_shares(seed):
    spec, _, y, covariates = random_model(seed, n=60)
    model = dd.DDMS(y, spec=spec, **covariates)
    terms, values = model._model.terms, model._model.data.values
    density = Density(Priors(terms, values, None, terms.held()), values, "numba", True)
    point = density.draw_from_prior(1, np.random.default_rng(0))
    back = density.unconstrain(density.priors.quantities(density.vectors(point)))
    np.testing.assert_allclose(back, point, atol=1e-7)

    # PyMC's transforms are ours, but for the units of quantities that have no ends.
    built, plain = model.to_pymc("default"), ~density.is_bounded
    free = np.where(
        plain, density.priors.quantities(density.vectors(point))[:, density.priors.free], point
    )
    shapes = [rv.type.shape for rv in built.free_RVs]
    parts = np.split(free[0], np.cumsum([np.prod(x, dtype=int) for x in shapes])[:-1])
    given = {v.name: x.reshape(s) for v, x, s in zip(built.value_vars, parts, shapes, strict=True)}
    with np.errstate(all="ignore"):
        theirs = built.compile_logp(mode=Mode("py", "fast_compile"))(given)
    units = np.log(density.priors.units[density.priors.free][plain]).sum()
    assert theirs == pytest.approx(density(point[0])[0] - density.priors.log_mass() - units)


def test_sampling_adds_the_jacobian_of_the_transforms():
    spec = dd.Spec(mean="switching", dist="t")
    plain, weighted = (density_of(spec, jacobian=jacobian) for jacobian in (False, True))
    for x in plain.draw_from_prior(2, np.random.default_rng(2)):
        slopes = approx_fprime(
            x, lambda x: plain.priors.quantities(plain.vectors(x[None]))[0], centered=True
        )
        assert weighted(x)[0] - plain(x)[0] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)


def test_held_parameters_reach_the_likelihood():
    fixed = {"mu[1]": 0.002, "zeta": 0.001, "gamma1[0]": 0.5, "nu": 5}
    density = density_of(dd.Spec(mean="switching", dist="t"), fixed=fixed)
    point = density.draw_from_prior(1, np.random.default_rng(4))
    (vector,) = density.vectors(point)
    assert (density.size, density.symmetric) == (7, False)
    assert vector[~density.priors.free].tolist() == [0.002, 0.001, 0.001, 0.5, 5]
    assert density(point[0])[0] == pytest.approx(log_posterior(density, vector))


def test_other_families_make_the_right_density():
    priors = {
        "mu": {"dist": "Normal", "mu": 0, "sigma": [0.01, 0.02], "upper": 0.01},
        "sd": {"dist": "Gamma", "alpha": 4, "beta": 400},
        "stay_first": {"dist": "Uniform", "lower": 0.2, "upper": 0.9},
        "stay_last": {"dist": "LogitNormal", "mu": 2, "sigma": 1},
    }
    density, sd = density_of(dd.Spec(3, mean="switching"), priors), stats.gamma(4, scale=1 / 400)
    written = {
        "mu": stats.norm(0, [0.01, 0.02]).logpdf,
        "omega": sd.logpdf,
        "zeta": sd.logpdf,
        "gamma1": stats.uniform(0.2, 0.7).logpdf,
        "gamma2": lambda x: stats.norm(2).logpdf(special.logit(x)) - np.log(x * (1 - x)),
    }
    point = density.draw_from_prior(1, np.random.default_rng(5))
    expected = log_posterior(density, density.vectors(point)[0], **written)
    assert density._log_posterior._likelihood.program is not None
    assert density(point[0])[0] == pytest.approx(expected, rel=1e-7)
    assert density.priors.log_mass() == pytest.approx(stats.norm.logcdf([1, 0.5]).sum())


@pytest.mark.slow
def test_a_users_link_with_an_inverse_can_be_sampled():
    density = density_of(dd.Spec(3, InvertibleCauchit()))
    point = density.draw_from_prior(1, np.random.default_rng(5))
    assert density(point[0])[0] == pytest.approx(log_posterior(density, density.vectors(point)[0]))


def test_what_cannot_be_sampled_is_refused():
    with pytest.raises(dd.SpecError, match="'cauchit' must define predictor"):
        dd.DDMS(VALUES, link=Cauchit()).sample()
    with pytest.raises(dd.SpecError, match="regimes share one value"):
        density_of(dd.Spec(mean="constant"), {"mu": {"dist": "Normal", "mu": [0, 1]}})


def test_a_covariates_effect_on_staying_has_much_the_same_prior_at_any_lambda():
    # Otherwise data that showed the effect's size would seem to show λ.
    x = np.random.default_rng(0).normal(size=50)
    terms = terms_of(dd.Spec(1, scale="switching"), (("exog_tvtp", ("x",)),))
    effects = []
    for lam in (0.1, 1.0, 30.0):
        values = np.c_[VALUES[10:], x - x.mean()]
        density = Density(
            Priors(terms, values, None, terms.held({"lam": lam})), values, "numba", True
        )
        vectors = density.vectors(density.draw_from_prior(2000, np.random.default_rng(0)))
        p = pd.DataFrame(vectors, columns=terms.labels)
        low, high = (p["gamma1[0]"] + step * p["delta.x[0]"] for step in (0, 0.1))
        leave = [(1 + lam * np.exp(predictor)) ** (-1 / lam) for predictor in (low, high)]
        effects.append(np.median(abs(leave[0] - leave[1])))
    # The links' slopes in x differ by the stay probability, which is 0.7 at the prior's median.
    assert max(effects) < 2 * min(effects)
