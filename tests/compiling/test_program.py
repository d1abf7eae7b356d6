"""Programs give PyTensor's values and derivatives, and their cache knows its sources."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special

from ddms_bayes.compiling.aranda_ordaz import StayAndLeave
from ddms_bayes.compiling.function import Function, rowwise
from ddms_bayes.compiling.jit import source_key
from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.recursion import Recursion
from ddms_bayes.compiling.workspace import Workspace
from tests.reference import central_differences

WIDE = np.r_[-np.geomspace(1e-300, 700, 200), 0.0, np.geomspace(1e-300, 700, 200)]


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (pt.exp, np.exp, WIDE),
        (pt.expm1, np.expm1, WIDE),
        (pt.log, np.log, np.geomspace(1e-300, 1e300, 400)),
        (pt.log1p, np.log1p, WIDE[WIDE > -1]),
        (pt.softplus, lambda x: np.logaddexp(0, x), WIDE),
        (pt.gammaln, special.gammaln, np.geomspace(2.5, 500, 50)),
    ],
)
def test_elementary_functions_are_exact_to_rounding(ours, theirs, x):
    (found,) = rowwise(lambda v: [ours(v[0])], 1)(x[:, None])
    np.testing.assert_allclose(found, theirs(x), rtol=1e-14)


def graph(vector, rows):
    carried = Recursion()(pt.sqrt(rows[:, 0] ** 2 + vector[0]), vector[1])
    return [pt.where(rows[:, 1] > 0, pt.log1p(carried), pt.gammaln(vector.cumsum()[2]))]


def test_a_recursion_and_its_derivatives_run_along_the_rows():
    rows, vector = np.random.default_rng(0).normal(size=(150, 2)), np.array([0.3, 0.8, 2.0])

    def written_out(v):
        carried = [0.0]
        for x in rows[:-1, 0]:
            carried.append(np.sqrt(x**2 + v[0]) + v[1] * carried[-1])
        return np.where(rows[:, 1] > 0, np.log1p(carried), special.gammaln(v.sum()))

    np.testing.assert_allclose(Function(graph, 3, 2).along(rows)(vector)[0], written_out(vector))
    inputs = pt.tensor(shape=(3,)), pt.tensor(shape=(1, 2))
    space = Workspace(Program(*inputs, graph(*inputs)), rows, lanes=1)
    space.inputs[:] = vector
    space.forward()
    space.add_adjoint(space.program.outputs[0], np.ones(150))
    expected = central_differences(lambda v: written_out(v).sum(), vector)
    np.testing.assert_allclose(space.backward().sum(axis=0), expected, rtol=1e-7)


# Smooth and bounded, so that any chain of them suits finite differences.
STEPS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b / (1 + b**2),
    lambda a, b: pt.exp(-(a**2)),
    lambda a, b: pt.log1p(a**2) + pt.sqrt(1 + b**2),
    lambda a, b: Recursion()(a[:, 0], pt.constant(np.float64(0.5)))[:, None],
    lambda a, b: StayAndLeave()(a, pt.constant(np.float64(2)))[0],
    lambda a, b: StayAndLeave()(a, pt.constant(np.float64(2)))[1],
]


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize("seed", range(15))
def test_the_way_back_has_every_value_it_needs_however_data_and_vector_mix(seed, lanes):
    rng = np.random.default_rng(seed)
    vector, row = pt.tensor(shape=(2,)), pt.tensor(shape=(1, 2))
    values = [row[:, :1], row[:, 1:], row[:, :1] * vector[0], row[:, 1:] + vector[1]]
    for step in rng.choice(STEPS, 12):
        first, second = rng.integers(len(values), size=2)
        values.append(step(values[first], values[second]))
    program = Program(vector, row, values[-4:])
    n_periods = 150
    space = Workspace(program, rng.normal(size=(n_periods, 2)), lanes)

    def total(at):
        space.inputs[:] = at
        space.forward()
        return sum(space.read(output).sum() for output in program.outputs)

    # The second round meets whatever the first has left in the workspace.
    for at in rng.normal(size=(2, 2)):
        expected = central_differences(total, at)
        total(at)
        for output in program.outputs:
            space.column_adjoints[output.indices.item(), : n_periods * lanes] += 1
        np.testing.assert_allclose(space.backward().sum(axis=0), expected, rtol=1e-6, atol=1e-5)


def test_a_function_without_instructions_is_left_to_pytensor():
    x = np.array([[0.1], [2.0]])
    np.testing.assert_allclose(rowwise(lambda v: [pt.arctan(v)], 1)(x)[0], np.arctan(x))


def test_the_caches_key_changes_with_any_file_in_a_kernels_folder(tmp_path):
    keys = set()
    for content in ("FLOOR = 1", "FLOOR = 2"):
        (tmp_path / "constants.py").write_text(content)
        keys.add(source_key.__wrapped__(tmp_path))
    assert len(keys) == 2
