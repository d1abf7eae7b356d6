"""The parametric bootstrap that the duration test and the verdict share."""

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.data.observations import Data
from ddms_bayes.mle.inference import bootstrap
from ddms_bayes.mle.inference.bootstrap import simulated_ratios
from ddms_bayes.specification.model import Model

SPEC = dd.Spec(1, "logit", scale="switching")
PARAMS = {"sigma": [0.5, 2.0], "gamma1": [2.0, 1.0], "gamma2": [0.0, 0.0]}
NULL = Model(SPEC, Data(pd.Series([0.3, np.nan, -1.0, 0.5, 2.0])))


def ratios(ratio_of, count, workers):
    vector, rng = NULL.terms.to_vector(PARAMS), np.random.default_rng(3)
    return list(simulated_ratios(ratio_of, NULL, vector, rng, count=count, workers=workers))


@pytest.mark.parametrize("workers", [None, 1, 2])
def test_the_ratios_and_their_order_do_not_depend_on_the_workers(workers, monkeypatch):
    # So the work moves to other processes after the first series, and takes several rounds.
    monkeypatch.setattr(bootstrap, "_START_UP_SECONDS", 0)
    monkeypatch.setattr(bootstrap, "_SERIES_IN_A_ROUND", 30)
    expected = []
    for rng in np.random.default_rng(3).spawn(45):
        y = dd.simulate(SPEC, PARAMS, 5, seed=rng)["y"]
        expected.append(y.drop(1).sum() + rng.random())
    found = ratios(lambda y, rng: np.nansum(y) + rng.random(), 45, workers)
    assert found == pytest.approx(expected, abs=1e-12)


def test_a_series_that_cannot_be_fitted_counts_against_a_claim():
    def refuse(y, rng):
        raise dd.DataError("y is not finite.")

    assert ratios(refuse, 2, None) == [np.inf, np.inf]
