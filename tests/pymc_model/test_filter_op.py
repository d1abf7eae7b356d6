"""Each form of the filter's Op equals the scan that defines it, and runs on every backend."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.scan.op import Scan

import ddms_bayes as dd
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import FilterOp, TablesForm, log_likelihood
from ddms_bayes.pymc_model.switching_chain import SwitchingChain
from ddms_bayes.pymc_model.variable import ParametersForm
from tests.switching import PYTHON

Y, X = np.random.default_rng(0).normal(size=(2, 12))
# What JAX is given, run without JAX.
AS_FOR_JAX = Mode("py", RewriteDatabaseQuery(["ddms_jax", "merge"]))


@pytest.mark.parametrize(
    ("chain", "series", "stay_series", "spread"),
    [
        (SwitchingChain(2, 1, False, True), (), (), 2),
        (SwitchingChain(3, 4, True, True), (2,), (), 2),
        (SwitchingChain(2, 3, False, False), (2, 3), (2, 1), 2),
        # Far below the kernel's floor.
        (SwitchingChain(3, 2, False, True), (4,), (4,), 400),
    ],
)
@pytensor.config.change_flags(cxx="")
def test_a_switching_chains_kernels_equal_its_scan(chain, series, stay_series, spread):
    rng = np.random.default_rng(0)
    regimes = chain.regimes
    periods = (7,) if chain.time_varying else ()
    arrays = [
        rng.normal(0, spread, (*stay_series, *periods, chain.tau, regimes)),
        np.where(np.eye(regimes), LOG_ZERO, rng.normal(size=(regimes, regimes))),
        rng.normal(size=regimes),
        *rng.normal(0, spread, (regimes, *series, 7)),
    ]
    inputs = [pt.tensor(shape=array.shape) for array in arrays]
    weights = rng.uniform(0.5, 2, series)

    results = []
    for backend in ("numba", "scan"):
        loglik = log_likelihood(chain, inputs, backend)
        gradients = pytensor.grad((weights * loglik).sum(), inputs)
        with np.errstate(all="ignore"):
            results.append(pytensor.function(inputs, [loglik, *gradients], PYTHON)(*arrays))
    for ours, definition in zip(*results, strict=True):
        np.testing.assert_allclose(ours, definition, rtol=1e-11, atol=1e-9)


def model_of(form):
    with pm.Model() as model:
        x = pm.Flat("x", shape=3, initval=[0.5, 1.5, 0.3])
        if form is SwitchingChain:
            normals = [pm.Normal.dist(0, x[0]), pm.Normal.dist(0, x[1])]
            stay = dd.stay_from_link([1.0, 2.0], x[2], tau=2, link="logit")
            dd.RegimeSwitching("y", normals, stay, observed=np.stack([Y, X]))
        else:
            loc = x[2] * X if form is TablesForm else None
            chain = {"tau": 2, "link": "logit", "gamma1": [1.0, 2.0], "gamma2": x[2]}
            dd.DDMSDistribution("y", sigma=x[:2], loc=loc, **chain, observed=Y)
    return model


def ops_and_results(model, mode):
    logp = model.logp()
    function = pytensor.function(model.value_vars, [logp, pt.grad(logp, model.value_vars[0])], mode)
    ops = [node.op for node in function.maker.fgraph.apply_nodes]
    return ops, np.hstack(function(np.array([0.5, 1.5, 0.3])))


@pytest.mark.parametrize("form", [TablesForm, ParametersForm, SwitchingChain])
@pytensor.config.change_flags(cxx="")
def test_one_node_gives_value_and_gradient_and_jax_gets_the_scan_in_its_place(form):
    model = model_of(form)
    ops, ours = ops_and_results(model, PYTHON)
    assert [type(op.form) for op in ops if isinstance(op, FilterOp)] == [form]

    with np.errstate(all="ignore"):
        ops, definition = ops_and_results(model, AS_FOR_JAX)
    assert not any(isinstance(op, FilterOp) for op in ops)
    assert any(isinstance(op, Scan) for op in ops)
    np.testing.assert_allclose(ours, definition, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mode", ["NUMBA", "CVM"])
@pytest.mark.parametrize("form", [TablesForm, ParametersForm, SwitchingChain])
def test_every_backend_gives_the_same(form, mode):
    # test_jax.py does the same for JAX.
    model = model_of(form)
    _, expected = ops_and_results(model, PYTHON)
    np.testing.assert_allclose(ops_and_results(model, mode)[1], expected, rtol=1e-10)


COMPILE_AND_RUN = """
import numpy as np, pytensor, pytensor.tensor as pt
from ddms_bayes.filtering.op import log_likelihood
from ddms_bayes.pymc_model.switching_chain import SwitchingChain

inputs = [*pt.dmatrices(2), *pt.dvectors(3)]
arrays = [np.ones((1, 2)), np.zeros((2, 2)), np.log([0.9, 0.1]), np.zeros(1), np.ones(1)]
for stationary in (True, False):
    loglik = log_likelihood(SwitchingChain(2, 1, False, stationary), inputs, "numba")
    print(pytensor.function(inputs, loglik, "NUMBA")(arrays[0] * [1, -1], *arrays[1:]))
"""


def test_a_graph_from_pytensors_cache_has_its_own_chain_and_announces_no_compiling():
    # Staying at odds of e and of 1/e multiplies the first regime's stationary weight by e.
    expected = np.log([(0.9 * np.e + 0.1 * np.e) / (0.9 * np.e + 0.1), 0.9 + 0.1 * np.e])
    for _ in range(2):
        command = [sys.executable, "-W", "error", "-c", COMPILE_AND_RUN]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        np.testing.assert_allclose(np.array(done.stdout.split(), float), expected)
    assert "Compiling" not in done.stderr
