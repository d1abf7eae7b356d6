"""`to_pymc` gives a model that PyMC's own functions can use."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.distributions.shape_utils import change_dist_size
from pymc.model_graph import ModelGraph
from pytensor.compile.mode import Mode
from scipy import stats
from scipy.special import softmax

import ddms_bayes as dd
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.samplers.settings import Settings
from ddms_bayes.bayes.samplers.stages import sample_density
from ddms_bayes.bayes.tau_density import sampling_density
from tests.general import random_model

PYTHON = Mode("py", "fast_compile")
Y = np.random.default_rng(0).normal(size=120) * np.repeat([0.5, 2, 0.5, 2, 0.5, 2], 20)


@pytest.mark.parametrize("backend", ["numba", "scan"])
@pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
def test_find_map_returns_to_a_fit_from_near_it(backend):
    fit = dd.DDMS(Y[:60], tau=1, scale="switching").fit()
    start = {name: 1.05 * fit.params.filter(like=name).to_numpy() for name in ("sigma", "gamma1")}
    model = dd.DDMS(Y[:60], spec=fit.spec, backend=backend).to_pymc()
    options = {"jitter": False, "progressbar": False, "return_inferencedata": True}
    found = pm.find_MAP(model=model, initvals=start, compile_kwargs={"mode": PYTHON}, **options)
    for name, values in start.items():
        np.testing.assert_allclose(found["posterior"][name].squeeze(), values / 1.05, rtol=1e-3)


def test_the_parameters_have_their_own_names_and_dimensions():
    model = dd.DDMS(Y, order=2, exog=np.cos(np.arange(120)), dist="t")
    flat, proper = model.to_pymc(), model.to_pymc("default")
    assert [x.name for x in flat.free_RVs] == [
        "beta",
        "phi",
        "omega",
        "zeta",
        "gamma1",
        "gamma2",
        "lam",
        "nu",
    ]
    assert flat.named_vars_to_dims["beta"] == ("beta_row", "regime")
    assert flat.coords["phi_row"] == ("L1", "L2")
    assert {"sd_first", "stay_last", "lam"} <= {x.name for x in proper.free_RVs}
    assert [x.name for x in proper.deterministics] == ["omega", "zeta", "gamma1", "gamma2"]
    assert ModelGraph(proper).make_compute_graph()["gamma1"] == {"stay_first", "stay_last", "lam"}


@pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_distribution_takes_every_term_by_name(seed):
    spec, params, y, covariates = random_model(seed, n=15)
    choices = {"tau": spec.tau, "link": spec.link, "k_regimes": spec.k_regimes}
    series = dd.DDMSDistribution.dist(steps=15, **choices, **params, **covariates)
    expected = dd.DDMS(y, spec=spec, **covariates).loglik(params)
    assert pm.logp(series, y).eval(mode=PYTHON) == pytest.approx(expected)
    assert pm.draw(series, mode=PYTHON).shape == (15,)


def test_masks_lengths_and_impossible_values_behave_as_pymcs_own():
    params = {"link": "logit", "gamma1": 2.0, "sigma": [0.5, 1.2]}
    masked = np.ma.masked_equal(np.r_[Y[:5], -999, Y[6:]], -999)
    with pm.Model(coords={"t": range(120)}) as model:
        tau, x = pm.DiscreteUniform("tau", 1, 6), pm.Data("x", np.zeros(120), dims="t")
        dd.DDMSDistribution("y", tau=tau, loc=x, observed=masked, dims="t", **params)
    logp = model.compile_logp([model["y"]], mode=PYTHON)
    ours = dd.DDMS(masked, 3, "logit", scale="switching")
    assert logp({"tau": 3}) == pytest.approx(
        ours.loglik({"gamma1": [2, 2], "gamma2": [0, 0], "sigma": [0.5, 1.2]})
    )
    assert logp({"tau": 0}) == logp({"tau": -5}) == -np.inf
    pm.set_data({"x": np.ones(7)}, model=model, coords={"t": range(7)})
    assert pm.draw(model["y"], mode=PYTHON).shape == (7,)


def test_the_series_keeps_its_dates_its_name_and_the_spec():
    y = pd.Series(Y, pd.period_range("1990Q1", periods=120, freq="Q"), name="growth")
    model = dd.DDMS(y[::-1], tau=2)
    series = model.to_pymc()["y"]
    for variable in (series, change_dist_size(series, (3,))):
        assert variable.owner.op.spec == model.spec
        pd.testing.assert_series_equal(
            variable.owner.op.observed.to_series(), y.rename_axis("time")
        )


@pytest.mark.parametrize(("tau_range", "taus"), [(None, range(1, 7)), ((3, 5), range(3, 6))])
def test_an_estimated_tau_is_uniform_and_selects_the_likelihood_of_that_tau(tau_range, taus):
    model = dd.DDMS(Y[:36], tau="auto", tau_range=tau_range, link="logit")
    params = {
        "omega": [0.7, 1.2],
        "zeta": [0.05, -0.1],
        "gamma1": [1.0, 2.0],
        "gamma2": [0.3, -0.2],
    }
    flat = model.to_pymc()
    logp = flat.compile_logp(mode=PYTHON)
    for tau in taus:
        expected = dd.DDMS(Y[:36], tau=tau, link="logit").loglik(params) - np.log(len(taus))
        assert logp(params | {"tau": tau}) == pytest.approx(expected)
    assert logp(params | {"tau": taus[0] - 1}) == logp(params | {"tau": taus[-1] + 1}) == -np.inf


TAU_PRIOR = {"tau": {"dist": "Normal", "mu": 2.0, "sigma": 1.5}}


def pymc_values(built, priors, density, point):
    """The sampler's point as the values of the PyMC model's variables, all but τ."""
    (quantities,) = priors.quantities(density._vectors_at(point[None], np.array([3.0])))
    values = {}
    for name, parameter in priors.terms.parameters.items():
        entries = priors.terms.slices[name]
        for rv in built.free_RVs:
            if rv.name.removesuffix("_free") == parameter.prior_name != "tau":
                value = quantities[entries][priors.free[entries]]
                transform = built.rvs_to_transforms[rv]
                value = transform.forward(value, *rv.owner.inputs).eval(mode=PYTHON)
                values[built.rvs_to_values[rv].name] = value
    return values


@pytest.mark.parametrize(("priors", "fixed"), [("default", None), (TAU_PRIOR, {"gamma2[0]": 0.1})])
def test_with_an_estimated_tau_the_density_is_the_samplers(priors, fixed):
    model = dd.DDMS(Y[:40], tau="auto", tau_range=(1, 4), link="logit")
    built = model.to_pymc(priors, fixed=fixed)
    own_priors = priors_of(model._model, priors, model._model.held(fixed))
    density = sampling_density(own_priors, model._model.data.values, "numba")

    # The sampler moves a real number in τ's place, which is integrated out here on a grid.
    (point,) = density.draw_from_prior(1, np.random.default_rng(0))
    points = np.tile(point, (801, 1))
    points[:, density._coordinate] = np.linspace(-20, 20, 801)
    expected = np.log(np.exp(density.log_density(points)).sum() * 0.05) - own_priors.log_mass()

    values = pymc_values(built, own_priors, density, point)
    logp = built.compile_logp(mode=PYTHON)
    by_tau = [logp(values | {"tau": tau}) for tau in range(1, 5)]
    assert np.logaddexp.reduce(by_tau) == pytest.approx(expected, abs=1e-4)


def test_prior_predictive_series_follow_their_own_tau():
    # Regime 0 is quiet at d = 1 and wild from d = 2 on, which only τ = 2 tells apart.
    fixed = {"omega": [-2.9, 0.1], "zeta": [3.0, 0.0], "gamma2": [0.0, 0.0]}
    model = dd.DDMS(Y, tau="auto", tau_range=(1, 2), link="logit")
    built = model.to_pymc({"tau": {"dist": "Normal", "mu": 1.0, "sigma": 0.5}}, fixed=fixed)
    drawn = pm.sample_prior_predictive(
        100, model=built, random_seed=0, compile_kwargs={"mode": PYTHON}
    )
    tau = drawn["prior"]["tau"].to_numpy().ravel()
    is_wild = abs(drawn["prior_predictive"]["y"].to_numpy()[0]).max(axis=1) > 1
    assert not is_wild[tau == 1].any()
    assert is_wild[tau == 2].mean() > 0.7
    real = stats.truncnorm(-1, 3, 1.0, 0.5)
    share = real.expect(lambda u: 1 - np.polyval([-2, 3, 0, 0], np.clip(u - 1, 0, 1)))
    assert stats.binomtest((tau == 1).sum(), 100, share).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_the_chances_of_tau_at_the_samplers_points_average_to_its_shares():
    model = dd.DDMS(Y, tau="auto", tau_range=(1, 4), link="logit")
    built = model.to_pymc(TAU_PRIOR)
    priors = priors_of(model._model, TAU_PRIOR, model._model.held(None))
    density = sampling_density(priors, model._model.data.values, "numba")
    settings = Settings.checked(1000, 1000, 2, 0, "auto", None)
    points = sample_density(density, settings, cores=1, progress=False)[0].points[::3]

    logp = built.compile_logp()
    chances = []
    for point in points:
        values = pymc_values(built, priors, density, point)
        chances.append(softmax([logp(values | {"tau": tau}) for tau in range(1, 5)]))
    taus = density.posterior_vectors(points, np.random.default_rng(0))[:, -1]
    shares = np.mean(taus[:, None] == range(1, 5), axis=0)
    print(np.mean(chances, axis=0), shares)
    np.testing.assert_allclose(np.mean(chances, axis=0), shares, atol=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_pymc_samples_an_estimated_tau_as_sample_does():
    # Where the scale ages too, PyMC's steps seldom leave τ = 1. The test above has that model.
    model = dd.DDMS(Y, tau="auto", tau_range=(1, 4), link="logit", scale="switching")
    ours = model.sample(chains=2, cores=1, priors=TAU_PRIOR, progress=False).idata
    built = model.to_pymc(TAU_PRIOR)
    theirs = pm.sample(2000, chains=2, cores=1, model=built, random_seed=0, progressbar=False)
    for tau in range(1, 5):
        shares = [float((idata["posterior"]["tau"] == tau).mean()) for idata in (ours, theirs)]
        print(shares)
        assert shares[0] == pytest.approx(shares[1], abs=0.06)
