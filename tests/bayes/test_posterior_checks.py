import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ddms_bayes as dd
from ddms_bayes.bayes.arviz_groups import draws_dataset, draws_table
from ddms_bayes.bayes.diagnostics import convergence, find_modes, find_problems
from tests.posteriors import posterior

NOISE = np.random.default_rng(0).standard_normal((3, 4, 1000))


def problems(a=NOISE[0], **statistics):
    draws, quiet = draws_dataset({"a": a, "b": NOISE[1]}), np.zeros((4, 1000), bool)
    healthy = {"diverging": quiet, "reached_max_treedepth": quiet, "energy": NOISE[2]}
    mode = find_modes(draws_table(draws))
    return find_problems(convergence(draws_table(draws)), draws_dataset(healthy | statistics), mode)


def test_healthy_draws_have_no_problem():
    assert problems() == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": NOISE[0] + [[0], [0], [0], [8]]}, "2 different modes.*75%, 25%.*post.modes"),
        ({"a": NOISE[0] + [[0], [0], [0], [0.7]]}, r"R-hat is 1\.0.. for a.*Raise draws and tune"),
        ({"a": np.tile(NOISE[0, 0, :25].repeat(20), (4, 2))}, "a has an effective .*Raise draws"),
        ({"diverging": NOISE[0] > 2.5}, "diverged.*Raise target_accept"),
        ({"reached_max_treedepth": NOISE[0] > 1}, "cut short"),
        ({"energy": NOISE[2].cumsum(axis=1)}, "E-BFMI"),
    ],
)
def test_each_trouble_gets_its_advice(change, message):
    (problem,) = problems(**change)
    assert pd.Series(problem).str.contains(message).item(), problem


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
