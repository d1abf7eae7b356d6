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
from ddms_bayes.filtering.op import FilterOp, TablesForm, log_likelihood
from tests.reference import central_differences


def random_tables(seed, n, states, spread=1.5):
    """A sparse chain of no special form, with edges that change with time for odd seeds."""
    rng, ring = np.random.default_rng(seed), np.arange(states)
    extra = rng.integers(states, size=(2, states + 1))
    source, target = np.unique(np.hstack([[ring, np.roll(ring, 1)], extra]), axis=1)
    order = rng.permutation(len(source))
    log_edge = log_expit(rng.normal(0, spread, (n if seed % 2 else 1, len(source))))
    tables = log_expit(rng.normal(0, spread, states)), rng.normal(-1, spread, (n, states)), log_edge
    return *tables, source[order], target[order]


def enumerate_paths(log_initial, log_emit, log_edge, source, target):
    paths = {(j,): np.exp(log_initial[j] + log_emit[0, j]) for j in range(len(log_initial))}
    for t in range(1, len(log_emit)):
        step = np.exp(log_edge[min(t, len(log_edge) - 1)] + log_emit[t, target])
        paths = {
            (*path, target[e]): density * step[e]
            for path, density in paths.items()
            for e in np.flatnonzero(source == path[-1])
        }
    return paths.items()


def gradient_of(*tables):
    return TablesForm().run(tables)


@cache
def graph_function(backend):
    tables, chain = [pt.dvector(), *pt.dmatrices(2)], pt.lvectors(2)
    loglik = log_likelihood(TablesForm(), [*tables, *chain], backend)
    outputs = [loglik, *pytensor.grad(loglik, tables)]
    return pytensor.function([*tables, *chain], outputs, mode=Mode("py", "fast_compile"))


@pytest.mark.parametrize("states", [1, 2, 3, 4, 5, 9])
@pytest.mark.parametrize("n", [1, 2, 7])
def test_kernel_scan_and_enumeration_agree(n, states):
    tables = random_tables(n * states, n, states)
    total, smoothed = 0.0, np.zeros((n, states))
    for path, density in enumerate_paths(*tables):
        total += density
        smoothed[np.arange(n), path] += density
    kernel, scan = graph_function("numba")(*tables), graph_function("scan")(*tables)
    assert kernel[0] == pytest.approx(np.log(total), abs=1e-9)
    assert log_space.forward(*tables)[0].sum() == pytest.approx(np.log(total), abs=1e-9)
    np.testing.assert_allclose(kernel[2], smoothed / total, atol=1e-9)
    for ours, definition in zip(kernel, scan, strict=True):
        np.testing.assert_allclose(ours, definition, atol=1e-12)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(1, 20), st.sampled_from([1, 30, 400]))
def test_kernel_equals_scan_even_far_below_its_floor(seed, n, states, spread):
    tables = random_tables(seed, n, states, spread)
    with np.errstate(all="ignore"):
        scan = graph_function("scan")(*tables)
    for ours, definition in zip(graph_function("numba")(*tables), scan, strict=True):
        np.testing.assert_allclose(ours, definition, rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize(("n", "states"), [(3000, 1), (700, 4), (333, 13), (50, 300)])
def test_long_series_match_the_filter_in_logarithms(n, states):
    tables = random_tables(states, n, states)
    loglik, _, smoothed, _ = gradient_of(*tables)
    terms, table = log_space.forward(*tables)
    log_space.smooth_in_place(table, *tables[2:])
    assert loglik == pytest.approx(terms.sum(), rel=1e-13)
    np.testing.assert_allclose(smoothed, np.exp(table).reshape(n, -1), atol=1e-12)


@pytest.mark.parametrize("which", range(3))
def test_gradients_match_finite_differences(which):
    tables = random_tables(1, 20, 3)

    def loglik(table):
        return gradient_of(*tables[:which], table, *tables[which + 1 :])[0]

    gradient = graph_function("numba")(*tables)[1 + which]
    np.testing.assert_allclose(gradient, central_differences(loglik, tables[which]), atol=1e-7)


def test_the_default_path_runs_the_kernel_once_and_the_other_is_a_scan():
    kernel, scan = (
        [n.op for n in graph_function(b).maker.fgraph.apply_nodes] for b in ("numba", "scan")
    )
    assert sum(isinstance(op, FilterOp) for op in kernel) == 1
    assert not any(isinstance(op, Scan) for op in kernel)
    assert any(isinstance(op, Scan) for op in scan)


def test_the_kernel_needs_no_rewrite():
    tables = random_tables(0, 9, 3)
    loglik = log_likelihood(TablesForm(), tables, "numba").eval(mode=Mode("py", None))
    assert loglik == pytest.approx(graph_function("scan")(*tables)[0], abs=1e-12)


def test_a_nan_parameter_gives_a_nan_likelihood():
    tables = random_tables(0, 10, 3)
    tables[2][0, 1] = np.nan
    assert np.isnan(gradient_of(*tables)[0])


@pytest.mark.parametrize("wrong", [-1, 3, 10**9])
def test_a_chain_that_does_not_fit_its_tables_is_never_indexed(wrong):
    tables = random_tables(0, 10, 3)
    tables[4][0] = wrong
    assert gradient_of(*tables)[0] == -np.inf
