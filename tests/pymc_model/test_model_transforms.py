"""PyMC's ways of changing a model and its data work on what `to_pymc` gives."""

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode

import ddms_bayes as dd

PYTHON = Mode("py", "fast_compile")
Y, X = np.random.default_rng(0).normal(size=(2, 40))
SPEC = dd.Spec(tau=2, link="logit", scale="switching")
PARAMS = {"sigma": [0.5, 1.5], "gamma1": [1.0, 2.0], "gamma2": [0.3, 0.1]}
# PyMC cannot truncate this family, and its own starting value lies outside the cut.
CUT_PRIOR = {"sd": {"dist": "HalfStudentT", "nu": 4, "sigma": 1, "lower": 1.2}}


def loglik(model, params):
    plain = remove_value_transforms(model)
    point = {rv.name: np.array(params[rv.name]) for rv in plain.free_RVs}
    return plain.compile_logp(mode=PYTHON)(point)


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_parameter_of_the_flat_model_can_be_set(change):
    model = dd.DDMS(Y, spec=SPEC)
    changed = change(model.to_pymc(), {"sigma": np.array(PARAMS["sigma"])})
    assert {rv.name for rv in changed.free_RVs} == {"gamma1", "gamma2"}
    assert loglik(changed, PARAMS) == pytest.approx(model.loglik(PARAMS))


@pytest.mark.parametrize(("priors", "least"), [(None, 0), (CUT_PRIOR, 1.2)])
def test_starting_values_outlast_a_transform(priors, least):
    model = dd.DDMS(Y, spec=SPEC).to_pymc(priors)
    sigma = remove_value_transforms(model).initial_point()["sigma"]
    assert (sigma > least).all()
    assert sigma[0] != sigma[1]


def test_the_series_and_its_covariates_can_be_replaced_by_shorter_ones():
    with_gap = np.r_[Y[:5], np.nan, Y[6:]]
    params = PARAMS | {"beta": [[0.2, -0.4]]}
    old = dd.DDMS(with_gap, spec=SPEC, exog=X)
    model = old.to_pymc()
    assert loglik(model, params) == pytest.approx(old.loglik(params))

    pm.set_data({"y_data": with_gap[2:20], "exog": X[:18, None]}, model=model)
    new = dd.DDMS(with_gap[2:20], spec=SPEC, exog=X[:18])
    assert loglik(model, params) == pytest.approx(new.loglik(params))
