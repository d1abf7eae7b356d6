"""`to_pymc` gives a model that PyMC's own functions can use."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.model_graph import ModelGraph
from pytensor.compile.mode import Mode

import ddms_bayes as dd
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
