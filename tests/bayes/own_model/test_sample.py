"""`dd.sample` against grids, and what it says where it cannot weigh the modes."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import ddms_bayes as dd
from ddms_bayes.bayes.own_model.density import FoldedDensity
from ddms_bayes.bayes.own_model.mirrors import find_mirrors
from ddms_bayes.bayes.samplers import mode_jumping
from ddms_bayes.pymc_model.prior_draws import PriorDraws
from ddms_bayes.pymc_model.unconstrained import Unconstrained
from tests.reference import central_differences
from tests.switching import PYTHON

# Short chains may bring a caution about R-hat or the ESS.
pytestmark = pytest.mark.filterwarnings("ignore:(R-hat is|.* has an effective|\\d+ of .* diverged)")
SHORT = {"draws": 500, "tune": 200, "chains": 4, "cores": 1, "progress": False}
UNCOMPILED = {"compile_kwargs": {"mode": PYTHON}}
ORDERED = pm.distributions.transforms.ordered
COUNTS = np.random.default_rng(0).poisson(np.repeat([2, 6, 14, 6, 2, 14], 10))


def markov_loglik(rates, initial=None):
    """The forward algorithm for Poisson regimes that stay with a chance of 0.9, on a grid."""
    regimes = rates.shape[-1]
    matrix = np.where(np.eye(regimes), 0.9, 0.1 / (regimes - 1))
    mass = np.full(regimes, 1 / regimes) if initial is None else np.array(initial)
    loglik = 0
    for count in COUNTS:
        mass = mass * stats.poisson.pmf(count, rates)
        loglik += np.log(mass.sum(axis=-1))
        mass = mass / mass.sum(axis=-1, keepdims=True) @ matrix
    return loglik


def counts_model(centres, known_rate=None, initial=None, **prior):
    with pm.Model() as model:
        rate = pm.LogNormal("rate", centres, 1, **prior)
        rates = [*rate, *([] if known_rate is None else [known_rate])]
        regimes = [pm.Poisson.dist(each) for each in rates]
        dd.RegimeSwitching("y", regimes, [[0.9] * len(rates)], initial=initial, observed=COUNTS)
    return model


def on_a_grid(centres, known_rate=None, initial=None):
    """Return the rates, their posterior weights and the log evidence."""
    axis, step = np.linspace(-0.5, 3.3, {1: 999, 2: 150, 3: 60}[len(centres)], retstep=True)
    logs = np.stack(np.meshgrid(*[axis] * len(centres)), axis=-1).reshape(-1, len(centres))
    rates = np.exp(logs)
    every = rates if known_rate is None else np.c_[rates, np.full(len(rates), known_rate)]
    log_joint = markov_loglik(every, initial) + stats.norm.logpdf(logs, centres).sum(axis=-1)
    total = logsumexp(log_joint)
    return rates, np.exp(log_joint - total), total + len(centres) * np.log(step)


SEVERAL_MODES = {
    # The free regime takes the low counts or the high ones. At this rate both have weight.
    "unlike modes": {"centres": [1.5], "known_rate": 7.58},
    "labels with unlike priors": {"centres": [1.2, 1.9]},
    "labels with unlike starts": {"centres": [1.5, 1.5], "initial": [0.8, 0.2]},
}


@pytest.mark.parametrize(
    "choices",
    [
        *SEVERAL_MODES.values(),
        pytest.param({"centres": [1.5, 1.5]}, marks=pytest.mark.slow),
        pytest.param({"centres": [1.0, 1.5, 2.0]}, marks=pytest.mark.slow),
    ],
    ids=[*SEVERAL_MODES, "mirror images", "six labellings"],
)
def test_the_weights_and_the_evidence_are_a_grids(choices, tmp_path):
    model = counts_model(**choices)
    idata = dd.sample(model, **SHORT)
    rates, weights, log_evidence = on_a_grid(**choices)
    expected = weights @ (rates[:, 0] < 4.5)
    assert 0.1 < expected < 0.9
    share = float((idata["posterior"]["rate"][..., 0] < 4.5).mean())
    print(f"weights {share:.3f}, {expected:.3f}; evidence {log_evidence:.3f}")
    assert share == pytest.approx(expected, abs=0.05)

    idata.to_netcdf(tmp_path / "draws.nc")
    regimes = dd.Regimes(xr.load_datatree(tmp_path / "draws.nc").isel(draw=[0, 1]), model)
    print(f"{regimes.log_evidence:.3f}")
    assert regimes.log_evidence == pytest.approx(log_evidence, abs=4 * regimes.log_evidence_se)
    assert regimes.log_evidence_se < 0.02

    point = {"rate_log__": np.log(idata["posterior"]["rate"][0, 0].values)}
    assert idata["sample_stats"]["lp"][0, 0] == pytest.approx(
        model.compile_logp(mode=PYTHON)(point)
    )


def test_regimes_matches_the_labels_along_the_axes_that_sample_found():
    model = counts_model([1.2, 1.9])
    idata = dd.sample(model, **SHORT | {"draws": 100, "chains": 2})
    assert 0.1 < (idata["posterior"]["rate"].diff("rate_dim_0") > 0).mean() < 0.9
    regimes = dd.Regimes(idata, model)
    assert (regimes.idata["posterior"]["rate"].diff("rate_dim_0") > 0).all()
    assert "Log evidence" in str(regimes.summary())


@pytest.mark.slow
def test_an_ordered_prior_is_normalised():
    model = counts_model([1.5] * 3, transform=ORDERED)
    *_, log_evidence = on_a_grid([1.5] * 3)
    found = dd.sample(model, **SHORT)["sample_stats"].attrs["log_evidence"]
    assert found == pytest.approx(log_evidence, abs=0.05)


PRIORS_ALONE = {
    "simplex": lambda: (pm.Dirichlet("d", [1, 2, 3]), pm.ZeroSumNormal("z", shape=3)),
    "ordered": lambda: pm.Normal("x", [0, 1, -1], 1, transform=ORDERED),
    "angle": lambda: pm.VonMises("a", 3, 2.0),
    "covariance": lambda: pm.LKJCholeskyCov("c", n=3, eta=2, sd_dist=pm.Normal.dist(1)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PyTensor could not link")
@pytest.mark.parametrize("name", PRIORS_ALONE)
def test_without_data_the_evidence_is_one_under_any_transform(name):
    with pm.Model():
        PRIORS_ALONE[name]()
        run = dd.sample(**SHORT)["sample_stats"].attrs
    assert run["log_evidence"] == pytest.approx(0, abs=4 * run["log_evidence_se"])
    assert run["log_evidence_se"] < 0.05


@pytest.mark.slow
def test_vague_priors_and_large_units_lose_no_mode():
    regime = np.repeat([0, 1, 0, 1], 20)
    y = np.random.default_rng(0).normal(5 * regime)

    def sampled(unit, width):
        with pm.Model() as model:
            mean = pm.Normal("mean", 0, width * unit, shape=2)
            sd = pm.HalfNormal("sd", 3 * unit)
            parts = [pm.Normal.dist(mean[k], sd) for k in (0, 1)]
            dd.RegimeSwitching("y", parts, pm.Uniform("stay", shape=(1, 2)), observed=unit * y)
        idata = dd.sample(model, **SHORT)
        means = np.sort(idata["posterior"]["mean"] / unit).mean(axis=(0, 1))
        np.testing.assert_allclose(means, [y[regime == k].mean() for k in (0, 1)], atol=0.03)
        return idata["sample_stats"].attrs["log_evidence"] + 80 * np.log(unit) + 2 * np.log(width)

    assert sampled(1, 1e5) == pytest.approx(sampled(1e8, 100), abs=0.1)


@pytest.mark.slow
def test_a_ddms_model_in_pymc_has_its_own_evidence_under_either_sampler():
    model = dd.DDMS(dd.datasets.sp500().iloc[-150:], tau=3, link="logit")
    options = SHORT | {"cores": 2}
    run = dd.sample(model.to_pymc("default"), sampler="pymc", **options)["sample_stats"].attrs
    assert run["log_evidence"] == pytest.approx(model.sample(**options).log_evidence, abs=0.15)


@pytest.mark.slow
def test_six_mirror_images_that_cannot_be_folded_get_equal_shares():
    with pm.Model():
        rate = pm.LogNormal("rate", 1.5, 1, shape=3)
        a, b, c = pm.Uniform("share", shape=3)
        successor = [[0, a, 1 - a], [b, 0, 1 - b], [c, 1 - c, 0]]
        regimes = [pm.Poisson.dist(each) for each in rate]
        stay = pm.Beta("stay", 8, 2, shape=(1, 3))
        dd.RegimeSwitching("y", regimes, stay, successor, observed=COUNTS)
        rates = dd.sample(**SHORT)["posterior"]["rate"].to_numpy().reshape(-1, 3)
    _, counts = np.unique(rates.argsort(), axis=0, return_counts=True)
    np.testing.assert_allclose(counts / len(rates), np.full(6, 1 / 6), atol=0.05)


@pytest.mark.slow
def test_the_funnel_of_a_hierarchical_prior_is_no_mode():
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat([0, 3, 0, 3], 10) + rng.normal(0, 0.5, (6, 1)))

    def log_evidence(is_centred):
        with pm.Model():
            centre = pm.Normal("centre", 1, 2, shape=2)
            between = pm.HalfNormal("between", 0.5)
            if is_centred:
                mean = pm.Normal("mean", centre, between, shape=(6, 2))
            else:
                mean = centre + between * pm.Normal("z", shape=(6, 2))
            regimes = [pm.Normal.dist(mean[:, k, None]) for k in (0, 1)]
            dd.RegimeSwitching("y", regimes, [[0.9, 0.9]], observed=y)
            return dd.sample(**SHORT)["sample_stats"].attrs["log_evidence"]

    assert log_evidence(True) == pytest.approx(log_evidence(False), abs=0.1)


# The labellings


def by_axes():
    return pm.Gamma("rate", 2, 0.3, shape=3), pm.Beta("stay", 8, 2, shape=(2, 3)), None


def by_names():
    rates = [pm.Gamma(name, 2, 0.3) for name in "abc"]
    shared = pm.Gamma("shared", 2, 2)
    return [shared * rate for rate in rates], [[0.9] * 3], None


def with_successors():
    shares = pm.Dirichlet("shares", np.ones((3, 2)))
    successor = pt.zeros((3, 3))[np.nonzero(1 - np.eye(3))].set(shares.ravel())
    return 20 * pm.Dirichlet("rate", np.ones(3)), [[0.9] * 3], successor


def with_a_parent():
    return pm.Gamma("rate", 2, pm.Exponential("parent", 1, shape=3)), [[0.9] * 3], None


def unlike_priors():
    return pm.Gamma("rate", [1, 2, 3], 0.3), [[0.9] * 3], None


def one_apart():
    return pm.Gamma("rate", 2, 0.3, shape=3), [[0.5, 0.9, 0.9]], None


def in_order():
    pm.Normal("unused", shape=3)
    return pt.exp(pm.Normal("rate", shape=3, transform=ORDERED)), [[0.9] * 3], None


def three_regimes(parameters):
    with pm.Model() as model:
        rates, stay, successor = parameters()
        regimes = [pm.Poisson.dist(rates[k]) for k in range(3)]
        dd.RegimeSwitching("y", regimes, stay, successor, observed=COUNTS[::6])
    return Unconstrained(model, True, {"mode": PYTHON})


@pytest.mark.parametrize(
    ("parameters", "count", "keep_prior", "axes"),
    [
        (by_axes, 6, True, [("rate", 0), ("stay", 1)]),
        (by_names, 6, True, []),
        (with_successors, 6, True, [("rate", 0)]),
        (with_a_parent, 6, True, [("parent", 0), ("rate", 0)]),
        (unlike_priors, 6, False, [("rate", 0)]),
        (one_apart, 2, True, [("rate", 0)]),
        (in_order, 1, True, []),
    ],
)
def test_the_labellings_that_keep_the_likelihood_are_found(parameters, count, keep_prior, axes):
    density = three_regimes(parameters)
    *points, fresh = np.random.default_rng(0).normal(size=(4, density.size))
    mirrors = find_mirrors(density, 3, np.array(points))
    assert (len(mirrors.exact), mirrors.keep_prior, mirrors.axes) == (count, keep_prior, axes)
    np.testing.assert_allclose(abs(np.linalg.det(mirrors.exact)), 1)
    heights = [density(image)[0] for image in mirrors.exact @ fresh]
    assert np.allclose(heights, heights[0]) == keep_prior


def test_the_folded_density_is_the_sum_over_the_labellings():
    density = three_regimes(unlike_priors)
    rng = np.random.default_rng(0)
    folded = FoldedDensity(density, PriorDraws(density, rng), 3, rng, threads=1)

    def expected(point):
        return logsumexp([density(x)[0] for x in folded.mirrors.exact @ folded.raw(point)])

    point = rng.normal(size=3)
    value, gradient = folded(point)
    assert value == pytest.approx(expected(point) - np.log(6))
    np.testing.assert_allclose(gradient, central_differences(expected, point), rtol=1e-5)
    images = folded._standardised(folded.mirrors.exact @ folded.raw(point))
    assert folded.in_order(images).sum() == 1


# What it cannot stand behind

TINY = SHORT | {"draws": 50, "tune": 50, "chains": 2}


def test_a_large_model_is_sampled_with_a_warning_and_no_evidence():
    with pm.Model(), pytest.warns(dd.SamplingWarning, match="too large.*41 parameters"):
        pm.Normal("y", pm.Normal("x", shape=41), observed=np.full(41, 4.0))
        idata = dd.sample(**TINY, **UNCOMPILED)
    assert float(idata["posterior"]["x"].mean()) == pytest.approx(2, abs=0.1)
    run = idata["sample_stats"].attrs
    assert np.isnan(run["log_evidence"]) and not run["modes_weighed"]


def two_peaks():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("peaks", pt.logaddexp(-((x - 9) ** 2), np.log(3) - (x + 9) ** 2))
    return model


def test_under_a_flat_prior_the_modes_are_weighed_but_there_is_no_evidence():
    idata = dd.sample(two_peaks(), **SHORT)
    assert float((idata["posterior"]["x"] < 0).mean()) == pytest.approx(0.75, abs=0.05)
    run = idata["sample_stats"].attrs
    assert np.isnan(run["log_evidence"]) and "prior of x" in run["notes"]


def test_a_maximum_that_the_proposal_misses_is_told_of(monkeypatch):
    def blind(density, training_points, rng):
        return mode_jumping.fit_proposal(
            training_points[density.raw(training_points)[:, 0] > 0], rng
        )

    monkeypatch.setattr(mode_jumping, "_adapted_proposal", blind)
    with pytest.warns(dd.SamplingWarning, match="jumps seldom reach"):
        idata = dd.sample(two_peaks(), **TINY)
    assert not idata["sample_stats"].attrs["modes_weighed"]


def test_what_it_cannot_sample_is_refused():
    with pm.Model(), pytest.raises(dd.SpecError, match="k: discrete"):
        pm.Poisson("k", 3)
        dd.sample()
    with pytest.raises(dd.SpecError, match=r"its own \.sample\(\)"):
        dd.sample(dd.DDMS(dd.datasets.sp500(), tau=2))
