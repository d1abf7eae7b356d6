"""A term that is one file and one line works everywhere."""

import numpy as np
import pytest

import ddms_bayes as dd
from tests.general import General, random_model
from tests.posteriors import SMALL, draw_posterior

SPEC = dd.Spec(6, "logit", "duration", "switching")
TRUTH = {
    "mu": [2, -3],
    "psi": [-0.25, 0.4],
    "sigma": [1, 2],
    "gamma1": [1, 0.5],
    "gamma2": [0.2, 0.2],
}


@pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")
@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_enumeration_beside_every_other_term(seed):
    spec, params, y, covariates = random_model(seed, mean="duration", tau=3)
    total = sum(General(spec, params, y, covariates).paths().values())
    assert dd.DDMS(y, spec=spec, **covariates).loglik(params) == pytest.approx(np.log(total))


def test_it_fits_prints_forecasts_and_saves(tmp_path):
    model = dd.DDMS(dd.simulate(SPEC, TRUTH, 4000)["y"], spec=SPEC)
    fit = model.fit(search={"starts": 20})
    assert (abs(fit.params - model.fix(TRUTH).params) < 3.5 * fit.stderr).all()
    assert fit.stderr["psi[0]"] < 0.03 and "psi[1]" in str(fit.summary())
    paths = fit.simulate(3, 100_000)
    np.testing.assert_allclose(fit.forecast(3)["mean"], paths.mean(axis=1), atol=0.03)
    fit.save(tmp_path / "fit.nc")
    assert dd.load(tmp_path / "fit.nc").params.equals(fit.params)


def test_it_samples_with_priors_on_its_two_ends():
    model = dd.DDMS(dd.simulate(SPEC, TRUTH, 300)["y"], spec=SPEC)
    post = draw_posterior(model, priors={"mu": {"dist": "Normal", "mu": 0, "sigma": 5}}, **SMALL)
    assert (
        post.priors["mu_first"] == post.priors["mu_last"] == {"dist": "Normal", "mu": 0, "sigma": 5}
    )
    np.testing.assert_allclose(post.draws["mu_last"], post.draws["mu"] + 6 * post.draws["psi"])
    assert abs(post.params["psi[0]"].mean() + 0.25) < 3.5 * post.params["psi[0]"].std()
