"""A panel's likelihood is the sum of its series', under every term and every choice of own."""

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.bayes.density import Density
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.terms.likelihood import plain_likelihood
from tests.general import General, random_model

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")

# Nine of like length fill more than one set of lanes, and the others are run by themselves.
LENGTHS = [150, 44, 42, 41, 40, 40, 39, 38, 37, 36, 17]
EVERYTHING = {"k_regimes": 3, "tau": 3, "link": "aranda-ordaz", "mean": "duration", "order": 1}
EVERYTHING |= {"scale": "duration", "dist": "skew-t", "garch": "gjr", "leverage": True}
EVERYTHING |= {"exog": 2, "exog_tvtp": 1, "exog_scale": 1}
SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 60))]


def ragged(seed, lengths=LENGTHS, **forced):
    spec, params, _, covariates = random_model(seed, **forced)
    rng = np.random.default_rng(seed)
    series = {f"s{k}": rng.normal(0.1 * k, 1 + 0.1 * k, n) for k, n in enumerate(lengths)}
    tables = {
        table: {name: rng.normal(0.3, 1, (len(y), values.shape[1])) for name, y in series.items()}
        for table, values in covariates.items()
    }
    return spec, params, series, tables


def alone(name, spec, series, tables):
    return dd.DDMS(series[name], spec=spec, **{key: table[name] for key, table in tables.items()})


def some_own(seed, params):
    rng = np.random.default_rng(seed)
    return [name for name in params if name != "lam" and rng.random() < 0.4]


@pytest.mark.parametrize("seed", [*SEEDS, "everything"])
def test_a_ragged_panel_is_the_sum_of_its_series_in_value_and_gradient(seed):
    forced = EVERYTHING if seed == "everything" else {}
    seed = 0 if forced else seed
    spec, params, series, tables = ragged(seed, **forced)
    own = some_own(seed, params)[:3] if seed % 2 else []
    by_series = {
        name: params | {key: np.multiply(params[key], 1 - 0.02 * k) for key in own}
        for k, name in enumerate(series)
    }
    panel = dd.Panel(series, spec=spec, own=own, standardise=False, **tables)
    given = params | {key: {name: by_series[name][key] for name in series} for key in own}

    loglik = 0.0
    score = pd.Series(0.0, panel.score(given).index)
    for name in series:
        model = alone(name, spec, series, tables)
        loglik += model.loglik(by_series[name])
        for label, value in model.score(by_series[name]).items():
            stem = label.split("[")[0].split(".")[0]
            score[label.replace(stem, f"{stem}.{name}", 1) if stem in own else label] += value
    assert panel.loglik(given) == pytest.approx(loglik, rel=1e-11)
    assert panel.fix(given).loglik == pytest.approx(loglik, rel=1e-11)
    np.testing.assert_allclose(panel.score(given), score, rtol=1e-8, atol=1e-8)

    of_one = dd.Panel({"s0": series["s0"]}, spec=spec, standardise=False, **tables)
    model = alone("s0", spec, series, tables)
    assert of_one.loglik(params) == model.loglik(params)
    pd.testing.assert_series_equal(of_one.score(params), model.score(params))


def test_it_agrees_with_the_enumeration_of_every_path():
    forced = {"k_regimes": 2, "tau": 2, "order": 1, "garch": "gjr", "leverage": True}
    spec, params, series, tables = ragged(1, lengths=[6, 5, 5, 4, 4, 4], **forced)
    expected = sum(
        np.log(
            sum(General(spec, params, y, {k: x[name] for k, x in tables.items()}).paths().values())
        )
        for name, y in series.items()
    )
    panel = dd.Panel(series, spec=spec, standardise=False, **tables)
    assert panel.loglik(params) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", [*SEEDS, "everything"])
def test_a_standardised_series_has_the_same_likelihood_in_its_own_units(seed):
    forced = EVERYTHING if seed == "everything" else {}
    spec, params, series, tables = ragged(0 if forced else seed, [60, 50, 40], **forced)
    series["s1"] = series["s1"] + 0.3
    before = dd.Panel(series, spec=spec, **tables).loglik(params)
    series["s1"] = 100 * series["s1"]
    panel = dd.Panel(series, spec=spec, **tables)
    assert panel.loglik(params) == pytest.approx(before - (50 - spec.order) * np.log(100), rel=1e-7)
    fit = panel.fix(params)
    parts = [alone(name, spec, series, tables).loglik(fit[name].params) for name in series]
    assert panel.loglik(params) == pytest.approx(sum(parts), rel=1e-9)
    assert [fit[name].loglik for name in series] == pytest.approx(parts, rel=1e-11)


def test_a_series_that_needs_logarithms_gets_them_among_others_that_do_not():
    spec = dd.Spec(tau=1, link="logit", mean="switching", scale="constant")
    params = {"mu": [0, 60], "sigma": 1, "gamma1": [400, 400], "gamma2": [0, 0]}
    rng = np.random.default_rng(0)
    series = {k: rng.normal(size=30) for k in range(5)}
    series[2][15:] += 60
    panel = dd.Panel(series, spec=spec, standardise=False)
    models = [dd.DDMS(y, spec=spec) for y in series.values()]
    assert panel.loglik(params) == pytest.approx(sum(each.loglik(params) for each in models))
    np.testing.assert_allclose(panel.score(params), sum(each.score(params) for each in models))


def test_threads_do_not_change_a_bit(spec):
    rng = np.random.default_rng(0)
    model = dd.Panel({k: rng.normal(size=n) for k, n in enumerate([3000, *[400] * 9])}, spec=spec)
    terms, values = model._model.terms, model._model.data.values
    likelihood = plain_likelihood(terms, values, "numba")
    vectors = terms.parse(terms.examples()) * rng.uniform(0.8, 1.2, (21, terms.size))
    for one, three in zip(
        likelihood.many(vectors), likelihood.many(vectors, threads=3), strict=True
    ):
        np.testing.assert_array_equal(one, three)


@pytest.mark.slow
def test_the_scan_gives_the_same(countries, spec, panel_fit):
    scan, kernel = (dd.Panel(countries, spec=spec, backend=each) for each in ("scan", "numba"))
    params = panel_fit.params * 0.9
    assert scan.loglik(params) == pytest.approx(kernel.loglik(params), rel=1e-11)
    np.testing.assert_allclose(scan.score(params), kernel.score(params), rtol=1e-8)


PARTLY_OWN = [
    ["gamma1", "psi", "omega", "garch_asymmetry", "kappa", "successor"],
    ["gamma2", "mu", "zeta", "garch_beta", "beta", "delta", "nu"],
]
NAMES = [name for name in random_model(0, **EVERYTHING)[1] if name != "lam"]
PARTLY_OWN += [pytest.param([name], marks=pytest.mark.slow) for name in NAMES]
PARTLY_OWN += [pytest.param(NAMES, marks=pytest.mark.slow)]
PARTLY_OWN += [pytest.param(some_own(k, NAMES), marks=pytest.mark.slow) for k in range(12)]


@pytest.mark.parametrize("own", PARTLY_OWN, ids="+".join)
def test_any_choice_of_own_can_be_searched_and_sampled(own):
    """Coordinates and quantities must each reach any parameters, and lead back to them."""
    spec, params, series, tables = ragged(0, [150, 140, 130], **EVERYTHING)
    model = dd.Panel(series, spec=spec, own=own, standardise=False, **tables)._model
    terms, values, held = model.terms, model.data.values, model.held()
    vector = terms.to_vector(params) * np.random.default_rng(0).uniform(0.9, 1, terms.size)

    space = SearchSpace(terms, values, held, dd.Search(), "numba")
    np.testing.assert_allclose(
        space.to_vectors(space.to_points(vector[None]))[0], vector, atol=1e-10
    )
    density = Density(Priors(terms, values, None, held), values, "numba", jacobian=True)
    point = density.unconstrain(density.priors.quantities(vector[None]))
    np.testing.assert_allclose(density.vectors(point)[0], vector, atol=1e-9)

    # The priors count once, however many series there are.
    if density.log_prior(point)[0] > -1e100:
        loglik, _ = plain_likelihood(terms, values, "numba")(vector)
        assert density(point[0])[0] == pytest.approx(loglik + density.log_prior(point)[0])
