"""Lists of families, functions of age, known regimes, fillers and point masses."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort
from scipy import optimize, stats
from scipy.special import expit, logit

import ddms_bayes as dd
from ddms_bayes.pymc_model.graphs import check_nothing_random, given_draw
from tests.reference import central_differences
from tests.switching import PYTHON, dense_loglik, dense_matrix, equal_successors, first_spells

NAN = np.nan
STAY = np.array([[0.9, 0.4], [0.7, 0.6], [0.3, 0.8]])
AGES = np.arange(1, 4)
X = np.array([0.3, 0.7, 1.2])
# No rewrite can hide a NaN in a gradient here.
AS_WRITTEN = Mode("py", None)
BOTH_BACKENDS = pytest.mark.parametrize(
    "backend", ["numba", pytest.param("scan", marks=pytest.mark.slow)]
)


@pytest.fixture(autouse=True)
def _uncompiled():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), np.errstate(all="ignore"):
        yield


def model_of(components, y, stay=STAY, **options):
    """A model in one flat vector, of which the components and ``stay`` may be functions."""
    with pm.Model() as model:
        x = pm.Flat("x", shape=3)
        table = stay(x) if callable(stay) else stay
        dd.RegimeSwitching("y", components(x), table, observed=y, **options)
    return model


def value_and_gradient(model, x=X):
    logp = model.logp()
    (vector,) = model.value_vars
    return pytensor.function([vector], [logp, pytensor.grad(logp, vector)], AS_WRITTEN)(x)


def assert_equals(model, expected):
    value, gradient = value_and_gradient(model)
    assert np.isfinite(value)
    assert value == pytest.approx(expected(X), abs=1e-9)
    np.testing.assert_allclose(gradient, central_differences(expected, X), atol=1e-6)


def reference(by_regime, stay=STAY, **options):
    """The log-likelihood of a panel, from each regime's densities, (series, time, τ or 1)."""
    density = np.stack(np.broadcast_arrays(*by_regime), axis=-2)
    density = density.reshape(-1, *density.shape[-3:])
    return sum(dense_loglik(series, stay, **options) for series in density)


def seen(density, y):
    return np.where(np.isnan(y), 1.0, density)


# Lists of families


def test_depmixs4s_likelihood_and_its_maximum(shared_data):
    table = pd.read_csv(shared_data / "other" / "speed.csv")
    table["trial"] = table.groupby("block").cumcount()
    wide = table.pivot(index="block", columns="trial")
    y = np.stack([wide["log_rt"], wide["correct"]], axis=-1)
    payoff = wide["payoff"].to_numpy()

    def families(mean, sd, correct):
        return [[pm.Normal.dist(mean[k], sd[k]), pm.Bernoulli.dist(correct[k])] for k in (0, 1)]

    with pm.Model() as fixed:
        regimes = families([5.52, 6.39], [0.202, 0.24], [0.528, 0.902])
        dd.RegimeSwitching("y", regimes, [[0.899, 0.916]], initial=[0, 1], observed=y)
    assert fixed.logp().eval(mode=AS_WRITTEN) == pytest.approx(-296.115107102, abs=1e-8)

    # They take the payoff of the trial that a move leaves. Its padding is NaN.
    before = np.c_[np.full(3, NAN), payoff[:, :-1]]
    with pm.Model() as model:
        x = pm.Flat("x", shape=11)
        stay = pt.sigmoid(x[6:8] + x[8:10] * before[..., None, None])
        first = pt.sigmoid(x[10])
        regimes = families(x[:2], pt.exp(x[2:4]), pt.sigmoid(x[4:6]))
        options = {"initial": [first, 1 - first], "time_varying": True}
        dd.RegimeSwitching("y", regimes, stay, observed=y, **options)
    (vector,) = model.value_vars
    loss = -model.logp()
    function = pytensor.function([vector], [loss, pytensor.grad(loss, vector)], AS_WRITTEN)
    start = np.r_[5.52, 6.39, np.log([0.202, 0.24]), logit([0.528, 0.902, 0.899, 0.916]), 0, 0, 0]
    best = optimize.minimize(function, start, jac=True, method="BFGS")
    assert -best.fun == pytest.approx(-248.972219, abs=1e-4)


@BOTH_BACKENDS
def test_each_variable_of_a_list_is_missing_by_itself(backend):
    y = np.array(
        [[[0.5, 2], [NAN, 0], [1.5, NAN], [2, 4]], [[NAN, 1], [3, 3], [NAN] * 2, [NAN] * 2]]
    )
    exposure = np.array([[1, 2, NAN, 3], [2, 1, 0, -1]])
    level = np.array([[1.0], [2.0]])

    def components(x):
        return [
            [pm.Gamma.dist(x[0] * level, 1), pm.Poisson.dist(x[1] * exposure)],
            lambda d: [pm.LogNormal.dist(x[2] / d, 1), pm.NegativeBinomial.dist(n=2, p=x[0])],
        ]

    def expected(x):
        a, b = y[..., :1], y[..., 1:]
        first = seen(stats.gamma.pdf(a, x[0] * level[..., None]), a)
        first = first * seen(stats.poisson.pmf(b, x[1] * exposure[..., None]), b)
        second = seen(stats.lognorm.pdf(a, 1, scale=np.exp(x[2] / AGES)), a)
        return reference([first, second * seen(stats.nbinom.pmf(b, 2, x[0]), b)])

    assert_equals(model_of(components, y, backend=backend), expected)


GAPPY = np.random.default_rng(1).normal(size=(2, 4, 3))
GAPPY[np.array(list(np.ndindex(2, 2, 2)), bool).reshape(2, 4, 3)] = NAN
FACTOR = np.array([[1, 0, 0], [0.5, 0.8, 0], [-0.4, 0.3, 1.2]])


def marginal_density(y, mean, scale, nu=None):
    keep = ~np.isnan(y)
    if not keep.any():
        return 1.0
    arguments = y[keep], mean[keep], scale[np.ix_(keep, keep)]
    if nu is None:
        return stats.multivariate_normal.pdf(*arguments)
    return stats.multivariate_t.pdf(*arguments, df=nu)


@pytest.mark.parametrize(
    ("matrix", "arrival", "backend"),
    [
        ("cov", "array", "numba"),
        ("tau", "observe", "numba"),
        ("chol", "tensor", "numba"),
        pytest.param("chol", "array", "scan", marks=pytest.mark.slow),
    ],
)
def test_normals_and_ts_have_their_marginals_under_every_pattern_of_gaps(matrix, arrival, backend):
    spread = np.linspace(1, 2, 4)

    def given(factor):
        square = factor @ factor.mT
        if matrix == "cov":
            return {"Sigma": square}, {"cov": square}
        return ({"chol": factor} if matrix == "chol" else {"tau": pt.linalg.inv(square)},) * 2

    def components(x):
        varying = (FACTOR + x[1] * np.eye(3)) * spread[:, None, None]
        return [
            lambda d: pm.MvNormal.dist(x / d, **given(FACTOR + x[0] * d * np.eye(3))[1]),
            pm.MvStudentT.dist(3 + x[2], mu=-x, **given(varying)[0]),
        ]

    def expected(x):
        density = np.zeros((2, 2, 4, 3))
        for i, t, age in np.ndindex(2, 4, 3):
            first = FACTOR + x[0] * (age + 1) * np.eye(3)
            second = (FACTOR + x[1] * np.eye(3)) * spread[t]
            density[0, i, t, age] = marginal_density(GAPPY[i, t], x / (age + 1), first @ first.T)
            density[1, i, t, age] = marginal_density(GAPPY[i, t], -x, second @ second.T, 3 + x[2])
        return reference(density)

    if arrival == "observe":
        model = pm.observe(model_of(components, None, shape=GAPPY.shape), {"y": GAPPY})
    else:
        y = pytensor.shared(GAPPY) if arrival == "tensor" else GAPPY
        model = model_of(components, y, backend=backend)
    assert_equals(model, expected)


def test_a_list_may_hold_a_vector_and_stand_beside_one():
    scale = FACTOR @ FACTOR.T

    def components(x):
        pair = pm.MvNormal.dist(x[:2], scale[:2, :2])
        return [[pair, pm.Normal.dist(x[2])], pm.MvNormal.dist(-x, scale)]

    def expected(x):
        apart = np.block([[scale[:2, :2], np.zeros((2, 1))], [np.zeros((1, 2)), 1]])
        laws = [(x, apart), (-x, scale)]
        return reference(
            [np.apply_along_axis(marginal_density, -1, GAPPY, *law)[..., None] for law in laws]
        )

    assert_equals(model_of(components, GAPPY), expected)


# Functions of age


@BOTH_BACKENDS
@pytest.mark.parametrize("tau", [pytest.param(5, marks=pytest.mark.slow), 25])
def test_the_papers_volatility_model_equals_ddms(tau, backend):
    y = np.random.default_rng(0).normal(size=60) * np.repeat([0.5, 2], 30)
    params = {
        "omega": [0.7, 1.3],
        "zeta": [-0.02, 0.05],
        "gamma1": [1.0, 0.5],
        "gamma2": [0.2, -0.1],
        "lam": 0.6,
    }
    with pm.Model() as model:
        omega, zeta, gamma1, gamma2, lam = (pm.Flat(p, shape=np.shape(params[p])) for p in params)
        regimes = [lambda d, k=k: pm.Normal.dist(0, (omega[k] + zeta[k] * d) ** 2) for k in (0, 1)]
        stay = dd.stay_from_link(gamma1, gamma2, tau, lam=lam)
        dd.RegimeSwitching("y", regimes, stay, observed=y, backend=backend)

    paper = dd.DDMS(y, tau=tau)
    assert model.compile_logp(mode=PYTHON)(params) == pytest.approx(paper.loglik(params), rel=1e-12)
    names = [f"{name}[{k}]" for name in list(params)[:-1] for k in (0, 1)]
    score = paper.score(params)[[*names, "lam"]]
    np.testing.assert_allclose(model.compile_dlogp(mode=PYTHON)(params), score, rtol=1e-9)


# As many series and periods as ages, so that no mistake in the axes can show in a shape.
SQUARE = np.random.default_rng(2).normal(size=(3, 3))
MEANS = {
    "array": lambda x, d, xp: x[0] * np.resize([0.5, -1, 2], 40)[d - 1],
    "tensor": lambda x, d, xp: xp.tile(x, 20)[d - 1] + x[d % 2],
    "column": lambda x, d, xp: (x[:, None] * np.arange(40.0))[:, d - 1],
    "series": lambda x, d, xp: (x[:, None] * np.arange(40.0))[:, d - 1, None] * np.log(d),
    "capped": lambda x, d, xp: x[0] * min(d, 2) + x[1] * SQUARE[0] / d + xp.log(d + 0.1),
    "branch": lambda x, d, xp: x[0] * d if d % 2 else 0.25,
    "decay": lambda x, d, xp: x[1] ** d * xp.dot(SQUARE, x * d).sum(),
    "partial sum": lambda x, d, xp: x[:d].sum(),
}


@pytest.mark.parametrize("form", MEANS)
def test_any_python_function_of_age_is_right_and_its_graph_does_not_grow(form):
    def components(x):
        return [pm.Normal.dist(x[2]), lambda d: pm.Normal.dist(MEANS[form](x, d, pt), 2)]

    def expected(x):
        aged = [stats.norm.pdf(SQUARE, MEANS[form](x, d, np), 2) for d in AGES]
        return reference([stats.norm.pdf(SQUARE, x[2])[..., None], np.stack(aged, axis=-1)])

    assert_equals(model_of(components, SQUARE), expected)
    if form != "partial sum":
        models = [model_of(components, SQUARE, np.full((tau, 2), 0.5)) for tau in (4, 12)]
        assert len({len(list(toposort([model["y"]]))) for model in models}) == 1


def shifted(shift, size):
    return pm.Normal.dist(0, 1, size=size) + shift


def normal_logp(y, mean):
    return pm.logp(pm.Normal.dist(mean), y)


# Each is a function of a positive parameter, with its density.
NESTED = {
    "censored": (
        lambda m: pm.Censored.dist(pm.Normal.dist(m), -5, 5 + m),
        lambda y, m: stats.norm.pdf(y, m),
    ),
    "truncated": (
        lambda m: pm.Truncated.dist(pm.Logistic.dist(m), lower=-m),
        lambda y, m: stats.logistic.pdf(y, m) / stats.logistic.sf(-m, m),
    ),
    "mixture": (
        lambda m: pm.Mixture.dist([0.3, 0.7], [pm.Gamma.dist(m, 1), pm.Normal.dist(0, m)]),
        lambda y, m: 0.3 * stats.gamma.pdf(y, m) + 0.7 * stats.norm.pdf(y, 0, m),
    ),
    "stacked mixture": (
        lambda m: pm.NormalMixture.dist([0.3, 0.7], 0, m[..., None] * np.array([1, 2])),
        lambda y, m: 0.3 * stats.norm.pdf(y, 0, m) + 0.7 * stats.norm.pdf(y, 0, 2 * m),
    ),
    "weibull": (lambda m: pm.Weibull.dist(m, 1), lambda y, m: stats.weibull_min.pdf(y, m)),
    "custom graph": (lambda m: pm.CustomDist.dist(m, dist=shifted), stats.norm.pdf),
    "custom density": (lambda m: pm.CustomDist.dist(m, logp=normal_logp), stats.norm.pdf),
}


@pytest.mark.parametrize("family", NESTED)
def test_nested_families_take_ages_and_ignore_fillers(family):
    make, density = NESTED[family]
    y = np.array([[0.5, NAN, 1.5, 2.0], [3.0, 0.2, NAN, NAN]])
    size = np.array([[1, NAN, 2, 1.5], [0.5, 1, -1, 0]])

    def components(x):
        return [lambda d: make(pt.sqrt(x[0] * size * d)), make(x[1] / size)]

    def expected(x):
        parameters = [np.sqrt(x[0] * size[..., None] * AGES), x[1] / size[..., None]]
        return reference([seen(density(y[..., None], m), y[..., None]) for m in parameters])

    model = model_of(components, y)
    assert_equals(model, expected)

    # What results ask for has nothing random left in it, once the parameters are replaced.
    op = model["y"].owner.op
    (vector,), inputs = given_draw(model, model["y"].owner.inputs)
    again = op.log_densities(inputs, pt.constant(y))
    check_nothing_random(again, "It")
    first, second = pytensor.function([vector], again, AS_WRITTEN)(X)
    assert reference([np.exp(first), np.exp(second)[..., None]]) == pytest.approx(expected(X))


def test_draws_of_lists_and_ages_have_their_distribution():
    def regime(k):
        return lambda d: [pm.DiracDelta.dist(3 * k + d - 1), pm.Normal.dist(10 * k + d, 0.5 + k)]

    plain = [pm.DiracDelta.dist(3), pm.Normal.dist(0, 1)]
    with pm.Model() as model:
        pm.Normal("unused")
        dd.RegimeSwitching("y", [regime(0), regime(1)], STAY, observed=np.zeros((3000, 2, 2)))
        prior = pm.sample_prior_predictive(1, random_seed=0)
        posterior = pm.sample_posterior_predictive(
            prior["prior"].to_dataset(), random_seed=1, progressbar=False
        )
    start = first_spells(STAY, equal_successors(2), None).ravel()
    chance = (start[:, None] * dense_matrix(STAY, equal_successors(2))).ravel()
    batches = [prior["prior_predictive"]["y"], posterior["posterior_predictive"]["y"]]
    for draws in [*batches, pm.draw(model["y"], random_seed=2)]:
        state, value = np.reshape(np.asarray(draws), (3000, 2, 2)).transpose(2, 0, 1)
        counts = np.bincount(state.astype(int) @ [6, 1], minlength=36)
        assert not counts[chance < 1e-12].any()
        possible = chance > 1e-12
        assert stats.chisquare(counts[possible], 3000 * chance[possible]).pvalue > 0.001
        k, age = np.divmod(state, 3)
        assert stats.kstest(((value - 10 * k - age - 1) / (0.5 + k)).ravel(), "norm").pvalue > 0.001

    law = dd.RegimeSwitching.dist([regime(0), plain], STAY, steps=2)
    values = law.owner.op.values_in(law.owner.inputs, pt.constant([[0, 2, 5, 1, 3]]))
    assert pm.draw(values)[..., 0].tolist() == [[0, 2, 3, 1, 3]]


# Known regimes, and chains by series


@BOTH_BACKENDS
def test_known_regimes_and_chains_by_series(backend):
    y = np.array([[0.5, NAN, 1.5, NAN], [-1, 0.2, NAN, NAN]])
    known = np.array([[NAN, 2, NAN, 0], [1, NAN, NAN, NAN]])
    trend = np.array([[0, 1, 2, 3], [1, -1, NAN, np.inf]])

    def chain(x, xp, sigmoid):
        stay = sigmoid(x * trend[..., None, None] / np.array([[1], [2]]))
        share = sigmoid(x[:2])[:, None, None]
        cycle = np.roll(np.eye(3), 1, axis=1)
        weights = xp.exp(x * np.array([[1], [-1]]))
        return stay, share * cycle + (1 - share) * cycle.T, weights / weights.sum(1, keepdims=True)

    for is_stationary in (True, False):

        def expected(x, is_stationary=is_stationary):
            stay, successor, initial = chain(x, np, expit)
            density = seen(stats.norm.pdf(y[..., None], x), y[..., None])
            density *= np.isnan(known[..., None]) | (known[..., None] == range(3))
            starts = [None] * 2 if is_stationary else initial
            return sum(
                dense_loglik(density[i, :n, :, None], stay[i, :n], successor[i], starts[i])
                for i, n in enumerate([4, 2])
            )

        with pm.Model() as model:
            x = pm.Flat("x", shape=3)
            stay, successor, initial = chain(x, pt, pt.sigmoid)
            normals = [pm.Normal.dist(x[k]) for k in range(3)]
            options = {"known": known, "time_varying": True, "backend": backend, "observed": y}
            dd.RegimeSwitching(
                "y", normals, stay, successor, None if is_stationary else initial, **options
            )
        assert_equals(model, expected)

    rv = model["y"]
    missing = rv.owner.op.missing(rv.owner.inputs, pt.constant(y)).eval(mode=AS_WRITTEN)
    assert missing.tolist() == [[False] * 4, [False, False, True, True]]
    assert not rv.owner.op.are_alike(rv.owner.inputs)
    # A draw ends where there is no table to go on with.
    draw = pm.draw(graph_replace(rv, {x: x.type.filter_variable(X)}))
    assert np.array_equal(np.isnan(draw), missing)


def test_each_series_is_drawn_from_its_own_chain_at_any_size_and_whatever_is_known():
    cycle = np.roll(np.eye(3), 1, axis=1)
    labels = [pm.DiracDelta.dist(regime) for regime in range(3)]
    chain = {"stay": np.zeros((1, 3)), "successor": [cycle, cycle.T], "initial": np.eye(3)[:2]}
    law = dd.RegimeSwitching.dist(labels, **chain, steps=3)
    larger = pm.distributions.shape_utils.change_dist_size(law, (2,), expand=True)
    assert pm.draw(larger).tolist() == [[[0, 1, 2], [1, 0, 2]]] * 2

    law = dd.RegimeSwitching.dist(labels[:2], [[0.5, 0.5]], known=[1, 1], size=2000)
    assert pm.draw(law, random_seed=0).mean() == pytest.approx(0.5, abs=0.04)


def test_known_is_read_as_observed_is():
    dates = pd.date_range("2020", periods=3, freq="MS")
    y = pd.DataFrame(SQUARE, dates, list("abc"))
    numbers = np.array([[0, NAN, 1], [NAN, NAN, NAN], [NAN, 1, NAN]])
    table = pd.DataFrame(numbers.T, dates, list("abc"))
    names = table.map({0: "calm", 1: "wild"}.get)

    def loglik(known):
        with pm.Model(coords={"regime": ["calm", "wild"]}) as model:
            normals = [pm.Normal.dist(0, 1), pm.Normal.dist(0, 3)]
            labels = known() if callable(known) else known
            rv = dd.RegimeSwitching("y", normals, STAY, known=labels, observed=y)
        assert rv.owner.op.observed.indexes["time"].equals(dates)
        return model.logp().eval(mode=AS_WRITTEN)

    def as_data():
        labels = pm.Data("labels", np.nan_to_num(numbers, nan=-1))
        return pm.math.where(labels < 0, NAN, labels)

    densities = [stats.norm.pdf(SQUARE.T, 0, [1, 3][k]) * (numbers != 1 - k) for k in (0, 1)]
    expected = reference([density[..., None] for density in densities])
    forms = [numbers, table, table.astype("Int64"), names[["c", "a"]], names.T.to_numpy().tolist()]
    by_date = names.rename_axis("date").reset_index()
    for known in [*forms, pl.from_pandas(by_date[["date", "a", "c"]]), as_data]:
        assert loglik(known) == pytest.approx(expected)
    with pytest.raises(dd.DataError, match="same labels"):
        loglik(table.shift(1, freq="MS"))


# Fillers, and values at which a density is not finite


@pytest.mark.parametrize("filler", [0, -1, NAN, np.inf])
def test_what_fills_a_missing_period_does_not_matter(filler):
    y = np.array([[1, 2, NAN, 4], [3, 1, NAN, NAN]])
    size = np.array([[1, 2, 3, 4], [2, 1, 1, 1.0]])

    def result(size):
        design = np.stack([np.log(size), size, np.ones((2, 4))], axis=-1)
        until_end = np.where([[1], [0]], [1, 2, 3, 4], size)

        def components(x):
            exposure = pm.Data("size", size) if filler in (0, -1) else size
            return [pm.Gamma.dist(x[0] * exposure, 1), pm.LogNormal.dist(design @ x, x[1] / size)]

        def stay(x):
            spells = [pm.Poisson.dist(x[k] * until_end) for k in (0, 1)]
            return dd.stay_from_spells(spells, tau=3)

        return np.r_[*value_and_gradient(model_of(components, y, stay, time_varying=True))]

    expected = result(size)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(result(np.where(np.isnan(y), filler, size)), expected, rtol=1e-12)


def test_no_draw_and_no_later_value_rests_on_a_covariate_that_is_nan():
    y = np.array([[[1, 0.5], [NAN, NAN], [2, 1]], [[3, 1], [1, 2], [NAN, NAN]]])
    exposure = np.array([[100, NAN, 200], [300, 400, NAN]])

    def components(x):
        return [lambda d: [pm.Poisson.dist(1e4 * x[1] * exposure), pm.Normal.dist(d)]] * 2

    model = model_of(components, y)
    draw = pm.draw(pm.do(model, {"x": X})["y"], random_seed=0)
    np.testing.assert_allclose(draw[..., 0], 1e4 * X[1] * exposure, rtol=0.01)
    assert np.isfinite(draw[..., 1]).all()
    with pytest.raises(dd.DataError, match=r"observed\[0, 1\] was missing"):
        pm.logp(model["y"], np.nan_to_num(y))


@pytest.mark.parametrize("form", ["logp", "dist"])
def test_data_of_a_missing_period_are_kept_if_another_period_reads_them(form):
    y = np.array([0.5, NAN, 1.5, 2.0, NAN])
    news = np.array([1, 5, 2, 3, NAN])

    functions = {
        "logp": lambda y, slope, news: normal_logp(y, slope * news.cumsum()),
        "dist": lambda slope, news, size: pm.Normal.dist(slope * news.cumsum(), size=size),
    }

    def components(x):
        return [pm.CustomDist.dist(x[k], news, **{form: functions[form]}) for k in (0, 1)]

    def expected(x):
        return reference(
            [seen(stats.norm.pdf(y, x[k] * news.cumsum()), y)[:, None] for k in (0, 1)]
        )

    assert_equals(model_of(components, y), expected)


RAIN = np.array([0, 0, 1.5, NAN, 0.2, 0, 3])[:, None]


def beyond(y, lowest, mean):
    """A shifted log-normal, written without a thought for its support."""
    return -pt.log(y - lowest) - (pt.log(y - lowest) - mean) ** 2 / 2 - np.log(2 * np.pi) / 2


EDGES = {
    "point mass": (
        lambda x: [pm.DiracDelta.dist(0), pm.Weibull.dist(x[0], x[1])],
        lambda x: [RAIN == 0, np.where(RAIN > 0, stats.weibull_min.pdf(RAIN, x[0], 0, x[1]), 0)],
    ),
    "censored": (
        lambda x: [
            lambda d: pm.Censored.dist(pm.Normal.dist(x[0] * d), 0, 3),
            pm.Normal.dist(x[1]),
        ],
        lambda x: [
            np.select(
                [RAIN == 0, RAIN == 3],
                [stats.norm.cdf(0, x[0] * AGES), stats.norm.sf(3, x[0] * AGES)],
                stats.norm.pdf(RAIN, x[0] * AGES),
            ),
            stats.norm.pdf(RAIN, x[1]) * (RAIN % 3 > 0),
        ],
    ),
    "hurdle": (
        lambda x: [pm.HurdleGamma.dist(x[0], 2, 1), pm.Exponential.dist(x[1])],
        lambda x: [
            np.where(RAIN > 0, x[0] * stats.gamma.pdf(RAIN, 2), 1 - x[0]),
            stats.expon.pdf(RAIN, 0, 1 / x[1]) * (RAIN > 0),
        ],
    ),
    "infinite": (
        lambda x: [pm.Normal.dist(x[1]), pm.Gamma.dist(x[0], x[2])],
        lambda x: [
            stats.norm.pdf(RAIN, x[1]),
            np.where(RAIN > 0, stats.gamma.pdf(RAIN, x[0], 0, 1 / x[2]), 0),
        ],
    ),
    "zero in a mixture": (
        lambda x: [
            pm.Normal.dist(x[1]),
            pm.Mixture.dist([x[0], 1 - x[0]], [pm.LogNormal.dist(x[2]), pm.LogNormal.dist(0)]),
        ],
        lambda x: [
            stats.norm.pdf(RAIN, x[1]),
            stats.lognorm.pdf(RAIN, 1, 0, np.exp([x[2], 0])) @ [[x[0]], [1 - x[0]]],
        ],
    ),
    "NaN": (
        lambda x: [pm.Normal.dist(x[1]), pm.CustomDist.dist(x[0], x[2], logp=beyond)],
        lambda x: [stats.norm.pdf(RAIN, x[1]), stats.lognorm.pdf(RAIN, 1, x[0], np.exp(x[2]))],
    ),
}


@pytest.mark.parametrize("edge", EDGES)
def test_a_mass_outweighs_a_density_and_no_edge_spoils_the_gradient(edge):
    components, densities = EDGES[edge]
    model = model_of(components, RAIN[:, 0])
    assert_equals(model, lambda x: reference([seen(density, RAIN) for density in densities(x)]))


def test_a_density_that_is_nan_at_every_value_does_not_just_rule_out_its_regime():
    components, _ = EDGES["NaN"]
    value, _ = value_and_gradient(model_of(components, RAIN[:, 0]), [0.3, 0.7, NAN])
    assert np.isnan(value)


# How the data are read


DATED = pd.Series(SQUARE.ravel(), pd.period_range("2001Q1", periods=9, freq="Q"), name="y")
WITH_DATES = pd.DataFrame({"date": DATED.index.to_timestamp(), "y": DATED.to_numpy()})


@pytest.mark.parametrize(
    "observed",
    [
        DATED.to_numpy()[:, None],
        DATED[::-1],
        DATED.to_frame().assign(other=NAN).set_axis(DATED.index.astype(str)),
        WITH_DATES,
        pl.from_pandas(WITH_DATES[::-1]),
        xr.DataArray(np.c_[DATED, DATED * NAN], {"time": WITH_DATES["date"].array, "unit": [0, 1]}),
    ],
    ids=["column", "newest first", "text dates in rows", "column of dates", "Polars", "xarray"],
)
def test_the_filter_runs_forward_along_the_datas_own_time(observed):
    model = model_of(lambda x: [pm.Normal.dist(x[0]), pm.Normal.dist(-x[1])], observed)
    y = DATED.to_numpy()[:, None]
    expected = reference([stats.norm.pdf(y, X[0]), stats.norm.pdf(y, -X[1])])
    assert value_and_gradient(model)[0] == pytest.approx(expected)


def test_the_axes_of_pm_data_are_checked_by_its_shape_and_its_dims():
    dates = WITH_DATES["date"]
    normals = [pm.Normal.dist(), pm.Normal.dist(1)]
    with pm.Model(coords={"time": dates, "back": dates[::-1], "unit": ["a", "b"]}):

        def observe(name, shape, dims=None):
            data = pm.Data(f"{name} data", np.ones(shape), dims=dims)
            dd.RegimeSwitching(name, normals, STAY, observed=data)

        observe("right", (2, 9), ("unit", "time"))
        with pytest.warns(dd.DataWarning, match="9 series of 1 period"):
            observe("column", (9, 1))
        with pytest.raises(dd.DataError, match="does not have time in its place"):
            observe("table", (9, 2), ("time", "unit"))
        with pytest.raises(dd.DataError, match="not oldest first"):
            observe("newest first", 9, "back")


# Mistakes


def rows_of_chances():
    leave = pm.Beta("leave", 1, 9, shape=2)
    return [[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]]


@pytest.mark.parametrize(
    ("stay", "is_matrix"),
    [
        (lambda: [[0.9, 0.1], [0.2, 0.8]], True),
        (lambda: [[0.9, 0.2], [0.1, 0.8]], True),
        (lambda: pm.Dirichlet("p", np.ones((3, 3))), True),
        (rows_of_chances, True),
        (lambda: np.full((2, 2), 0.5), False),
        (lambda: [[0.7, 0.3], [0.7, 0.3]], False),
        (lambda: [[0.9, 0.1], [0.8, 0.7]], False),
        (lambda: pm.Beta("p", 1, 1, shape=(2, 2)), False),
        (lambda: dd.stay_from_link(pm.Normal("gamma", shape=2), 0, 2, "logit"), False),
    ],
)
def test_a_transition_matrix_for_stay_brings_a_warning(stay, is_matrix, recwarn):
    with pm.Model():
        table = stay()
        regimes = len(table) if isinstance(table, list) else pt.as_tensor(table).type.shape[-1]
        dd.RegimeSwitching("y", [pm.Normal.dist(k) for k in range(regimes)], table, observed=X)
    assert ["transition matrix" in str(item.message) for item in recwarn] == [True] * is_matrix


PAIR = [pm.Normal.dist(), pm.Poisson.dist(1)]
SHARES = [pm.Dirichlet.dist(np.ones(2))] * 2
ONE_CHANGE = {"stay": [[0.9, 1.0]], "initial": [1, 0]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"comp_dists": [PAIR, PAIR[:1]]}, "lists of as many variables"),
        ({"comp_dists": [PAIR, PAIR[::-1]]}, "variable 0 is both"),
        ({"comp_dists": [PAIR, [PAIR[0], 1.0]]}, r"comp_dists\[1\]\[1\] must be a distribution"),
        ({"comp_dists": [PAIR, PAIR], "observed": [[0.5, 0.5]]}, r"\[0, 1\] is 0.5.*whole"),
        ({"comp_dists": [PAIR[0], lambda d: d]}, r"comp_dists\[1\]\(1\) must be a distribution"),
        ({"comp_dists": [PAIR[0], lambda d: pm.Normal.dist(X[d])]}, r"\(3\) raised IndexError"),
        ({"comp_dists": SHARES, "observed": [[0.5, 0.5], [1, NAN]]}, r"\[1\] has only some"),
        ({"comp_dists": [PAIR[0], pm.Normal.dist([0, NAN, 0])]}, "NaN where they are needed"),
        (
            {"stay": np.array([[[0.5, 0.5]], [[NAN, 0.5]], [[0.5, 0.5]]]), "time_varying": True},
            "NaN",
        ),
        ({"known": [0, 2, NAN]}, r"known\[1\] is 2.*0 to 1"),
        ({"known": [0, -1, 0.5]}, r"known\[1\] is -1.*NaN"),
        ({"known": [0, "calm", 1]}, "'calm'"),
        ({"known": [0, 1]}, r"\(3,\); got \(2,\)"),
        ({"known": [NAN, 1, 0]} | ONE_CHANGE, r"known\[2\] is regime 0, which is impossible"),
        ({"known": [1, NAN, NAN]} | ONE_CHANGE, r"known\[0\] is regime 1, which is impossible"),
        ({"initial": np.eye(2)}, r"initial must have the shape \(2,\)"),
    ],
)
def test_mistakes_are_refused_when_the_model_is_built(changes, message):
    arguments = {"comp_dists": [PAIR[0]] * 2, "stay": STAY, "observed": X} | changes
    with pm.Model(), pytest.raises(dd.DDMSError, match=message):
        dd.RegimeSwitching("y", **arguments)
