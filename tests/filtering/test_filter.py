from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from pytensor.scan.op import Scan
from scipy.special import log_expit

from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.lanes import loglik_lanes
from ddms_bayes.filtering.op import ForwardBackward, log_likelihood
from ddms_bayes.filtering.paths import most_likely_regimes
from ddms_bayes.filtering.scaled import loglik_and_gradient
from tests.reference import central_differences, enumerate_paths, stationary, transition_matrix


def random_tables(seed, n, tau, spread=1.5):
    rng = np.random.default_rng(seed)
    x = rng.normal(0, spread, (2, tau))
    return rng.normal(-1, spread, (n, 2 * tau)), log_expit(x), log_expit(-x)


@cache
def graph_function(backend):
    tables = pt.dmatrices(3)
    loglik = log_likelihood(*tables, backend=backend)
    outputs = [loglik, *pytensor.grad(loglik, tables)]
    return pytensor.function(tables, outputs, mode=Mode("py", "fast_compile"))


@pytest.mark.parametrize("tau", [1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize("n", [1, 2, 7])
def test_kernel_scan_and_enumeration_agree(n, tau):
    tables = random_tables(n * tau, n, tau)
    total, smoothed = 0.0, np.zeros((n, 2 * tau))
    for path, density in enumerate_paths(np.exp(tables[0]), np.exp(tables[1])):
        total += density
        smoothed[np.arange(n), path] += density
    kernel, scan = graph_function("numba")(*tables), graph_function("scan")(*tables)
    assert kernel[0] == pytest.approx(np.log(total), abs=1e-9)
    assert log_space.forward(*tables)[0].sum() == pytest.approx(np.log(total), abs=1e-9)
    np.testing.assert_allclose(kernel[1], smoothed / total, atol=1e-9)
    for ours, definition in zip(kernel, scan, strict=True):
        np.testing.assert_allclose(ours, definition, atol=1e-12)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(1, 20), st.sampled_from([1, 30, 400]))
def test_kernel_equals_scan_even_far_below_its_floor(seed, n, tau, spread):
    tables = random_tables(seed, n, tau, spread)
    with np.errstate(all="ignore"):
        scan = graph_function("scan")(*tables)
    for ours, definition in zip(graph_function("numba")(*tables), scan, strict=True):
        np.testing.assert_allclose(ours, definition, rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize(("n", "tau"), [(3000, 1), (700, 4), (333, 13), (50, 300)])
def test_long_series_match_the_filter_in_logarithms(n, tau):
    tables = random_tables(tau, n, tau)
    loglik, smoothed, _ = loglik_and_gradient(*tables)
    terms, table = log_space.forward(*tables)
    log_space.smooth_in_place(table, *tables[1:])
    assert loglik == pytest.approx(terms.sum(), rel=1e-13)
    np.testing.assert_allclose(smoothed, np.exp(table).reshape(n, -1), atol=1e-12)


@pytest.mark.parametrize("which", range(3))
def test_gradients_match_finite_differences(which):
    tables = random_tables(1, 20, 3)

    def loglik(table):
        return loglik_and_gradient(*tables[:which], table, *tables[which + 1 :])[0]

    gradient = graph_function("numba")(*tables)[1 + which]
    np.testing.assert_allclose(gradient, central_differences(loglik, tables[which]), atol=1e-7)


def test_the_default_path_runs_the_kernel_once_and_the_other_is_a_scan():
    kernel, scan = (
        [n.op for n in graph_function(b).maker.fgraph.apply_nodes] for b in ("numba", "scan")
    )
    assert sum(isinstance(op, ForwardBackward) for op in kernel) == 1
    assert not any(isinstance(op, Scan) for op in kernel)
    assert any(isinstance(op, Scan) for op in scan)


def test_the_op_is_defined_by_the_scan():
    inputs, tables = pt.dmatrices(3), random_tables(0, 9, 3)
    unrewritten = pytensor.function(inputs, log_likelihood(*inputs), mode=Mode("py", None))
    assert any(isinstance(n.op, Scan) for n in log_likelihood(*inputs).owner.op.fgraph.apply_nodes)
    assert unrewritten(*tables) == pytest.approx(loglik_and_gradient(*tables)[0], abs=1e-12)


@pytest.mark.parametrize("tau", [1, 2, 6])
def test_closed_form_stationary_distribution_solves_the_appendix(tau):
    _, log_stay, log_leave = random_tables(2, 1, tau)
    expected = stationary(transition_matrix(np.exp(log_stay)))
    ours = np.exp(log_space.log_stationary(log_stay, log_leave)).ravel()
    np.testing.assert_allclose(ours, expected, atol=1e-11)


@pytest.mark.parametrize(("batch", "tau"), [(1, 1), (8, 2), (19, 7)])
def test_lanes_match_one_likelihood_at_a_time(batch, tau):
    log_emit = random_tables(0, 900, tau)[0]
    transitions = [random_tables(seed, 1, tau)[1:] for seed in range(batch)]
    expected = [log_space.forward(log_emit, *pair)[0].sum() for pair in transitions]
    stacked = map(np.array, zip(*transitions, strict=True))
    np.testing.assert_allclose(loglik_lanes(log_emit, *stacked), expected, rtol=1e-12)


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 4))
def test_most_likely_regimes_is_the_best_of_all_regime_paths(seed, n, tau):
    log_emit, log_stay, log_leave = random_tables(seed, n, tau, spread=1.0)
    by_regimes = {}
    for path, density in enumerate_paths(np.exp(log_emit), np.exp(log_stay)):
        regimes = tuple(path // tau)
        by_regimes[regimes] = by_regimes.get(regimes, 0.0) + density
    initial = log_space.log_stationary(log_stay, log_leave)
    found = most_likely_regimes(log_emit, initial, log_stay, log_leave)
    assert tuple(found) == max(by_regimes, key=by_regimes.get)


def test_a_nan_parameter_gives_a_nan_likelihood():
    log_emit, log_stay, log_leave = random_tables(0, 10, 3)
    log_stay[1, 1] = np.nan
    assert np.isnan(loglik_and_gradient(log_emit, log_stay, log_leave)[0])
