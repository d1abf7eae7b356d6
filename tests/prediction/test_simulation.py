import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ddms_bayes as dd
from tests.reference import GENERAL, Dense, stationary

SPEC = dd.Spec(tau=4, mean="switching", dist="t")
PARAMS = GENERAL | {"nu": 7.0}
TRUTH = Dense([0.0], 4, PARAMS)


def states(series):
    return (4 * series["regime"] + series["duration"] - 1).to_numpy()


def test_transitions_and_errors_follow_the_model():
    series = dd.simulate(SPEC, PARAMS, 200_000)
    state = states(series)
    moves = pd.crosstab(state[:-1], state[1:], normalize="index")
    np.testing.assert_allclose(moves, TRUTH.matrix, atol=0.015)
    np.testing.assert_allclose(series["variance"], TRUTH.sd[state] ** 2)
    errors = (series["y"] - TRUTH.mean[state]) / TRUTH.sd[state]
    assert stats.kstest(errors, stats.t(7, 0, np.sqrt(5 / 7)).cdf).pvalue > 0.001


def test_it_starts_from_the_stationary_distribution():
    first = [states(dd.simulate(SPEC, PARAMS, 1, seed))[0] for seed in range(800)]
    assert stats.chisquare(np.bincount(first), 800 * stationary(TRUTH.matrix)).pvalue > 0.001


def test_a_seed_fixes_the_series_and_burn_in_drops_its_start():
    whole = dd.simulate(SPEC, PARAMS, 50, seed=3)
    np.testing.assert_array_equal(dd.simulate(SPEC, PARAMS, 20, seed=3, burn_in=10), whole[10:30])
    assert not whole.equals(dd.simulate(SPEC, PARAMS, 50, seed=4))


def test_bad_arguments_are_named():
    with pytest.raises(dd.SpecError, match="n must be"):
        dd.simulate(SPEC, PARAMS, 0)
    with pytest.raises(dd.SpecError, match="spec must be"):
        dd.simulate({"tau": 4}, PARAMS, 5)


def test_an_estimated_tau_must_be_whole_and_may_come_with_a_fits_params():
    spec = dd.Spec("auto", "logit", scale="switching", tau_range=(1, 4))
    fit = dd.DDMS(dd.datasets.sp500().iloc[-200:], spec=spec).fit()
    by_hand = fit.params.to_dict() | {"tau": fit.spec.tau}
    assert dd.simulate(spec, fit.params, 50).equals(dd.simulate(spec, by_hand, 50))
    with pytest.raises(dd.ParameterError, match="whole number"):
        dd.simulate(spec, by_hand | {"tau": 2.5}, 50)
