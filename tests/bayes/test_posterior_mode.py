import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import ddms_bayes as dd
from ddms_bayes.bayes import map_estimate
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.data.observations import Data
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.specification.model import Model
from tests.posteriors import SPEC, series

# λ and the stay probabilities at their very ends, as a maximum of the likelihood may have them.
EXTREME = np.array([[0.4, 2, 900, -900, 0, 0, 1e-8], [2, 0.4, -50, 50, 90, 90, 100]])


def posterior_mode(spec, values, priors, starts):
    model = Model(spec, Data(pd.Series(values)))
    maxima = pd.DataFrame(starts, columns=model.terms.labels)
    mle = Outcome(starts[0], 0, None, True, maxima=maxima)
    found = map_estimate.posterior_mode(model, priors_of(model, priors, model.held()), mle)
    return found.vector, found.loglik, found.failure is None


def test_the_mode_is_that_of_the_priors_written_out():
    model, scale = dd.DDMS(series(), spec=SPEC, link="logit"), series().std(ddof=0)

    def params(x):
        slope = (x[4:] - x[2:4]) / 7
        return {"sigma": np.exp(x[:2]), "gamma1": x[2:4] - slope, "gamma2": slope}

    def loss(x):
        prior = stats.lognorm(1, scale=scale).logpdf(np.exp(x[:2])).sum()
        return (
            -model.loglik(params(x)) - prior - stats.beta(3, 2).logpdf(special.expit(x[2:])).sum()
        )

    expected = optimize.minimize(loss, [-1, 1, 2, 2, -2, -2])
    priors = {"stay": {"dist": "Beta", "alpha": 3, "beta": 2}}
    vector, loglik, converged = posterior_mode(
        model.spec, series().to_numpy(), priors, EXTREME[:, :-1]
    )
    assert converged
    assert loglik == pytest.approx(model.loglik(params(expected.x)), abs=1e-3)
    np.testing.assert_allclose(vector, np.concatenate(list(params(expected.x).values())), atol=1e-3)


def test_the_mode_follows_the_units_of_y():
    spec, values = SPEC.replace(mean="switching"), series().to_numpy()
    starts = np.hstack([np.zeros((2, 2)), EXTREME])
    units = np.array([1e-2] * 4 + [1] * 5)
    percent = posterior_mode(spec, values, "default", starts)
    fraction = posterior_mode(spec, values / 100, {}, starts * units)
    assert percent[2] and fraction[2]
    np.testing.assert_allclose(fraction[0] / units, percent[0], rtol=1e-3, atol=1e-4)


def test_a_spike_is_not_reported_as_converged():
    values = np.random.default_rng(0).standard_normal(300)
    values[np.arange(300) % 30 < 12] = 0.0
    priors = {"sd": {"dist": "LogNormal", "mu": -3, "sigma": 1, "lower": 1e-4}}
    spec = SPEC.replace(tau=1)
    vector, _, converged = posterior_mode(spec, values, priors, EXTREME)
    assert converged == (vector[0] > 0.05 * values.std())
    assert not converged


def test_fit_with_priors_moves_lambda_to_a_tight_prior():
    priors = {"lam": {"dist": "LogNormal", "mu": np.log(3), "sigma": 0.01}}
    fit = dd.DDMS(series(), spec=SPEC).fit(priors=priors, search={"starts": 5}, progress=False)
    assert (fit.method, fit.converged) == ("map", True)
    assert fit.params["lam"] == pytest.approx(3, rel=0.01)
    assert fit.params["sigma[0]"] < fit.params["sigma[1]"]
