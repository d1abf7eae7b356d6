"""From a PyTensor graph to a `ScalarGraph`.

Each tensor is stood for by an integer array of its shape, which holds the scalar node of each
entry. An Op that only moves values about is then simply applied to those arrays, and an arithmetic
one adds scalar nodes. Ops on constants alone are evaluated at once.

Tests hold each operation to PyTensor's value, and to its gradient wherever that is a number. Any
other raises `Untranslatable`. Two differences remain. To exp and log, numbers below 1e-307 are zero
and those above 1e307 infinite. And at a tie in ``max`` or ``min`` along an axis, where there is no
derivative, the first entry gets what PyTensor gives to each.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pytensor.scalar as ps
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.op import OutputStorageType
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ddms_bayes.compiling import interpreter
from ddms_bayes.compiling.aranda_ordaz import StayAndLeave
from ddms_bayes.compiling.recursion import Recursion
from ddms_bayes.compiling.scalar_graph import ScalarGraph

_REARRANGING_OPS = (DimShuffle, Reshape, SpecifyShape, Alloc, Subtensor, AdvancedSubtensor)

# From the scalar nodes of some operands to that of the result.
type _Rule = Callable[..., int]


class Untranslatable(NotImplementedError):
    """The graph has an Op for which there are no instructions."""


class Translator:
    """Adds a PyTensor graph to ``graph``, which has the scalar nodes of its ``inputs`` already."""

    def __init__(self, graph: ScalarGraph, inputs: Mapping[Variable, np.ndarray]) -> None:
        self._graph = graph
        self._rules = _scalar_rules(graph)
        # A variable that depends on the inputs has scalar nodes. Any other has a value.
        self._nodes = dict(inputs)
        self._values: dict[Variable, np.ndarray] = {}

    def translate(self, outputs: Sequence[Variable]) -> list[np.ndarray]:
        """Add what computes the outputs, and return the scalar nodes of each."""
        for apply in toposort(outputs, blockers=list(self._nodes)):
            self._visit(apply)
        return [self._nodes_of(output) for output in outputs]

    def _nodes_of(self, variable: Variable) -> np.ndarray:
        """Return a variable's scalar nodes, adding them if it is a constant."""
        if variable in self._nodes:
            return self._nodes[variable]
        return _elementwise(self._graph.constant, self._value_of(variable))

    def _value_of(self, variable: Variable) -> np.ndarray:
        if isinstance(variable, Constant):
            return variable.data
        if variable in self._values:
            return self._values[variable]
        raise Untranslatable(f"{variable} is not a constant")

    def _visit(self, apply: Apply) -> None:
        """Translate one of PyTensor's nodes, whose inputs have been translated."""
        op = apply.op
        if isinstance(op, StayAndLeave):
            operands = [self._nodes_of(variable) for variable in apply.inputs]
            stay = _elementwise(partial(self._graph.apply, interpreter.STAY), *operands)
            leave = _elementwise(partial(self._graph.apply, interpreter.LEAVE), stay)
            self._nodes.update(zip(apply.outputs, (stay, leave), strict=True))
            return
        if not any(variable in self._nodes for variable in apply.inputs):
            values = _perform(apply, [self._value_of(variable) for variable in apply.inputs])
            self._values.update(zip(apply.outputs, values, strict=True))
            return

        first_input = apply.inputs[0]
        output = apply.outputs[0]
        if isinstance(op, Shape):
            self._values[output] = np.array(self._nodes[first_input].shape, "int64")
        elif isinstance(op, _REARRANGING_OPS):
            # The other inputs are shapes or indices.
            self._nodes[output] = self._rearrange(apply, moved=[first_input])
        elif isinstance(op, Join | MakeVector) and output.dtype == "float64":
            # These cast to their own type, and another might not hold the number of a node.
            self._nodes[output] = self._rearrange(apply, moved=apply.inputs)
        elif isinstance(op, CheckAndRaise | ScalarFromTensor):
            # The first input passes through. A check that could fail is PyTensor's to make.
            if not all(self._value_of(condition) for condition in apply.inputs[1:]):
                raise Untranslatable(f"{op} fails")
            if first_input in self._nodes:
                self._nodes[output] = self._nodes[first_input]
            else:
                self._values[output] = self._value_of(first_input)
        else:
            self._nodes[output] = self._arithmetic(apply)

    def _rearrange(self, apply: Apply, moved: Sequence[Variable]) -> np.ndarray:
        """Run an Op on the scalar nodes of the ``moved`` inputs, and on the values of the rest."""
        arguments = []
        for variable in apply.inputs:
            if variable in moved:
                # The Op was made for floats.
                arguments.append(self._nodes_of(variable).astype(float))
            else:
                arguments.append(np.asarray(self._value_of(variable)))
        return np.asarray(_perform(apply, arguments)[0], int)

    def _arithmetic(self, apply: Apply) -> np.ndarray:
        """Add the scalar nodes of an Op that computes new values."""
        op = apply.op
        if not _is_exact_in_doubles(apply):
            raise Untranslatable(f"{op} in {apply.outputs[0].type}")
        operands = [self._nodes_of(variable) for variable in apply.inputs]

        if isinstance(op, Recursion):
            return _elementwise(partial(self._graph.apply, interpreter.RECURSION), *operands)
        if isinstance(op, CumOp) and op.mode == "add":
            add = np.frompyfunc(self._graph.add, 2, 1)
            return add.accumulate(operands[0].astype(object), op.axis).astype(int)

        rule = self._rules.get(type(getattr(op, "scalar_op", None)))
        if rule and isinstance(op, Elemwise):
            return _elementwise(rule, *operands)
        if rule and isinstance(op, CAReduce) and operands[0].size:
            (nodes,) = operands
            combine = np.frompyfunc(rule, 2, 1)
            for axis in sorted(range(nodes.ndim) if op.axis is None else op.axis, reverse=True):
                nodes = np.asarray(combine.reduce(nodes.astype(object), axis), int)
            return nodes
        raise Untranslatable(str(op))


def _is_exact_in_doubles(apply: Apply) -> bool:
    """Tell whether a node's result is the same if it is worked out in doubles."""
    scalar_op = getattr(apply.op, "scalar_op", None)
    input_types = [getattr(variable, "dtype", None) for variable in apply.inputs]
    if isinstance(scalar_op, ps.Switch) and input_types[0] != "bool":
        return False
    # These only pick an operand or compare two. They round nothing, and nothing wraps around.
    picks = isinstance(scalar_op, ps.Switch | ps.Second | ps.Maximum | ps.Minimum)
    compares = isinstance(scalar_op, ps.GT | ps.LT | ps.GE | ps.LE | ps.EQ | ps.IsNan)
    if picks or compares:
        return True

    output_type = getattr(apply.outputs[0], "dtype", None)
    # On integers, "and" and "or" would go bit by bit.
    if isinstance(scalar_op, ps.AND | ps.OR | ps.Mul) and {*input_types, output_type} == {"bool"}:
        return True
    return output_type == "float64"


def _scalar_rules(graph: ScalarGraph) -> dict[type, _Rule]:
    """Return the rule for each class of PyTensor's scalar Ops. Truth values are 0 and 1."""
    choose = graph.choose
    choose_at_least = graph.choose_at_least
    zero = graph.zero
    one = graph.one

    def at_least(x: int, y: int) -> int:
        return choose_at_least(x, y, one, zero)

    return {
        ps.Add: graph.add,
        ps.Mul: graph.multiply,
        ps.Sub: partial(graph.apply, interpreter.SUBTRACT),
        ps.TrueDiv: partial(graph.apply, interpreter.DIVIDE),
        ps.Exp: partial(graph.apply, interpreter.EXP),
        ps.Expm1: partial(graph.apply, interpreter.EXPM1),
        ps.Log: partial(graph.apply, interpreter.LOG),
        ps.Log1p: partial(graph.apply, interpreter.LOG1P),
        ps.Sqrt: partial(graph.apply, interpreter.SQRT),
        ps.GammaLn: partial(graph.apply, interpreter.LOG_GAMMA),
        ps.Neg: graph.negative,
        ps.Abs: graph.absolute,
        ps.Sqr: lambda x: graph.multiply(x, x),
        ps.Reciprocal: graph.reciprocal,
        ps.Pow: graph.power,
        ps.Softplus: graph.softplus,
        ps.Log1mexp: graph.log1mexp,
        ps.Sigmoid: graph.sigmoid,
        ps.Maximum: graph.maximum,
        ps.Minimum: graph.minimum,
        ps.Switch: graph.switch,
        ps.GT: lambda x, y: choose(x, y, one, zero),
        ps.LT: lambda x, y: choose(y, x, one, zero),
        ps.GE: at_least,
        ps.LE: lambda x, y: at_least(y, x),
        ps.EQ: lambda x, y: choose_at_least(x, y, at_least(y, x), zero),
        ps.IsNan: lambda x: choose_at_least(x, x, zero, one),
        ps.AND: graph.multiply,
        ps.OR: graph.maximum,
        ps.Second: lambda first, second: second,
        ps.Cast: lambda x: x,
    }


def _elementwise(rule: _Rule, *operands: np.ndarray) -> np.ndarray:
    """Apply a rule to each entry of some arrays, which broadcast together."""
    ufunc = np.frompyfunc(rule, len(operands), 1)
    return np.asarray(ufunc(*operands), int)


def _perform(apply: Apply, arguments: list[np.ndarray]) -> list[np.ndarray]:
    """Run one of PyTensor's nodes on NumPy."""
    storage: OutputStorageType = [[None] for _ in apply.outputs]
    with np.errstate(all="ignore"):
        apply.op.perform(apply, arguments, storage)
    return [cell[0] for cell in storage]
