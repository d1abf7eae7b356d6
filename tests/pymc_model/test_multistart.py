import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, stats

import ddms_bayes as dd
from tests.switching import PYTHON

UNCOMPILED = {"compile_kwargs": {"mode": PYTHON}}


def test_every_maximum_is_reported_and_the_result_is_as_from_find_map():
    def logp(x):
        return np.log(0.7 * stats.norm.pdf(x, 3) + 0.3 * stats.norm.pdf(x, -3))

    with pm.Model(coords={"side": ["only"]}) as model:
        x = pm.Uniform("x", -5, 5, dims="side")
        pm.Deterministic("double", 2 * x)
        pm.NormalMixture("y", [0.7, 0.3], pt.stack([x[0], -x[0]]), 1, observed=3.0)
    best = dd.multistart_MAP(model, starts=8, **UNCOMPILED)

    peaks = [optimize.fmin(lambda x: -logp(x), x0, xtol=1e-8, disp=0)[0] for x0 in (3, -3)]
    maxima = best["maxima"]
    np.testing.assert_allclose(maxima["x"][:, 0], peaks, atol=1e-4)
    np.testing.assert_allclose(maxima["logp"], logp(np.array(peaks)) - np.log(10))
    assert maxima["starts"].sum() == 8 and maxima["converged"].all()

    options = {"jitter": False, "return_inferencedata": True, "progressbar": False}
    theirs = pm.find_MAP(model=model, initvals={"x": [2.0]}, **options, **UNCOMPILED)
    assert set(best.children) == {*theirs.children, "maxima"}
    assert best["fit"]["rows"].equals(theirs["fit"]["rows"])
    for name, expected in theirs["posterior"].items():
        assert best["posterior"][name].dims == expected.dims
        np.testing.assert_allclose(best["posterior"][name], expected, atol=1e-3)


def test_flat_and_ordered_variables_get_starts():
    with pm.Model() as model:
        ordered = pm.distributions.transforms.ordered
        x = pm.Normal("x", np.arange(4) / 10, 5, transform=ordered, initval=np.arange(4.0))
        pm.Normal("y", x + pm.Flat("level"), observed=[7.0, 9, 11, 13])
    best = dd.multistart_MAP(model, starts=2, **UNCOMPILED)
    assert best["posterior"]["level"].item() == pytest.approx(10 - 0.15, abs=1e-4)


def test_models_that_cannot_be_searched_are_refused():
    with pm.Model() as model:
        pm.Poisson("count", 3)
    with pytest.raises(dd.SpecError, match="count: discrete"):
        dd.multistart_MAP(model)
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Beta("top", 1, 1), observed=2.0)
    with pytest.raises(dd.FitError, match="no finite density"):
        dd.multistart_MAP(model, **UNCOMPILED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loglik", "rates"), [(-342.3183, [15.472, 26.125]), (-329.4603, [13.146, 19.721, 29.714])]
)
def test_the_earthquake_maxima_are_found_from_the_priors(shared_data, loglik, rates):
    counts = pd.read_csv(shared_data / "other" / "earthquakes.csv")["count"]
    k = len(rates)
    with pm.Model() as model:
        rate = pm.Uniform("rate", 0, 50, shape=k)
        stay = pm.Uniform("stay", shape=(1, k))
        successor = None
        if k == 3:
            share = pm.Uniform("share", shape=(3, 1))
            following = np.roll(np.eye(3), 1, axis=1)
            successor = share * following + (1 - share) * following.T
        poissons = [pm.Poisson.dist(rate[regime]) for regime in range(k)]
        dd.RegimeSwitching("y", poissons, stay, successor, observed=counts)
    best = dd.multistart_MAP(model=model, starts=20, seed=0)
    print(best["maxima"].to_dataset()[["logp", "starts", "converged"]].to_dataframe())
    assert best["maxima"]["logp"][0] + k * np.log(50) == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(np.sort(best["posterior"]["rate"][0, 0]), rates, atol=2e-3)
