from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import ddms_bayes as dd
from ddms_bayes.bayes.arviz_groups import draws_dataset, draws_table
from ddms_bayes.bayes.diagnostics import (
    chains_sit_apart,
    convergence,
    find_modes,
    find_problems,
    jump_problems,
)
from ddms_bayes.bayes.run import run_from_saved, run_of_one_mode
from ddms_bayes.bayes.samplers.mode_jumping import Evidence, WeighedDraws
from tests.posteriors import posterior

NOISE = np.random.default_rng(0).standard_normal((3, 4, 1000))


def problems(a=NOISE[0], mode=None, target_accept=0.8, **statistics):
    """Judge draws of ``a`` and of a healthy quantity, in the sampler's ``mode`` if one is given."""
    b, energy = NOISE[1:, : a.shape[0], : a.shape[1]]
    draws, quiet = draws_table(draws_dataset({"a": a, "b": b})), np.zeros(a.shape, bool)
    healthy = {"diverging": quiet, "reached_max_treedepth": quiet, "energy": energy}
    mode = find_modes(draws) if mode is None else pd.Series(mode.ravel().astype(int), draws.index)
    table = convergence(draws)
    found = find_problems(table, draws_dataset(healthy | statistics), mode, target_accept)
    assert chains_sit_apart(table, mode) == ("seldom or never" in " ".join(found))
    return found


def test_healthy_draws_have_no_problem():
    assert problems() == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": NOISE[0] + [[0], [0], [0], [8]]}, "2 different modes.*75%, 25%.*post.modes"),
        ({"a": NOISE[0] + [[0], [0], [0], [0.7]]}, r"R-hat is 1\.0.. for a.*Raise draws and tune"),
        ({"a": np.tile(NOISE[0, 0, :25].repeat(20), (4, 2))}, "a has an effective .*Raise draws"),
        ({"a": NOISE[0, :1] + np.linspace(0, 1, 1000)}, "the chain's halves disagree"),
        ({"a": np.ones((4, 1000))}, "a has no R-hat"),
        ({"diverging": NOISE[0] > 2.5}, "diverged.*Raise target_accept to 0.95 or 0.99,"),
        ({"diverging": NOISE[0] > 2.5, "target_accept": 0.95}, "Raise target_accept to 0.99,"),
        ({"diverging": NOISE[0] > 2.5, "target_accept": 0.99}, "missed. Simplify the model"),
        ({"reached_max_treedepth": NOISE[0] > 1}, "cut short"),
        ({"energy": NOISE[2].cumsum(axis=1)}, "E-BFMI"),
    ],
)
def test_each_trouble_gets_its_advice(change, message):
    (problem,) = problems(**change)
    assert pd.Series(problem).str.contains(message).item(), problem


def in_modes(*chains, draws):
    """Each chain is a pattern of modes, which is stretched to the number of draws."""
    return np.array([np.repeat(chain, draws // len(chain)) for chain in chains])


@pytest.mark.parametrize(
    ("mode", "message"),
    [
        (in_modes([0], [1], draws=10), "and seldom or never move"),
        (in_modes([0], [0], [0], [1], draws=1000), "and seldom or never move"),
        (in_modes([0, 1], [1, 0], [0], [0, 1, 0, 0], draws=1000), "and seldom or never move"),
        (in_modes([0, 1] * 100, [0, 1] * 100, [1], draws=200), "and some seldom or never move"),
        (in_modes([0, 1] * 25, [0, 0, 0, 0, 1] * 10, draws=50), "not mixed. Raise draws"),
        (in_modes([0, 1] * 10, [1, 0] * 10, draws=1000), "not mixed. Raise draws"),
        # The second mode is so rare that a short chain need not meet it.
        (in_modes([0], [0] * 24 + [1] + [0] * 25, draws=50), "not mixed. Raise draws"),
    ],
)
def test_chains_are_said_to_be_stuck_only_if_they_are(mode, message):
    chains, draws = mode.shape
    # Each chain is a little off, so that R-hat is high whether or not they are stuck.
    a = NOISE[0, :chains, :draws] + 6 * mode + 3 * np.arange(chains)[:, None]
    assert message in problems(a, mode)[0]


@pytest.mark.parametrize(("draws", "correlation"), [(50, 0.9), (200, 0.9), (200, 0.99)])
def test_slow_chains_in_one_mode_are_not_taken_for_several_modes(draws, correlation):
    slow = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], NOISE[0])[:, -draws:]
    assert "not mixed. Raise draws" in problems(slow)[0]
    assert "2 different modes" in problems(slow + np.c_[[0, 0, 0, 20]])[0]


@pytest.mark.parametrize(
    ("n_modes", "stuck_share", "worth", "message"),
    [
        (1, 0.5, 20, None),
        (2, 0.01, 500, None),
        (2, 0.5, 500, "seldom accepted: 50% of the draws never moved"),
        (2, 0.01, 20, "and the proposals that weigh them were worth 20 draws"),
    ],
)
def test_a_run_knows_whether_its_modes_were_weighed(n_modes, stuck_share, worth, message):
    draws = WeighedDraws(None, None, None, Evidence(0, 0, worth), n_modes, stuck_share)
    said = jump_problems(draws)
    assert draws.modes_weighed == (message is None) == (said == [])
    assert message is None or message in said[0]

    cautions = [*said, "Of the priors."]
    run = replace(posterior().run, cautions=cautions, modes_weighed=draws.modes_weighed)
    of_format_3 = {name: value for name, value in asdict(run).items() if name != "modes_weighed"}
    assert run_from_saved(asdict(run)) == run_from_saved(of_format_3) == run
    one = run_of_one_mode(run, 7)
    assert (one.chains, one.draws, one.cautions, one.evidence) == (1, 7, ["Of the priors."], {})
    assert one.modes_weighed


def test_a_chain_that_moves_between_modes_is_split():
    inside = np.zeros((4, 1000), int)
    inside[1, 300:700] = inside[3, :200] = 1
    mode = find_modes(draws_table(draws_dataset({"a": NOISE[0] + 6 * inside, "b": NOISE[1]})))
    np.testing.assert_array_equal(mode, inside.ravel())


def test_one_chain_is_judged_by_its_halves():
    drifting = NOISE[0, :1] + np.linspace(0, 3, 1000)
    table = convergence(draws_table(draws_dataset({"steady": NOISE[1, :1], "drifting": drifting})))
    assert table.loc["steady", "r_hat"] < 1.01 < table.loc["drifting", "r_hat"]


def test_a_posterior_shows_its_modes_and_gives_each_apart():
    post = posterior()
    groups = {name: node.to_dataset() for name, node in post.idata.children.items()}
    factor = xr.DataArray([1.0, 3.0], dims="chain")
    groups["posterior"] = post.draws.assign(sigma=post.draws["sigma"] * factor)
    split = dd.Posterior(post.y, post.spec, xr.DataTree.from_dict(groups), post.run)

    modes = split.modes()
    assert modes["chains"].tolist() == [[0], [1]]
    assert modes.loc[0, "loglik"] > modes.loc[1, "loglik"] + 50
    assert "Modes" in repr(split.summary()) and "2 different modes" in split.problems[0]
    second = split.in_mode(1)
    np.testing.assert_array_equal(second.params, split.params.loc[1])
    np.testing.assert_array_equal(
        second.idata["log_likelihood/y"][0], post.idata["log_likelihood/y"][1]
    )
    with pytest.raises(dd.SpecError, match="mode must be at most 1"):
        split.in_mode(2)
