"""Each translated operation has PyTensor's value and gradient; any other is left to PyTensor."""

from functools import cache
from itertools import product

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import Assert

import ddms_bayes as dd
from ddms_bayes.bayes.density import Density
from ddms_bayes.compiling.function import rowwise
from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.scalar_graph import ScalarGraph
from ddms_bayes.compiling.simd import WIDTH
from ddms_bayes.compiling.translation import Untranslatable, _scalar_rules
from ddms_bayes.compiling.workspace import Workspace
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.terms.assembly import terms_of

# Each Op's own `perform` and its own gradient, with no rewrite between them and the result.
AS_WRITTEN = Mode(linker="py", optimizer=None)

OPERATIONS = {
    "add": lambda x, y: pt.add(x, y, x),
    "subtract": lambda x, y: x - y,
    "multiply": lambda x, y: x * y,
    "divide": lambda x, y: x / y,
    "exp": lambda x, y: pt.exp(x),
    "expm1": lambda x, y: pt.expm1(x),
    "log": lambda x, y: pt.log(x),
    "log1p": lambda x, y: pt.log1p(x),
    "sqrt": lambda x, y: pt.sqrt(x),
    "gammaln": lambda x, y: pt.gammaln(x),
    "negative": lambda x, y: 1 / -x,
    "abs": lambda x, y: abs(x),
    "sqr": lambda x, y: pt.sqr(x),
    "reciprocal": lambda x, y: pt.reciprocal(x),
    "power": lambda x, y: x**y,
    **{f"power {k}": lambda x, y, k=k: x**k for k in (-3, -2, -1, 0, 1, 2, 3, 0.3, 1.5)},
    "power of a constant": lambda x, y: 2.0**x,
    "exp of log": lambda x, y: pt.exp(pt.log(x)),
    "softplus": lambda x, y: pt.softplus(x),
    "log1mexp": lambda x, y: pt.log1mexp(x),
    "sigmoid": lambda x, y: pt.sigmoid(x),
    "maximum": pt.maximum,
    "minimum": pt.minimum,
    "constant first": lambda x, y: pt.maximum(1.0, x) + pt.minimum(0.0, y),
    "constant last": lambda x, y: pt.maximum(x, 1.0) + pt.minimum(y, 0.0),
    "greater": lambda x, y: (x > y).astype("float64"),
    "less": lambda x, y: pt.switch(x < y, x, y),
    "at least": lambda x, y: pt.switch(x >= y, x, 2 * y),
    "at most": lambda x, y: pt.switch(x <= y, x, 2 * y),
    "equal": lambda x, y: pt.switch(pt.eq(x, y), x, 2 * y),
    "is nan": lambda x, y: pt.switch(pt.isnan(x), y, x),
    "and": lambda x, y: pt.switch((x > 0) & (y <= 1), x, y),
    "or": lambda x, y: pt.switch((x > 0) | (y <= 1), x, y),
    "product of truths": lambda x, y: pt.switch((x > 0) * (y > 0), x, y),
    "second": pt.second,
    "sum": lambda x, y: pt.stack([x, y]).sum(axis=0),
    "prod": lambda x, y: pt.stack([x, y]).prod(axis=0),
    "cumsum": lambda x, y: pt.stack([x, y]).cumsum(axis=0)[1],
    "max": lambda x, y: pt.stack([x, y]).max(axis=0),
    "min": lambda x, y: pt.stack([x, y]).min(axis=0),
    "all": lambda x, y: pt.switch((pt.stack([x, y]) > 0).all(axis=0), x, y),
    "any": lambda x, y: pt.switch((pt.stack([x, y]) > 0).any(axis=0), x, y),
}
SPECIAL = [-np.inf, -3.0, -2.5, -1.0, -0.5, -0.0, 0.0, 0.5, 1.0, 2.0, 3.0, np.inf, np.nan]
# Nothing underflows in these ranges, where the two would round differently.
SIZES = st.floats(1e-3, 30) | st.floats(1e-40, 1e-3) | st.floats(1e3, 1e40)
NUMBERS = st.sampled_from(SPECIAL) | SIZES | SIZES.map(lambda size: -size)


@cache
def pytensors(operation):
    """Return the function from x and y to the value and the two derivatives."""
    x, y = pt.dvectors("x", "y")
    value = operation(x, y)
    gradients = pytensor.grad(value.sum(), [x, y], disconnected_inputs="ignore")
    return pytensor.function([x, y], [value, *gradients], mode=AS_WRITTEN, on_unused_input="ignore")


@cache
def program_of(operation, varies):
    """Return a program of x and y. If it varies, x is multiplied by a period's data, which is 1."""
    vector = pt.tensor(dtype="float64", shape=(2,))
    row = pt.tensor(dtype="float64", shape=(1, 1))
    x = vector[:1] * row[0] if varies else vector[:1]
    return Program(vector, row, [operation(x, vector[1:])])


def ours(operation, pairs, varies=False):
    """Return the value and the two derivatives at each pair, which are put in the eight lanes."""
    program = program_of(operation, varies)
    (output,) = program.outputs
    results = []
    for start in range(0, len(pairs), WIDTH):
        workspace = Workspace(program, np.ones((1, 1)), lanes=WIDTH)
        workspace.inputs[:] = np.resize(pairs[start : start + WIDTH], (WIDTH, 2))
        workspace.forward()
        value = workspace.read(output).ravel()
        if output.varies:
            workspace.column_adjoints[output.indices.item(), :WIDTH] = 1.0
        else:
            workspace.adjoints[output.indices.item() + np.arange(WIDTH)] = 1.0
        results.append(np.column_stack([value, workspace.backward()]))
    return np.vstack(results)[: len(pairs)]


def assert_agrees(name, pairs):
    operation = OPERATIONS[name]
    value_tolerance = 1e-300
    if name == "gammaln":
        # PyTensor's backends differ in the sign at -inf, and by this much near the roots.
        pairs = np.where(pairs == -np.inf, np.inf, pairs)
        value_tolerance = 1e-14
    with np.errstate(all="ignore"):
        expected = np.column_stack(pytensors(operation)(*pairs.T))

    has_gradient = ~np.isnan(expected[:, :1]) & ~np.isnan(expected[:, 1:])
    if name in ("max", "min"):
        has_gradient &= pairs[:, :1] != pairs[:, 1:]

    for varies in (False, True):
        found = ours(operation, pairs, varies)
        np.testing.assert_allclose(
            found[:, 0], expected[:, 0], 1e-12, value_tolerance, err_msg=name
        )
        # PyTensor's σ(1 − σ) has only this absolute precision, as has ψ near its roots.
        np.testing.assert_allclose(
            found[:, 1:][has_gradient], expected[:, 1:][has_gradient], 1e-11, 1e-14, err_msg=name
        )


def test_every_rule_is_among_the_operations_tested():
    x, y = pt.dvectors("x", "y")
    outputs = [operation(x, y) for operation in OPERATIONS.values()]
    ops = [variable.owner.op for variable in ancestors(outputs) if variable.owner]
    tested = {type(getattr(op, "scalar_op", None)) for op in ops}
    assert set(_scalar_rules(ScalarGraph())) <= tested


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_agree_at_every_pair_of_special_values(name):
    assert_agrees(name, np.array(list(product(SPECIAL, repeat=2))))


# Shrinking would take minutes, and a failure names its operation without it.
@settings(max_examples=25, phases=[Phase.generate])
@given(st.lists(st.tuples(NUMBERS, NUMBERS), min_size=2 * WIDTH, max_size=2 * WIDTH))
def test_operations_agree_at_any_numbers(pairs):
    for name in OPERATIONS:
        assert_agrees(name, np.array(pairs))


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_branch_that_is_not_taken_has_no_part_in_the_gradient(name):
    def operation(x, y):
        return pt.switch(y > np.inf, OPERATIONS[name](x, y), x + 2 * y)

    found = ours(operation, np.array(list(product(SPECIAL, repeat=2))))
    assert (found[:, 1:] == [1, 2]).all()


class Exp(ps.UnaryScalarOp):
    """An Op of the user's own, which only shares its name with PyTensor's."""

    nfunc_spec = ("exp2", 1, 1)


@pytest.mark.parametrize(
    "operation",
    [
        pytest.param(lambda x, y: pt.switch(x, x, y), id="a number as a condition"),
        pytest.param(lambda x, y: (x > 0) + (y > 0), id="a sum of truths, which is their or"),
        pytest.param(lambda x, y: pt.switch(x > 0, 6, 1) & pt.switch(y > 0, 3, 1), id="bits"),
        pytest.param(lambda x, y: pt.switch(x > 0, 100, 1) * 2, id="integers that wrap"),
        pytest.param(lambda x, y: pt.exp(x.astype("float32")), id="single precision"),
        pytest.param(lambda x, y: pt.stack([x[0] > 0, y[0] > 0]), id="joined truths"),
        pytest.param(lambda x, y: Assert()(x, y[0] > 0), id="a check"),
        pytest.param(lambda x, y: Assert()(x, False), id="a check that fails"),
        pytest.param(lambda x, y: pt.elemwise.Elemwise(Exp())(x), id="a namesake"),
    ],
)
def test_what_instructions_would_get_wrong_is_left_to_pytensor(operation):
    with pytest.raises(Untranslatable):
        program_of(operation, varies=False)


def test_pytensor_takes_a_negative_condition_for_true():
    (found,) = rowwise(lambda v: [pt.switch(v[0], 1.0, 2.0)], 1)(np.array([[-1.0], [0.0]]))
    assert found.tolist() == [1, 2]


FAMILIES = {
    "mu": [
        {"dist": "StudentT", "nu": 4, "mu": 0, "sigma": 1},
        {"dist": "Cauchy", "alpha": 0, "beta": 1},
        {"dist": "Laplace", "mu": 0, "b": 1},
    ],
    "sd": [
        {"dist": "InverseGamma", "alpha": 3, "beta": 2},
        {"dist": "Weibull", "alpha": 1.5, "beta": 1},
        {"dist": "HalfStudentT", "nu": 4, "sigma": 1},
    ],
    "lam": [
        {"dist": "Exponential", "lam": 1},
        {"dist": "HalfNormal", "sigma": 1},
        {"dist": "HalfCauchy", "beta": 1},
    ],
    "stay": [
        {"dist": "Uniform", "lower": 0.1, "upper": 0.9},
        {"dist": "LogitNormal", "mu": 0, "sigma": 1},
        {"dist": "Beta", "alpha": 1, "beta": 1},
    ],
}


@pytest.mark.parametrize(
    ("case", "spec"),
    [
        (0, dd.Spec(3, mean="duration", dist="skew-t", order=1, garch="gjr", leverage=True)),
        (1, dd.Spec(3, mean="switching", scale="switching", dist="t", k_regimes=4)),
        (2, dd.Spec(3, mean="constant", garch="garch")),
    ],
)
def test_every_built_in_term_and_family_of_priors_is_translated(case, spec):
    columns = tuple((name, ("x",)) for name in ("exog", "exog_tvtp", "exog_scale"))
    terms = terms_of(spec, columns)
    values = np.random.default_rng(0).normal(size=(30, 4))
    given_priors = {key: families[case] for key, families in FAMILIES.items()}
    density = Density(Priors(terms, values, given_priors, terms.held()), values, "numba", True)
    assert density._log_posterior._likelihood.program is not None
