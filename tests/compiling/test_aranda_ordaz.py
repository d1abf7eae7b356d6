"""The link's own instruction has the values and the gradients of the link's graph."""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode

import ddms_bayes as dd
from ddms_bayes.compiling.aranda_ordaz import StayAndLeave
from ddms_bayes.compiling.interpreter import STAY
from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.workspace import Workspace
from ddms_bayes.filtering.scaled import FLOOR
from ddms_bayes.terms.assembly import terms_of
from ddms_bayes.terms.likelihood import likelihood_of_parameters
from ddms_bayes.terms.links import ARANDA_ORDAZ


@cache
def by_graph():
    x, lam = pt.dscalars("x", "lam")
    outputs = []
    for logarithm in ARANDA_ORDAZ.log_probabilities(x, lam):
        probability = pt.exp(logarithm)
        outputs += [probability, *pytensor.grad(probability, [x, lam])]
    return pytensor.function([x, lam], outputs, mode=Mode(linker="py", optimizer=None))


@cache
def program():
    vector = pt.vector(shape=(2,), dtype="float64")
    row = pt.matrix(shape=(1, 1), dtype="float64")
    return Program(vector, row, StayAndLeave()(vector[0] + row, vector[1]))


def by_instruction(x, lam):
    results = []
    for output in program().outputs:
        workspace = Workspace(program(), np.zeros((1, 1)), lanes=1)
        workspace.inputs[:] = [x, lam]
        workspace.forward()
        workspace.add_adjoint(output, np.ones((1, 1)))
        results += [workspace.read(output).item(), *workspace.backward().sum(axis=0)]
    return results


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    x=st.floats(-30, 30) | st.floats(-590, 5000),
    lam=st.just(0.0) | st.floats(-25, 5).map(np.exp),
)
@example(x=0.0, lam=0.99e-4)
@example(x=0.0, lam=1.01e-4)
@example(x=301.0, lam=100.0)
def test_it_agrees_with_the_graph(x, lam):
    with np.errstate(all="ignore"):
        expected = np.array(by_graph()(x, lam))
    # Where P(leave) is tiny, PyTensor loses the derivatives of P(stay), which are minus its own.
    if expected[3] < 0.5:
        expected[1:3] = -expected[4:6]
    np.testing.assert_allclose(by_instruction(x, lam), expected, rtol=1e-9, atol=2 * FLOOR)


@pytest.mark.parametrize("lam", [0.0, 1.0, 100.0])
def test_extreme_predictors_give_certainty_and_nan_gives_nan(lam):
    np.testing.assert_allclose(by_instruction(-np.inf, lam), [0, 0, 0, 1, 0, 0], atol=2 * FLOOR)
    np.testing.assert_allclose(by_instruction(1e300, lam), [1, 0, 0, 0, 0, 0], atol=2 * FLOOR)
    assert np.isnan(by_instruction(np.nan, lam)).all()


@pytest.mark.parametrize(("leverage", "count"), [(True, 10), (False, 0)])
def test_only_transitions_that_change_use_it(leverage, count):
    likelihood = likelihood_of_parameters(terms_of(dd.Spec(leverage=leverage)), "numba")
    assert (likelihood.program.varying_code[:, 0] == STAY).sum() == count
