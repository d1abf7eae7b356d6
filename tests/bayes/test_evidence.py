"""The modes' weights and the marginal likelihood."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit, logsumexp

import ddms_bayes as dd
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.samplers import mode_jumping, stages
from ddms_bayes.bayes.tau_density import sampling_density
from tests.posteriors import SMALL, SPEC, TRUTH, draw_posterior, posterior, series

HELD = {"gamma1": 2.0, "gamma2": 0.0}


def test_the_evidence_of_two_scales_agrees_with_quadrature():
    # The regimes can be exchanged here, and the prior is cut, so both constants count.
    model, s = dd.DDMS(series()[:60], 1, "logit", scale="switching"), series()[:60].std(ddof=0)
    logs = np.linspace(np.log(0.3), np.log(6), 120, retstep=True)
    grid, step = logs[0][:-1] + logs[1] / 2, logs[1]
    held = {name: [value] * 2 for name, value in HELD.items()}
    loglik = [[model.loglik(held | {"sigma": np.exp([a, b])}) for b in grid] for a in grid]
    prior = stats.truncnorm(np.log(0.3 / s), np.inf, np.log(s)).logpdf(grid)
    exact = logsumexp(loglik + prior + prior[:, None]) + 2 * np.log(step)
    priors = {"sd": {"dist": "LogNormal", "mu": np.log(s), "sigma": 1, "lower": 0.3}}
    post = draw_posterior(model, fixed=HELD, priors=priors, **SMALL)
    assert post.log_evidence_se < 0.02
    assert post.log_evidence == pytest.approx(exact, abs=4 * post.log_evidence_se)


@pytest.mark.parametrize(
    ("choices", "fixed"),
    [
        ({"scale": "switching"}, {}),
        # These tie the regimes in the standard order. In the last, no estimate has a regime.
        ({"scale": "switching"}, {"sigma": 1.0}),
        ({"scale": "constant"}, {"mu": 0.0}),
        ({"scale": "constant"}, {"mu": 0.0, "gamma1": 2.0}),
    ],
)
def test_counting_one_labelling_leaves_the_evidence_of_equally_volatile_regimes(choices, fixed):
    spec = dd.Spec(1, "logit", "switching", "switching")
    truth = {"mu": [-1.5, 1.5], "sigma": [1, 1], "gamma1": [1, 2], "gamma2": [0, 0]}
    y = dd.simulate(spec, truth, 80, seed=0)["y"]
    model = dd.DDMS(y, spec=spec, **choices)._model
    priors = priors_of(model, None, model.held(fixed))
    folded, whole = (sampling_density(priors, model.data.values, "numba") for _ in range(2))
    whole.symmetric = False

    rng = np.random.default_rng(0)
    of_one, of_all = (
        stages.estimate_evidence(density, rng, title="", progress=False)
        for density in (folded, whole)
    )
    assert max(of_one.se, of_all.se) < 0.03
    assert of_one.log == pytest.approx(of_all.log, abs=4 * np.hypot(of_one.se, of_all.se))


@pytest.fixture(scope="module")
def two_modes():
    """A free mean that may explain either of two clusters, and its posterior by quadrature."""
    rng = np.random.default_rng(0)
    y = rng.permutation(np.r_[rng.normal(-6, 1, 10), rng.normal(6.2, 1, 10), rng.normal(0, 5, 40)])
    model = dd.DDMS(y, 1, "logit", "switching", "switching")
    fixed = {"mu[1]": 0.0, "sigma": [1, 5.5], "gamma1[1]": 0.7, "gamma2": [0, 0]}
    means, stays = np.linspace(-12, 12, 161), (np.arange(40) + 0.5) / 40
    log_density = [
        [model.loglik(fixed | {"mu[0]": m, "gamma1[0]": logit(p)}) + np.log(2 * p) for p in stays]
        for m in means
    ]
    log_density = logsumexp(log_density, axis=1) + stats.norm(y.mean(), y.std()).logpdf(means)
    below = np.exp(logsumexp(log_density[means < 0]) - logsumexp(log_density))
    return model, fixed, below, logsumexp(log_density) + np.log(0.15 / 40)


def test_modes_that_nuts_cannot_cross_get_their_true_weights(two_modes):
    model, fixed, below, evidence = two_modes
    post = draw_posterior(model, fixed=fixed, **SMALL | {"draws": 1000})
    modes = post.modes()
    assert 0.02 < below < 0.98 and len(modes) >= 2 and post.problems == ()
    assert (post.params["mu[0]"] < 0).mean() == pytest.approx(below, abs=4 * modes["mcse"].max())
    assert modes["probability"].sum() == pytest.approx(1) and modes["mcse"].max() < 0.02
    assert post.log_evidence == pytest.approx(evidence, abs=4 * post.log_evidence_se + 0.005)
    assert post.in_mode(1).params["mu[0]"].std() < post.params["mu[0]"].std() / 2


def test_a_mode_that_tempering_misses_is_found_by_the_mode_search(two_modes, monkeypatch):
    model, fixed, below, evidence = two_modes
    temper = stages.tempered_smc

    def blind_to_one_mode(density, count, rng, advance):
        particles = temper(density, count, rng, advance)
        return rng.choice(particles[density.vectors(particles)[:, 0] > 4], count)

    monkeypatch.setattr(stages, "tempered_smc", blind_to_one_mode)
    monkeypatch.setattr(mode_jumping, "_MAX_ATTEMPTS", 1)
    post = draw_posterior(model, fixed=fixed, **SMALL | {"draws": 1000})
    share = (post.params["mu[0]"] < 0).mean()
    assert share == pytest.approx(below, abs=4 * post.modes()["mcse"].max())
    assert post.log_evidence == pytest.approx(evidence, abs=4 * post.log_evidence_se + 0.005)


def test_a_proposal_that_proves_poor_is_fitted_again(two_modes, monkeypatch):
    tuned, widths = mode_jumping._adapted_proposal, iter([300, 1])

    def too_wide_at_first(*arguments):
        proposal = tuned(*arguments)
        return proposal._replace(cholesky=next(widths) * proposal.cholesky)

    monkeypatch.setattr(mode_jumping, "_adapted_proposal", too_wide_at_first)
    post = draw_posterior(two_modes[0], fixed=two_modes[1], **SMALL)
    assert post.modes()["probability"].notna().all()
    assert post.log_evidence == pytest.approx(two_modes[3], abs=4 * post.log_evidence_se + 0.005)


def test_weights_from_a_poor_proposal_are_not_trusted(two_modes, monkeypatch):
    tuned = mode_jumping._adapted_proposal

    def far_too_wide(*arguments):
        proposal = tuned(*arguments)
        return proposal._replace(cholesky=300 * proposal.cholesky)

    monkeypatch.setattr(mode_jumping, "_adapted_proposal", far_too_wide)
    with pytest.warns(dd.SamplingWarning, match="not their probabilities"):
        post = two_modes[0].sample(fixed=two_modes[1], **SMALL)
    assert not post.run.modes_weighed and post.modes()["probability"].isna().all()
    with pytest.warns(dd.SamplingWarning, match="evidence rests on"):
        assert np.isfinite(post.log_evidence)


def test_models_are_averaged_by_their_probabilities():
    stack = dd.Stack({1: posterior(tau=1), 8: posterior()})
    odds = np.exp(posterior(tau=1).log_evidence - posterior().log_evidence)
    assert stack.table.loc[1, "probability"] == pytest.approx(odds / (1 + odds)) and odds < 1e-3
    mixed = stack.forecast(2, by="evidence")["variance"]
    np.testing.assert_allclose(mixed, posterior().forecast(2)["variance"], rtol=1e-3)
    assert stack.lambda_draws().median() == pytest.approx(
        posterior().params["lam"].median(), rel=0.02
    )


def probabilities_of_tau(gamma1, gamma2):
    spec = SPEC.replace(tau=5, link="logit")
    truth = {"sigma": TRUTH["sigma"], "gamma1": [gamma1] * 2, "gamma2": [gamma2] * 2}
    y = dd.simulate(spec, truth, 4000)["y"]
    return dd.compare_tau(y, [1, 3, 5, 8], spec=spec, **SMALL).probabilities


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_the_probabilities_gather_at_the_true_tau():
    assert probabilities_of_tau(7.5, -1.5)[5] > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_without_dependence_a_tau_of_one_is_the_most_probable():
    # Every τ nests this truth, so only the penalty for idle parameters tells them apart: slowly.
    assert probabilities_of_tau(2.0, 0.0).idxmax() == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("tau", "evidence", "figures"),
    [(5, -1371.1, [0.32, -0.18, 0.53, -0.21]), (15, -1371.9, [0.40, 0.31, 0.22, 0.30])],
)
def test_the_papers_sample_has_the_reference_posterior(paper_sample, tau, evidence, figures, seed):
    post, s = draw_posterior(dd.DDMS(paper_sample, tau), seed=seed), paper_sample.std(ddof=0)
    first, last = post.draws["sd_first"] / s, post.draws["sd_last"] / s
    found = [first.min("regime") < 0.35, np.log(first.max("regime")), np.log(last.max("regime"))]
    found = [x.mean().item() for x in (*found, np.log(post.draws["lam"]))]
    assert found == pytest.approx(figures, abs=0.08)
    assert post.log_evidence == pytest.approx(evidence, abs=0.3)
    assert post.estimates()["r_hat"].max() <= 1.01 < 1000 < post.estimates().loc["lam", "ess_bulk"]


@pytest.mark.slow
def test_seeds_agree_where_a_narrow_mode_holds_much_of_the_mass():
    # In that mode both regimes grow calmer as they last. Tempering alone seldom finds it.
    y = dd.datasets.sp500()
    posts = [draw_posterior(dd.DDMS(y, 15), seed=seed) for seed in range(2)]
    shares = [(post.draws["sd_last"].max("regime") < y.std()).mean().item() for post in posts]
    assert min(shares) > 0.05 and shares[0] == pytest.approx(shares[1], abs=0.04)
    assert posts[0].log_evidence == pytest.approx(posts[1].log_evidence, abs=0.05)
