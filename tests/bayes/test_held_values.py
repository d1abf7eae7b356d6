"""Priors are cut to what held values allow, and normalised there; and they may number regimes."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import ddms_bayes as dd
from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.sample import _prior_cautions, draw_posterior
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.terms.assembly import terms_of

Y = dd.datasets.sp500().to_numpy()[-100:]
BETA = stats.beta(4, 1)
NEWS = stats.beta(2, 1)


def priors_with(garch, fixed, given=None):
    terms = terms_of(dd.Spec(k_regimes=1, scale="constant", garch=garch))
    return Priors(terms, Y[:, None], given, terms.held({"sigma": 1.0, **fixed}))


def mass_with_news_weight_above(least, share):
    return integrate.quad(lambda b: BETA.pdf(b) * share.sf(least / (1 - b)), 0, 1 - least)[0]


@pytest.mark.parametrize(
    ("garch", "fixed", "mass"),
    [
        ("garch", {"garch_alpha": 0.3}, BETA.cdf(0.7)),
        ("garch", {"garch_alpha": 0.95}, BETA.cdf(0.05)),
        ("gjr", {"garch_alpha": 0.1, "garch_asymmetry": 0.2}, BETA.cdf(0.8)),
        ("gjr", {"garch_alpha": 0.1, "garch_beta": 0.8}, 0.75),
        ("gjr", {"garch_asymmetry": -0.2, "garch_beta": 0.8}, NEWS.sf(0.5)),
        ("gjr", {"garch_alpha": 0.2}, mass_with_news_weight_above(0.1, stats.uniform())),
        ("gjr", {"garch_asymmetry": 0.3}, mass_with_news_weight_above(0.15, NEWS)),
    ],
)
def test_the_prior_is_a_distribution_over_the_possible_values(garch, fixed, mass):
    priors = priors_with(garch, fixed)
    assert priors.log_mass() == pytest.approx(np.log(mass), abs=0.01)

    # Every point is possible, so NUTS meets no wall, and the prior integrates to 1 over them.
    density = Density(priors, Y[:, None], "numba", jacobian=True)
    step = 0.25
    axes = np.meshgrid(*[np.arange(-14, 14, step)] * density.size)
    points = np.column_stack([axis.ravel() for axis in axes])
    assert priors.terms.is_regular(density.vectors(points)).all()
    weights = np.exp(density.log_prior(points) + density.log_constant) * step**density.size
    assert weights.sum() == pytest.approx(1, abs=0.01)

    draws = density.prior_vectors(4000, np.random.default_rng(0))
    assert priors.terms.is_regular(draws).all()
    mean = np.average(density.vectors(points), axis=0, weights=weights)
    assert (abs(draws.mean(axis=0) - mean) <= 4 * stats.sem(draws) + 1e-9).all()


def test_a_uniform_prior_is_cut_too():
    uniform = {"garch_beta": {"dist": "Uniform", "lower": 0.5, "upper": 1}}
    priors = priors_with("garch", {"garch_alpha": 0.3}, uniform)
    (log_density,) = priors.log_densities(np.array([[1.0, 0.5, 0.6]]))["garch_beta"]
    assert log_density - priors.log_mass() == pytest.approx(-np.log(0.2))


def test_a_uniform_prior_that_is_wider_than_its_quantitys_range_is_normalised_there():
    priors = priors_with("garch", {}, {"garch_beta": {"dist": "Uniform", "lower": 0.5, "upper": 3}})
    (log_density,) = priors.log_densities(np.array([[1.0, 0.5, 0.6]]))["garch_beta"]
    assert log_density - priors.log_mass() == pytest.approx(-np.log(0.5))


def test_held_values_that_leave_nothing_are_refused():
    with pytest.raises(dd.ParameterError, match="must be less than 1"):
        priors_with("gjr", {"garch_asymmetry": 0.6, "garch_beta": 0.8})
    for prior in (
        {"dist": "Uniform", "lower": 0.8, "upper": 1},
        {"dist": "Beta", "alpha": 90, "beta": 5},
    ):
        with pytest.raises(dd.SpecError, match=r"With the values in fixed, priors\.garch_beta"):
            priors_with("garch", {"garch_alpha": 0.3}, {"garch_beta": prior})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("choices", "fixed"),
    [
        ({"k_regimes": 1}, {"garch_alpha": 0.3}),
        ({"k_regimes": 1}, {"garch_asymmetry": 0.3}),
        ({"tau": "auto", "tau_range": (1, 3), "scale": "switching"}, {"garch_alpha": 0.3}),
    ],
)
def test_the_evidence_is_the_mean_likelihood_over_the_priors_draws(choices, fixed):
    choices = {"scale": "constant", "garch": "gjr", "link": "logit"} | choices
    model = dd.DDMS(Y, **choices)
    post = draw_posterior(
        model._model, draws=200, tune=200, chains=2, fixed=fixed, cores=1, progress=False
    )
    prior = post.idata["prior"].to_dataset().isel(chain=0)
    names = [name for name in model._model.terms.parameters if name not in fixed]
    logliks = [
        model.loglik(dict(zip(names, values, strict=True)) | fixed)
        for values in zip(*[prior[name].to_numpy() for name in names], strict=True)
    ]
    assert post.log_evidence == pytest.approx(logsumexp(logliks) - np.log(len(logliks)), abs=0.25)


@pytest.mark.parametrize(
    ("regimes", "prior", "is_exchangeable"),
    [
        (3, {"dist": "Beta", "alpha": 50, "beta": 2}, False),
        (3, {"dist": "Beta", "alpha": 0.1, "beta": 0.1}, True),
        (3, {"dist": "Uniform", "lower": 0.2, "upper": 0.8}, True),
        (3, {"dist": "Uniform", "lower": 0.6, "upper": 0.61}, False),
        (4, {"dist": "Beta", "alpha": 2, "beta": 2}, False),
        # This is the Dirichlet(2, 2, 2).
        (4, {"dist": "Beta", "alpha": 2, "beta": [[4], [2]]}, True),
    ],
)
def test_a_prior_that_favours_a_successor_tells_the_regimes_apart(regimes, prior, is_exchangeable):
    terms = terms_of(dd.Spec(1, "logit", scale="switching", k_regimes=regimes))
    priors = Priors(terms, Y[:, None], {"successor_share": prior}, terms.held())
    assert priors.differ_by_regime != is_exchangeable

    draws = terms.parse(terms.examples())[None]
    cautions = " ".join(_prior_cautions(priors, draws, draws))
    assert ("successor_share" in cautions) != is_exchangeable
