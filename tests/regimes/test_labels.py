"""Labels are matched before anything is mixed, also where the regimes are equally volatile."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ddms_bayes as dd
from ddms_bayes.bayes import sample as sampling
from ddms_bayes.regimes.labels import match_labels
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.support.storage import write_tree
from tests.posteriors import draw_posterior

CHOICES = {"link": "logit", "mean": "switching", "scale": "switching"}
PARAMS = {"mu": [-1.5, 1.5], "sigma": [1, 1], "gamma1": [0, 0], "gamma2": [0.5, 0.6]}
SERIES = dd.simulate(dd.Spec(tau=4, **CHOICES), PARAMS, n=300, seed=6)
IS_BEAR = SERIES["regime"] == 0
SMALL = {"draws": 100, "tune": 100, "chains": 2, "cores": 1, "progress": False}


def noisy_probabilities(rng, regimes, count):
    """Tables that each blur one path of regimes in their own way, (count, 200, regimes)."""
    path = np.eye(regimes)[rng.integers(regimes, size=200)]
    return 0.6 * path + 0.4 * rng.dirichlet(np.ones(regimes), (count, 200))


@pytest.mark.parametrize(("regimes", "count"), [(2, 2), (2, 500), (3, 7), (4, 300)])
def test_scrambled_labels_are_put_back(regimes, count):
    rng = np.random.default_rng(0)
    scrambles = np.array([np.roll(rng.permutation(regimes), k) for k in range(count)])
    scrambles[1] = scrambles[0, ::-1]
    tables = np.take_along_axis(noisy_probabilities(rng, regimes, count), scrambles[:, None], 2)

    orders, unmatched = match_labels(tables.__getitem__, Weights(count))
    true_regimes = np.take_along_axis(scrambles, orders, axis=1)
    assert (true_regimes == true_regimes[0]).all() and unmatched == 0


def test_the_heaviest_labels_stay_and_fixed_ones_count_as_unmatched():
    tables = noisy_probabilities(np.random.default_rng(0), 2, 3)
    tables[2] = tables[2, :, ::-1]
    weights = Weights(3, np.array([0.3, 0.3, 0.4]))
    assert match_labels(tables.__getitem__, weights).orders.tolist() == [[0, 1], [0, 1], [1, 0]]
    orders, unmatched = match_labels(tables.__getitem__, weights, exchangeable=False)
    assert (orders == [0, 1]).all() and unmatched == pytest.approx(0.4)


def test_regimes_that_explain_nothing_in_common_are_unmatched():
    tables = np.random.default_rng(0).dirichlet(np.ones(2), (100, 200))
    assert match_labels(tables.__getitem__, Weights(100)).unmatched > 0.9


def error_in_bear(result):
    return (result.probabilities()[result.regime_names.index("bear")] - IS_BEAR).abs().mean()


def test_an_average_over_tau_tells_the_regimes_apart_as_its_fit_does():
    names = {"names_by_mean": ["bear", "bull"]}
    fit = dd.DDMS(SERIES["y"], "auto", tau_range=(1, 8), **names, **CHOICES).fit(progress=False)
    averaged = fit.averaged()
    assert averaged.regime_names == fit.regime_names
    assert error_in_bear(averaged) < error_in_bear(fit) + 0.01 < 0.1
    assert averaged.params.loc[fit.spec.tau].drop("tau").tolist() == fit.params.tolist()


@cache
def posterior(tau=4):
    return draw_posterior(dd.DDMS(SERIES["y"], spec="bull_bear", tau=tau), **SMALL)


def test_a_posterior_tells_the_regimes_apart_in_its_draws_too():
    post = posterior()
    assert error_in_bear(post) < 0.1 and post.share_in_named_order == 1
    assert (post.regimes() == post.regime_names.index("bear")).eq(IS_BEAR).mean() > 0.9
    assert post.draws["mu"].std(["chain", "draw"]).max() < 0.3
    assert len(post.turning_points()) >= 3
    assert not any("could not be matched" in note for note in post.notes)


def test_a_posterior_that_an_earlier_release_only_sorted_is_matched_when_opened(
    tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "matched", lambda model, vectors, weights, held: (vectors, 0.0))
        sorted_only = posterior.__wrapped__()
    assert error_in_bear(sorted_only) > 0.2
    tree, metadata = sorted_only._to_saved()
    del metadata["run"]["unmatched"]
    write_tree(tmp_path / "old.nc", "posterior", tree, metadata)

    opened = dd.load(tmp_path / "old.nc")
    assert opened.params.equals(posterior().params)
    assert opened.draws.equals(posterior().draws)


def test_a_stack_matches_its_models_before_it_mixes_their_regimes():
    post = posterior()
    tree = post.idata.copy()
    tree["posterior"] = post.draws.isel(regime=[1, 0]).assign_coords(regime=[0, 1])
    mirrored = dd.Posterior(post.y, post.spec, tree, post.run)
    with warnings.catch_warnings(action="ignore", category=dd.SamplingWarning):
        table = dd.compare({"own": post, "mirrored": mirrored})
    table["weight"] = table.index.map({"own": 0.6, "mirrored": 0.4})

    stacked = dd.Stack({"own": post, "mirrored": mirrored}, table).forecast(1)
    assert stacked["regime_0"].item() == pytest.approx(post.forecast(1)["regime_0"].item())
    assert abs(mirrored.forecast(1)["regime_0"] - stacked["regime_0"]).item() > 0.2


def test_sampling_warns_of_regimes_that_cannot_be_matched():
    y = np.random.default_rng(0).normal(size=150)
    with pytest.warns(dd.SamplingWarning, match="could not be matched across the draws"):
        post = dd.DDMS(y, 1, k_regimes=3, **CHOICES).sample(**SMALL)
    assert any("could not be matched" in note for note in post.notes)
    quiet = dd.Posterior(post.y, post.spec, post.idata, replace(post.run, unmatched=0.1))
    assert not any("could not be matched" in note for note in quiet.notes)
