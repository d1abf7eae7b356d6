"""Seeded random combinations of every term, against enumeration of every path."""

import numpy as np
import pandas as pd
import pytest
from pytensor.compile.mode import Mode

import ddms_bayes as dd
from ddms_bayes.terms.assembly import terms_of
from tests.general import General, random_model
from tests.reference import central_differences

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")
SEEDS = [*range(29), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(29, 150))]


@pytest.mark.parametrize("seed", SEEDS)
def test_likelihood_score_and_probabilities_agree_with_enumeration(seed):
    spec, params, y, covariates = random_model(seed)
    reference, model = General(spec, params, y, covariates), dd.DDMS(y, spec=spec, **covariates)
    paths, fixed = reference.paths(), model.fix(params)
    total, by_regimes, smoothed = sum(paths.values()), {}, np.zeros((len(y), spec.k_regimes))
    for path, density in paths.items():
        regimes = tuple(reference.states[i][0] for i in path)
        smoothed[np.arange(len(y)), regimes] += density / total
        by_regimes[regimes] = by_regimes.get(regimes, 0.0) + density
    assert model.loglik(params) == pytest.approx(np.log(total), abs=1e-9)
    assert fixed.loglik == pytest.approx(np.log(total), abs=1e-9)
    np.testing.assert_allclose(fixed.probabilities(), smoothed, atol=1e-9)
    assert by_regimes[tuple(fixed.regimes())] == pytest.approx(max(by_regimes.values()))

    at = fixed.params
    numeric = central_differences(lambda x: model.loglik(pd.Series(x, at.index)), at)
    np.testing.assert_allclose(model.score(params), numeric, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS[:6] + SEEDS[29:60])
def test_the_scan_gives_the_kernels_value_and_gradient(seed):
    from pytensor import function, grad
    from pytensor.tensor import as_tensor, dvector, specify_shape

    from ddms_bayes.pymc_model.variable import log_density

    spec, params, y, covariates = random_model(seed, n=12)
    model = dd.DDMS(y, spec=spec, **covariates)
    terms, values, x = model._model.terms, model._model.data.values, dvector()
    loglik = log_density(terms, specify_shape(x, terms.size), as_tensor(values), "scan")
    run = function([x], [loglik, grad(loglik, x)], Mode("py", "fast_compile"))
    with np.errstate(all="ignore"):
        value, gradient = run(terms.to_vector(params))
    assert value == pytest.approx(model.loglik(params), abs=1e-10)
    np.testing.assert_allclose(gradient, model.score(params), atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_renaming_the_regimes_changes_no_likelihood(seed):
    spec, params, y, covariates = random_model(seed, n=20, k_regimes=3 + seed % 4, order=seed % 2)
    model = dd.DDMS(y, spec=spec, **covariates)
    terms, order = model._model.terms, np.random.default_rng(seed).permutation(spec.k_regimes)
    renamed = terms.relabelled(terms.to_vector(params)[None], order[None])[0]
    before, after = model.fix(params), model.fix(pd.Series(renamed, terms.labels))
    assert after.loglik == pytest.approx(before.loglik, abs=1e-10)
    np.testing.assert_allclose(after.probabilities(), before.probabilities()[order], atol=1e-10)


@pytest.mark.parametrize("regimes", [2, 3, 5])
def test_the_transition_matrix_is_the_one_written_out(regimes):
    spec, params, y, covariates = random_model(
        regimes, n=20, k_regimes=regimes, tau=3, leverage=False, exog_tvtp=0
    )
    matrix = dd.DDMS(y, spec=spec, **covariates).fix(params).transition_matrix()
    np.testing.assert_allclose(matrix, General(spec, params, y, covariates).matrices[0], atol=1e-12)
    assert matrix.index[4] == (1, 2)


def test_only_the_states_that_the_model_can_tell_apart_are_built():
    spec = dd.Spec(9, "logit", "switching", "constant", order=4)
    assert len(terms_of(spec).states.spell) == 40
    assert len(terms_of(spec.replace(tau=1)).states.spell) == 32
    with pytest.raises(dd.LimitError, match="more than 10,000 extended states"):
        dd.DDMS(np.sin(np.arange(99)), spec=spec, k_regimes=6, order=20)
