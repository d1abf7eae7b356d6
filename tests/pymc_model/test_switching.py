import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import expit

import ddms_bayes as dd
from tests.reference import central_differences
from tests.switching import PYTHON, enumerated_loglik, path_densities

NAN = np.nan
RNG = np.random.default_rng(0)
STAY = np.array([[0.9, 0.4], [0.7, 0.6], [0.3, 0.8]])
COUNTS = np.array([[1, 0, 7, NAN, 5, 2], [6, 4, 1, 0, NAN, NAN], [NAN, 3, NAN, NAN, NAN, NAN]])
SUCCESSOR = np.array([[0, 0.3, 0.7], [1, 0, 0], [0.6, 0.4, 0]])


def poissons(*rates):
    return [pm.Poisson.dist(rate) for rate in rates or (1.0, 6.0)]


def loglik(y, *arguments, **options):
    with pm.Model() as model:
        dd.RegimeSwitching("y", *arguments, observed=y, **options)
    return model.compile_logp(mode=PYTHON, sum=False)({})[0]


@pytest.mark.parametrize(
    ("backend", "time_varying", "initial"),
    [("numba", False, None), ("numba", True, [0.2, 0, 0.8]), ("scan", True, None)],
)
@pytensor.config.change_flags(cxx="")
def test_a_ragged_panel_equals_an_enumeration_in_value_and_gradient(backend, time_varying, initial):
    shift = RNG.normal(size=(3, 6, 3, 3) if time_varying else (3, 3, 3))
    exposure = RNG.uniform(0.5, 2, (3, 6))

    def parts(x, xp, sigmoid):
        share = sigmoid(x[4]) - 0.5
        successor = SUCCESSOR + share * np.array([[0, 0.5, -0.5], [0, 0, 0], [0, 0, 0]])
        return xp.exp(x[:3]) * exposure[..., None], 0.99 * sigmoid(shift + x[3]), successor

    def expected(x):
        rate, stay, successor = parts(x, np, expit)
        density = stats.poisson.pmf(COUNTS[..., None], rate)
        return sum(enumerated_loglik(density[i], stay[i], successor, initial) for i in range(3))

    with pm.Model() as model:
        rate, stay, successor = parts(pm.Flat("x", shape=5), pt, pt.sigmoid)
        options = {"time_varying": time_varying, "backend": backend, "observed": COUNTS}
        components = poissons(*[rate[..., k] for k in range(3)])
        dd.RegimeSwitching("y", components, stay, successor, initial, **options)
    x = np.array([0.1, 1.0, 1.8, 0.4, -0.3])
    function = model.compile_fn([model.logp(), model.dlogp()], mode=PYTHON)
    value, gradient = function({"x": x})
    assert value == pytest.approx(expected(x), abs=1e-10)
    np.testing.assert_allclose(gradient, central_differences(expected, x), atol=1e-6)


def test_each_series_of_several_axes_has_its_own_log_density():
    y = RNG.normal(size=(2, 3, 4))
    mean = np.array([0.0, 1.0, 2.0])[:, None]
    ours = loglik(y, [pm.Normal.dist(mean), pm.Laplace.dist(0, 2)], STAY)
    density = np.stack([stats.norm.pdf(y, mean), stats.laplace.pdf(y, 0, 2)], axis=-1)
    expected = [[enumerated_loglik(series, STAY) for series in group] for group in density]
    np.testing.assert_allclose(ours, expected)


def test_the_muskox_likelihood_is_lamas(shared_data):
    steps = pd.read_csv(shared_data / "other" / "muskox.csv", skip_blank_lines=False)["step"]
    moments = [(4.408141, 3.148158), (55.517263, 50.339378), (306.514625, 331.549209)]
    dwell = [(2.544983, 6.50232e-06), (2.660373, 3.754676e-02), (5.541762, 2.221946e-11)]
    spells = [pm.NegativeBinomial.dist(mu=mean, alpha=1 / phi) for mean, phi in dwell]
    successor = [[0, 0.6865994, 0.3134006], [1, 0, 0], [0.8210754, 0.1789246, 0]]
    gammas = [pm.Gamma.dist(mu=mean, sigma=sd) for mean, sd in moments]
    ours = loglik(steps, gammas, dd.stay_from_spells(spells, [11, 11, 14]), successor)
    assert ours == pytest.approx(-4654.76384, abs=1e-4)


@pytest.mark.parametrize(("link", "lam"), [("aranda-ordaz", 0.3), ("cloglog", None)])
def test_the_papers_model_is_a_special_case_even_where_staying_rounds_to_one(link, lam):
    y = np.r_[RNG.normal(size=30), 30 * RNG.normal(size=30)]
    chain = {"gamma1": [4.0, 3.8], "gamma2": [0.2, 0.1], "tau": 4, "link": link, "lam": lam}
    special = dd.DDMSDistribution.dist(**chain, sigma=[1.0, 30.0], steps=60)
    normals = [pm.Normal.dist(0, 1), pm.Normal.dist(0, 30)]
    with pm.Model() as model:
        stay = pm.Deterministic("stay", dd.stay_from_link(**chain))
        dd.RegimeSwitching("y", normals, stay, observed=y)
    ours = model.compile_logp(mode=PYTHON)({})
    assert ours == pytest.approx(pm.logp(special, y).eval(mode=PYTHON), rel=1e-12)


def test_an_absorbing_regime_and_a_least_length_have_the_right_value_and_gradient():
    def table(p, xp):
        return xp.stack([1.0, 1.0, 1.0, 1.0, p, 1.0]).reshape((3, 2))

    def expected(p):
        density = stats.poisson.pmf(COUNTS[0, :, None], [1, 6])
        return enumerated_loglik(density, table(p, np), initial=[1, 0])

    with pm.Model() as model:
        stay = table(pm.Flat("p"), pt)
        dd.RegimeSwitching("y", poissons(), stay, initial=[1, 0], observed=COUNTS[0])
        with pytest.raises(dd.ParameterError, match=r"Regime 1 is absorbing.*Give initial"):
            dd.RegimeSwitching("z", poissons(), stay, observed=COUNTS[0])
    value, gradient = model.compile_fn([model.logp(), model.dlogp()], mode=PYTHON)({"p": 0.6})
    assert value == pytest.approx(expected(0.6))
    assert gradient == pytest.approx(central_differences(expected, 0.6))


def test_a_duration_that_cannot_be_reached_has_no_weight_at_the_start():
    stay = np.array([[0.5, 0.4], [0.0, 0.6], [1.0, 0.8]])
    density = stats.poisson.pmf(COUNTS[0, :, None], [1, 6])
    expected = enumerated_loglik(density, np.where(stay == 1, 0.5, stay))
    assert loglik(COUNTS[0], poissons(), stay) == pytest.approx(expected)


def test_impossible_data_and_impossible_parameters_have_no_density():
    apart = [pm.Uniform.dist(0, 1), pm.Uniform.dist(1, 2)]
    one_change = {"stay": [[0.5, 1.0]], "initial": [1, 0]}
    y = [[0.5, 1.5, 1.5], [0.5, 1.5, 0.5], [0.5, 1.5, 2.5]]
    assert loglik(y, apart, **one_change) == pytest.approx([np.log(0.5), -np.inf, -np.inf])

    with pm.Model() as model:
        x = pm.Flat("x", shape=2)
        dd.RegimeSwitching("y", poissons(x[0], 6), x[1] * np.ones((1, 2)), observed=COUNTS)
    logp = model.compile_logp(mode=PYTHON)
    with np.errstate(invalid="ignore"):
        assert logp({"x": [-1.0, 0.5]}) == logp({"x": [1.0, 1.5]}) == -np.inf


def test_drawn_paths_have_their_probabilities():
    stay = RNG.uniform(0.2, 0.9, (3, 2, 3))
    labels = [pm.DiracDelta.dist(regime) for regime in range(3)]
    law = dd.RegimeSwitching.dist(labels, stay, SUCCESSOR, time_varying=True, size=20_000)
    draws = pm.draw(law, random_seed=0, mode=PYTHON)
    assert draws.dtype == np.int64
    counts = np.bincount(draws @ [9, 3, 1], minlength=27)
    _, chance = path_densities(np.ones((3, 3)), stay, SUCCESSOR)
    assert not counts[chance == 0].any()
    assert stats.chisquare(counts[chance > 0], 20_000 * chance[chance > 0]).pvalue > 0.001


@pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
def test_dims_data_predictive_draws_do_and_observe():
    y = RNG.poisson(3, (2, 5))
    with pm.Model(coords={"unit": ["a", "b"], "time": range(5), "regime": [0, 1]}) as model:
        rate = pm.LogNormal("rate", [0, 2], 0.1, dims="regime")
        size = pm.Data("size", np.ones(5), dims="time")
        data = pm.Data("data", y, dims=("unit", "time"))
        components = poissons(rate[0] * size, rate[1] * size)
        dd.RegimeSwitching("y", components, STAY, observed=data, dims=("unit", "time"))
        prior = pm.sample_prior_predictive(3, random_seed=0)
    draws = prior["prior_predictive"]["y"]
    assert draws.dims == ("chain", "draw", "unit", "time")
    assert not np.array_equal(draws[0, 0], draws[0, 1])
    assert "rate --> y" in pm.model_to_mermaid(model)

    fixed = pm.observe(pm.do(model, {"rate": [1.0, 6.0]}), {"y": y + 1})
    expected = loglik(y + 1, poissons(), STAY).sum()
    assert fixed.compile_logp()({}) == pytest.approx(expected)

    with model:
        longer = {"size": np.full(8, 1000.0), "data": np.zeros((2, 8), int)}
        pm.set_data(longer, coords={"time": range(8)})
        later = pm.sample_posterior_predictive(prior["prior"].to_dataset(), progressbar=False)
    assert later["posterior_predictive"]["y"].shape == (1, 3, 2, 8)
    assert later["posterior_predictive"]["y"].min() > 500


BIVARIATE = [pm.MvNormal.dist(np.zeros(2), np.eye(2)), pm.MvNormal.dist(np.ones(2), np.eye(2))]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stay": STAY.T}, r"\(\*series, tau, 2\).*got \(2, 3\)"),
        ({"stay": [0.9, 0.8]}, r"\(\*series, tau, 2\)"),
        ({"stay": np.full((4, 3, 2), 0.5)}, r"broadcast to \(3, 3, 2\)"),
        ({"stay": np.full((3, 6, 3, 2), 0.5)}, "time_varying=True"),
        ({"stay": np.full((5, 3, 2), 0.5), "time_varying": True}, r"to \(3, 6, 3, 2\)"),
        ({"stay": STAY + 0.2}, "between 0 and 1"),
        ({"successor": SUCCESSOR}, r"shape \(2, 2\)"),
        ({"successor": [[0.5, 0.5], [1, 0]]}, "diagonal"),
        ({"successor": [[0, 0.5], [1, 0]]}, "sum to 1"),
        ({"initial": [1, 0, 0]}, r"shape \(2,\)"),
        ({"comp_dists": poissons(np.ones(3), 2)}, r"comp_dists\[0\].*\(3, 6\)"),
        ({"comp_dists": poissons([1, 2, NAN, 1, 1, 1], 2)}, "have a NaN"),
        ({"comp_dists": pm.Poisson.dist([1, 2])}, "list of two or more"),
        ({"comp_dists": [1.0, 2.0]}, r"made by \.dist"),
        ({"comp_dists": [pm.Poisson.dist(1), pm.Normal.dist()]}, "all discrete"),
        ({"comp_dists": BIVARIATE, "observed": np.ones((5, 3))}, r"\(\*series, time, 2\)"),
        ({"observed": [1, 2.5]}, "not a whole number"),
        ({"observed": [[1, 2], [3]]}, "Pad series"),
        ({"observed": [1, np.inf]}, "infinite"),
        ({"observed": None}, "length of the series"),
        ({"shape": (6, 3)}, r"observed must have the shape \(6, 3\)"),
        (
            {
                "comp_dists": poissons(1, 2, 3),
                "stay": np.full((1, 3), 0.5),
                "successor": [[0, 1, 0], [1, 0, 0], [1, 0, 0]],
            },
            "cannot be reached again",
        ),
    ],
)
def test_mistakes_are_refused_when_the_model_is_built(changes, message):
    arguments = {"comp_dists": poissons(), "stay": STAY, "observed": COUNTS} | changes
    with pm.Model(), pytest.raises(dd.DDMSError, match=message):
        dd.RegimeSwitching("y", **arguments)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (pm.Poisson.dist([[0.5], [40.0]]), stats.poisson(np.array([0.5, 40.0])[:, None, None])),
        (pm.NegativeBinomial.dist(n=0.5, p=0.002), stats.nbinom(0.5, 0.002)),
        (pm.NegativeBinomial.dist(n=3.0, p=0.6), stats.nbinom(3.0, 0.6)),
    ],
)
def test_spells_give_their_hazards_far_into_the_tail(ours, theirs):
    stay = dd.stay_from_spells([ours, pm.Poisson.dist(1)], tau=60).eval(mode=PYTHON)
    counts = np.arange(60)
    np.testing.assert_allclose(stay[..., 0], theirs.sf(counts) / theirs.sf(counts - 1), rtol=1e-8)


def test_spells_have_a_gradient_beyond_a_bounded_support():
    def hazards(p):
        law = stats.binom(3, p)
        return (law.sf(np.arange(3)) / law.sf(np.arange(3) - 1)).sum()

    p = pt.dscalar()
    stay = dd.stay_from_spells([pm.Binomial.dist(3, p), pm.Poisson.dist(1)], tau=6)[:, 0]
    with np.errstate(all="ignore"):
        gradient = pytensor.grad(stay.sum(), p).eval({p: 0.4}, mode=PYTHON)
    assert gradient == pytest.approx(central_differences(hazards, 0.4))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("distribution", ["RegimeSwitching", "DDMSDistribution"])
def test_numpyro_samples_with_the_default_backend(distribution):
    pytest.importorskip("numpyro", reason="JAX is optional, and is not installed")
    y = np.random.default_rng(0).normal(size=200) * np.repeat([1, 4], 100)
    with pm.Model():
        sigma = pm.LogNormal("sigma", [0, 1], 0.5)
        if distribution == "RegimeSwitching":
            normals = [pm.Normal.dist(0, sigma[0]), pm.Normal.dist(0, sigma[1])]
            dd.RegimeSwitching("y", normals, [[0.9, 0.9], [0.98, 0.98]], observed=y)
        else:
            options = {"tau": 2, "link": "logit", "gamma1": 3, "gamma2": 0.5}
            dd.DDMSDistribution("y", sigma=sigma, observed=y, **options)
        idata = pm.sample(100, tune=100, chains=1, nuts_sampler="numpyro", random_seed=0)
    means = idata["posterior"]["sigma"].mean(["chain", "draw"]).to_numpy()
    assert means == pytest.approx([y[:100].std(), y[100:].std()], rel=0.1)
