"""A posterior with tau="auto"."""

import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.special import logit, logsumexp, softmax

import ddms_bayes as dd
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.tau_density import prior_of_tau, sampling_density

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")

# Only τ and one stay probability are left, so quadrature gives the exact posterior.
FIXED = {"mu": [-0.5, 1.5], "sigma": [8.0, 1.5], "gamma2": [0.5, 0.5], "gamma1[1]": -0.5}
TAUS = range(1, 11)


@pytest.fixture(scope="module")
def model(auto_model):
    return dd.DDMS(auto_model.y[:80], spec=auto_model.spec)


@pytest.fixture(scope="module")
def post(model):
    return model.sample(1000, 300, 2, fixed=FIXED, cores=1, progress=False)


def test_tau_and_the_evidence_agree_with_quadrature(model, post):
    stay = (np.arange(200) + 0.5) / 200
    held = {name: FIXED[name] for name in ("mu", "sigma", "gamma2")}
    by_tau = []
    for tau in TAUS:
        at_tau = dd.DDMS(model.y, tau, spec=model.spec)
        logliks = [at_tau.loglik(held | {"gamma1": [x - 0.5, -0.5]}) for x in logit(stay)]
        by_tau.append(logsumexp(logliks + stats.beta(2, 1).logpdf(stay)) - np.log(len(stay)))

    assert post.log_evidence == pytest.approx(logsumexp(by_tau) - np.log(len(TAUS)), abs=0.05)
    probabilities = post.tau_probabilities()
    assert abs((probabilities["posterior"] - softmax(by_tau)).cumsum()).max() < 0.06
    assert probabilities["prior"].tolist() == pytest.approx([0.1] * 10)
    assert post.draws["tau"].dtype.kind == "i"


# Eighty periods are too few for a reliable LOO; the test is that ArviZ can read the terms.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_a_draws_terms_are_those_of_the_model_at_its_tau(model, post, tmp_path):
    draw = post.params.iloc[0]
    at_tau = dd.DDMS(model.y, int(draw["tau"]), spec=model.spec)
    one_step = post.idata["log_likelihood_one_step/y"][0, 0].sum().item()
    assert one_step == pytest.approx(at_tau.loglik(draw.drop("tau")))
    assert np.isfinite(az.loo(post.idata).elpd)

    post.update([1.0, -2.0] * 25).save(tmp_path / "post.nc")
    loaded = dd.load(tmp_path / "post.nc")
    assert loaded.spec == post.spec and loaded.params.equals(post.params)
    assert "The most probable tau" in str(loaded.summary()) and loaded.plot_tau().axes


def test_the_density_has_its_gradient_and_is_the_same_for_mirror_images(model):
    inner = model._model.with_choices(link="aranda-ordaz", scale="duration")
    priors = priors_of(inner, None, inner.held())
    density = sampling_density(priors, inner.data.values, "numba")
    points = density.draw_from_prior(12, np.random.default_rng(0))

    log_density = density.log_density(points)
    assert not density.in_order(points).all()
    assert density.log_density(density.put_in_order(points)) == pytest.approx(log_density)
    for point, expected in zip(points, log_density, strict=True):
        value, gradient = density(point)
        steps = 1e-6 * np.eye(density.size)
        rise = density.log_density(point + steps) - density.log_density(point - steps)
        assert value == pytest.approx(expected)
        assert gradient == pytest.approx(rise / 2e-6, rel=1e-4, abs=1e-3)


def test_the_default_prior_of_tau_is_flat(post):
    prior = prior_of_tau(post.spec, post.run.priors)
    assert prior.index.tolist() == list(TAUS)
    np.testing.assert_allclose(prior, 0.1, rtol=1e-10)


@pytest.mark.parametrize(
    "given",
    [
        {"dist": "Exponential", "lam": 0.5},
        {"dist": "Normal", "mu": 4, "sigma": 0.01},
        {"dist": "Uniform", "lower": 2.7, "upper": 30},
    ],
)
def test_a_users_prior_of_tau_is_that_of_the_priors_draws(model, given):
    inner = model._model
    priors = priors_of(inner, {"tau": given}, inner.held(FIXED))
    density = sampling_density(priors, inner.data.values, "numba")
    taus = density.prior_vectors(20_000, np.random.default_rng(0))[:, inner.terms.slices["tau"]]
    # Four standard errors of a share are at most 0.015.
    shares = (taus == TAUS).mean(axis=0)
    np.testing.assert_allclose(prior_of_tau(inner.spec, priors.to_dict()), shares, atol=0.015)


def test_the_transitions_alone_need_a_set_tau(model):
    with pytest.raises(dd.SpecError, match="belong to one tau"):
        model.sample(over="transitions")
