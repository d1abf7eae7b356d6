"""A user's link is used as it was when the model was made, and as PyTensor would compute it."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import log_expit

import ddms_bayes as dd
from tests.reference import central_differences

Y = np.random.default_rng(0).normal(size=40)
PARAMS = {"sigma": [0.5, 1.5], "gamma1": np.array([-2.0, 1.0]), "gamma2": np.array([0.3, 0.1])}


def model_with(link):
    return dd.DDMS(Y, tau=3, link=link, scale="switching")


def logit_loglik(slope):
    steeper = {name: slope * PARAMS[name] for name in ("gamma1", "gamma2")}
    return pytest.approx(model_with("logit").loglik(PARAMS | steeper), rel=1e-13)


class Logit(dd.Link):
    """The logit of some function of the predictor."""

    def __init__(self, function):
        self.function = function

    def log_probabilities(self, x, lam):
        z = self.function(x)
        return -pt.softplus(-z), -pt.softplus(z)


@dataclass
class Steep(dd.Link):
    """As a dataclass it has no hash, and its == fails on arrays."""

    slopes: np.ndarray

    def log_probabilities(self, x, lam):
        slope = self.slopes[len(self.slopes) // 2]
        return -pt.softplus(-slope * x), -pt.softplus(slope * x)


def test_each_model_keeps_the_setting_that_it_was_made_with():
    # The array's repr shows neither its middle nor a tenth digit.
    link = Steep(np.ones(2000))
    models = {}
    for slope in (1.0, 3.0, 3.0 + 1e-10):
        link.slopes[1000] = slope
        models[slope] = model_with(link)
    link.slopes = np.zeros(1)

    for slope, model in models.items():
        assert isinstance(model.spec.link, Steep)
        assert model.loglik(PARAMS) == logit_loglik(slope)
        assert model.fix(PARAMS).loglik == logit_loglik(slope)
    assert pickle.loads(pickle.dumps(models[3.0])).loglik(PARAMS) == logit_loglik(3.0)


def test_a_setting_outside_the_link_reaches_new_models_and_stops_old_ones():
    settings = {"slope": 1.0}
    link = Logit(lambda x: settings["slope"] * x)
    old = model_with(link)
    assert old.spec.link == link
    assert old.loglik(PARAMS) == logit_loglik(1.0)

    settings["slope"] = 3.0
    assert old.spec.link != link
    assert model_with(link).loglik(PARAMS) == logit_loglik(3.0)
    with pytest.raises(dd.SpecError, match="has changed since this model was made"):
        old.fix(PARAMS)


def test_a_shared_variable_stays_the_users_own():
    link = Steep([pytensor.shared(1.0)])
    assert model_with(link).spec.link.slopes[0] is link.slopes[0]


def test_a_power_of_a_negative_predictor_is_the_product():
    power = model_with(Logit(lambda x: x**3))
    product = model_with(Logit(lambda x: x * x * x))
    assert power.loglik(PARAMS) == pytest.approx(product.loglik(PARAMS))
    np.testing.assert_allclose(power.score(PARAMS), product.score(PARAMS))
    assert power._likelihood_of(power._model)._likelihood.program is not None


def test_a_branch_may_be_undefined_where_it_is_not_taken():
    model = model_with(Logit(lambda x: pt.switch(x > 0, 2 * (pt.sqrt(1 + x) - 1), x)))
    at = model.fix(PARAMS).params
    expected = central_differences(lambda vector: model.loglik(0 * at + vector), at.to_numpy())
    np.testing.assert_allclose(model.score(at), expected, rtol=1e-5)


@pytest.mark.parametrize("stay", [pt.sigmoid, lambda x: 1 / (1 + pt.exp(-x))])
def test_a_plainly_written_link_is_as_stable_as_pytensor_would_make_it(stay):
    class Plain(dd.Link):
        def log_probabilities(self, x, lam):
            return pt.log(stay(x)), pt.log(1 - stay(x))

    # At these predictors, 1 less the stay probability rounds to 0.
    params = PARAMS | {"gamma1": [40.0, 41.0]}
    assert 1 - np.exp(log_expit(40.0)) == 0
    model = model_with(Plain())
    assert model.loglik(params) == pytest.approx(model_with("logit").loglik(params))
    assert model._likelihood_of(model._model)._likelihood.program is not None
