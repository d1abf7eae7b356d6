"""JAX gives the same densities, and its samplers run.

JAX starts threads, after which a process cannot fork safely. So the checks run in a process of
their own, as this file's main program.
"""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.filtering.op import TablesForm
from ddms_bayes.pymc_model.switching_chain import SwitchingChain
from ddms_bayes.pymc_model.variable import ParametersForm
from tests.pymc_model.test_filter_op import model_of, ops_and_results
from tests.switching import PYTHON


def run_apart(*checks):
    command = [sys.executable, "-m", "tests.pymc_model.test_jax", *(f.__name__ for f in checks)]
    # These models take far longer to compile than to run.
    env = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    root = Path(__file__).parents[2]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, env=env)
    assert done.returncode == 0, done.stderr


def test_jax_gives_the_same_densities_and_numpyro_samples_them():
    run_apart(check_every_form, check_numpyro_against_a_grid)


@pytest.mark.slow
def test_jax_takes_lists_ages_known_regimes_partial_gaps_and_long_spells():
    run_apart(check_every_feature)


def check_every_form():
    for form in (TablesForm, ParametersForm, SwitchingChain):
        model = model_of(form)
        _, expected = ops_and_results(model, PYTHON)
        np.testing.assert_allclose(ops_and_results(model, "JAX")[1], expected, rtol=1e-10)


def check_every_feature():
    nan = np.nan
    y = [[0.3, -1, 2], [nan, 0.5, 0], [1.2, nan, nan], [nan, nan, nan], [2, 1, 4]]
    exposure = np.array([1, 2, nan, nan, 3])
    with pm.Model() as model:
        x = pm.Flat("x", shape=3)
        scale = np.eye(2) + x[2]
        regimes = [
            lambda d: [pm.MvNormal.dist(x[:2] / d, scale), pm.Poisson.dist(x[0] * exposure)],
            [pm.MvStudentT.dist(3 + x[1], scale=scale), pm.Poisson.dist(x[1] * exposure)],
        ]
        # A τ that is long enough for the tails to be added in blocks.
        stay = dd.stay_from_spells([pm.Poisson.dist(x[0]), pm.Poisson.dist(x[1])], tau=130)
        dd.RegimeSwitching("y", regimes, stay, known=[nan, 0, nan, 1, nan], observed=y)
    _, expected = ops_and_results(model, PYTHON)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(ops_and_results(model, "JAX")[1], expected, rtol=1e-10)


def check_numpyro_against_a_grid():
    y = np.array([1, 0, 2, 7, 9, 6, 8, 1])
    with pm.Model():
        rate = pm.Gamma("rate", 2, 0.5)
        spell = pm.Gamma("spell", 2, 2)
        # Spells last one period, and then a geometric number more, whose mean is `spell`.
        stay = spell / (1 + spell) * np.ones((2, 2))
        regimes = [pm.Poisson.dist(1), pm.Poisson.dist(rate)]
        dd.RegimeSwitching("y", regimes, stay, initial=[1, 0], observed=y)
        idata = pm.sample(
            2000, tune=300, chains=1, nuts_sampler="numpyro", random_seed=0, progressbar=False
        )

    # The posterior on a grid, by adding up every path. The last spell is still going on.
    grids = {"rate": np.linspace(0.05, 20, 100)[:, None], "spell": np.linspace(0.02, 10, 100)}
    lengths = stats.geom(1 / (1 + grids["spell"]))
    by_regime = [stats.poisson(1), stats.poisson(grids["rate"][..., None])]
    masses = [law.pmf(y) for law in by_regime]
    likelihood = 0
    for later in itertools.product([0, 1], repeat=len(y) - 1):
        path = np.array([0, *later])
        *ended, last = [len(list(run)) for _, run in itertools.groupby(path)]
        of_path = lengths.pmf(np.c_[ended]).prod(axis=0) * lengths.sf(last - 1)
        likelihood += of_path * np.where(path, masses[1], masses[0]).prod(axis=-1)
    prior = stats.gamma.pdf(grids["rate"], 2, scale=2) * stats.gamma.pdf(grids["spell"], 2, 0, 0.5)
    weights = prior * likelihood / (prior * likelihood).sum()

    # With 700 effective draws, these bounds are about four standard errors.
    for name, grid in grids.items():
        mean = (weights * grid).sum()
        sd = np.sqrt((weights * (grid - mean) ** 2).sum())
        draws = idata["posterior"][name].to_numpy()
        np.testing.assert_allclose([draws.mean(), draws.std()], [mean, sd], atol=0.15 * sd)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
