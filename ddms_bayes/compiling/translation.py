"""From a PyTensor graph to scalar steps.

Each tensor is stood for by an array of its shape that holds the numbers of steps. An Op that only
moves values about is then simply applied to those arrays, and an arithmetic one adds steps.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ddms_bayes.compiling import interpreter as op
from ddms_bayes.compiling.recursion import Recursion

# Steps that need no instruction.
INPUT, NUMBER = -1, -2
# These rearrange their first input, or else all their inputs.
_MOVING = (DimShuffle, Reshape, SpecifyShape, Alloc, Subtensor, AdvancedSubtensor)
_JOINING = (Join, MakeVector)


class Untranslatable(NotImplementedError):
    """The graph has an Op for which there are no instructions."""


class Step(NamedTuple):
    """An operation on the results of earlier steps, which may be another in each period."""

    operation: int
    operands: tuple[int, ...]
    varies: bool
    number: float = math.nan


class Steps(list[Step]):
    """Steps in the order that they can be taken, with none repeated."""

    def __init__(self) -> None:
        self._known: dict[Any, int] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def _add(self, key: Any, step: Step) -> int:
        if key not in self._known:
            self._known[key] = len(self)
            self.append(step)
        return self._known[key]

    def inputs(self, dimensions: Sequence[int], varies: bool) -> np.ndarray:
        """Add a step for each entry of an input."""
        step = Step(op.READ if varies else INPUT, (), varies)
        added = [self._add((len(self),), step) for _ in range(math.prod(dimensions))]
        return np.reshape(added, dimensions).astype(int)

    def number(self, value: float) -> int:
        """Return the step that gives a constant."""
        return self._add(float(value), Step(NUMBER, (), False, float(value)))

    def do(self, operation: int, *operands: int) -> int:
        """Return the step that gives a result, which may be one that is there already."""
        a, b, *branches = *operands, *operands[:1]
        if operation in (op.ADD, op.MULTIPLY):
            # The numbers 0 and 1 are the first steps of all.
            a, b = operands = min(a, b), max(a, b)
            if a == self.zero or (a, operation) == (self.one, op.MULTIPLY):
                return a if (a, operation) == (self.zero, op.MULTIPLY) else b
        elif (operation, b) in ((op.SUBTRACT, self.zero), (op.DIVIDE, self.one)):
            return a
        elif operation == op.DIVIDE and self[a].varies and not self[b].varies:
            return self.do(op.MULTIPLY, a, self.do(op.DIVIDE, self.one, b))
        elif operation == op.EXP and self[a].operation == op.LOG:
            return self[a].operands[0]
        elif operation == op.CHOOSE and self[a].operation == self[b].operation == NUMBER:
            return branches[0] if self[a].number > self[b].number else branches[1]
        varies = operation == op.CARRY or any(self[k].varies for k in operands)
        return self._add((operation, operands), Step(operation, operands, varies))

    def switch(self, condition: int, yes: int, no: int) -> int:
        """Return ``yes`` where a truth value, 0 or 1, holds."""
        step = self[condition]
        if step.operation == op.CHOOSE and step.operands[2:] == (self.one, self.zero):
            return self.do(op.CHOOSE, *step.operands[:2], yes, no)
        return self.do(op.CHOOSE, condition, self.zero, yes, no)

    def power(self, x: int, exponent: int) -> int:
        """Return a square, or any power of a positive number."""
        if self[exponent].number == 2:
            return self.do(op.MULTIPLY, x, x)
        return self.do(op.EXP, self.do(op.MULTIPLY, exponent, self.do(op.LOG, x)))


def _rules(steps: Steps) -> dict[str, Callable[..., int]]:
    """How each of PyTensor's scalar Ops is taken, by the name of its class."""
    do, zero, one, lowest = steps.do, steps.zero, steps.one, steps.number(-1.0)

    def direct(operation: int) -> Callable[..., int]:
        return lambda *operands: do(operation, *operands)

    def chained(operation: int) -> Callable[..., int]:
        return lambda *operands: reduce(direct(operation), operands)

    def negative(x: int) -> int:
        return do(op.SUBTRACT, zero, x)

    def larger(x: int, y: int) -> int:
        # A NaN comes through from the operand that is not a constant.
        x, y = (y, x) if steps[x].operation == NUMBER else (x, y)
        return do(op.CHOOSE, y, x, y, x)

    def softplus(x: int) -> int:
        tail = do(op.LOG1P, do(op.EXP, do(op.CHOOSE, x, zero, negative(x), x)))
        return do(op.ADD, do(op.CHOOSE, x, zero, x, zero), tail)

    return {
        "Add": chained(op.ADD),
        "Mul": chained(op.MULTIPLY),
        "Sub": direct(op.SUBTRACT),
        "TrueDiv": direct(op.DIVIDE),
        "Exp": direct(op.EXP),
        "Expm1": direct(op.EXPM1),
        "Log": direct(op.LOG),
        "Log1p": direct(op.LOG1P),
        "Sqrt": direct(op.SQRT),
        "GammaLn": direct(op.LOG_GAMMA),
        "Neg": negative,
        "Abs": lambda x: do(op.CHOOSE, zero, x, negative(x), x),
        "Sqr": lambda x: do(op.MULTIPLY, x, x),
        "Reciprocal": lambda x: do(op.DIVIDE, one, x),
        "Pow": steps.power,
        "Softplus": softplus,
        "Sigmoid": lambda x: do(op.EXP, negative(softplus(negative(x)))),
        "Maximum": larger,
        "Minimum": lambda x, y: do(op.CHOOSE, x, y, y, x),
        "Switch": steps.switch,
        "GT": lambda x, y: do(op.CHOOSE, x, y, one, zero),
        "LT": lambda x, y: do(op.CHOOSE, y, x, one, zero),
        "GE": lambda x, y: do(op.CHOOSE, y, x, zero, one),
        "LE": lambda x, y: do(op.CHOOSE, x, y, zero, one),
        "EQ": lambda x, y: do(op.CHOOSE, x, y, zero, do(op.CHOOSE, y, x, zero, one)),
        "IsNan": lambda x: do(op.CHOOSE, x, lowest, zero, do(op.CHOOSE, zero, x, zero, one)),
        "AND": chained(op.MULTIPLY),
        "OR": larger,
        "Second": lambda _, x: x,
    }


def translate(steps: Steps, inputs: dict[Any, np.ndarray], outputs: Sequence[Any]) -> list[Any]:
    """Add the steps that give ``outputs`` from the ``inputs``' steps; return an array for each."""
    rules, found = _rules(steps), dict(inputs)
    constants: dict[Any, Any] = {}

    def value_of(variable: Any) -> Any:
        if variable not in constants and not isinstance(variable, Constant):
            raise Untranslatable(f"{variable} is not a constant")
        return variable.data if isinstance(variable, Constant) else constants[variable]

    def steps_of(variable: Any) -> np.ndarray:
        if variable not in found:
            return _elementwise(steps.number, value_of(variable))
        return found[variable]

    for node in toposort(outputs, blockers=list(inputs)):
        kind, (result, *_) = node.op, node.outputs
        if not any(variable in found for variable in node.inputs):
            values = _perform(node, [value_of(variable) for variable in node.inputs])
            constants.update(zip(node.outputs, values, strict=True))
        elif isinstance(kind, Shape):
            constants[result] = np.array(found[node.inputs[0]].shape, "int64")
        elif isinstance(kind, _MOVING + _JOINING):
            moved = node.inputs if isinstance(kind, _JOINING) else node.inputs[:1]
            given = [1.0 * steps_of(x) if x in moved else value_of(x) for x in node.inputs]
            found[result] = np.asarray(_perform(node, list(map(np.asarray, given)))[0], int)
        elif isinstance(kind, CheckAndRaise):
            if node.inputs[0] in found:
                found[result] = found[node.inputs[0]]
            else:
                constants[result] = value_of(node.inputs[0])
        elif isinstance(kind, ScalarFromTensor):
            found[result] = found[node.inputs[0]]
        else:
            found[result] = _arithmetic(steps, rules, node, list(map(steps_of, node.inputs)))
    return [steps_of(output) for output in outputs]


def _arithmetic(steps: Steps, rules: dict[str, Any], node: Any, operands: list[Any]) -> np.ndarray:
    kind = node.op
    name = type(getattr(kind, "scalar_op", kind)).__name__
    if isinstance(kind, Recursion):
        return _elementwise(lambda news, memory: steps.do(op.CARRY, news, memory), *operands)
    if isinstance(kind, CumOp) and kind.mode == "add":
        add = np.frompyfunc(rules["Add"], 2, 1)
        return add.accumulate(operands[0].astype(object), kind.axis).astype(int)
    if name == "Cast" and node.outputs[0].dtype == "float64":
        return operands[0]
    if name in rules and isinstance(kind, Elemwise):
        return _elementwise(rules[name], *operands)
    if name in rules and isinstance(kind, CAReduce) and operands[0].size:
        table, combine = operands[0].astype(object), np.frompyfunc(rules[name], 2, 1)
        for axis in sorted(range(table.ndim) if kind.axis is None else kind.axis, reverse=True):
            table = combine.reduce(table, axis)
        return np.asarray(table, int)
    raise Untranslatable(str(kind))


def _elementwise(rule: Callable[..., int], *operands: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(rule, len(operands), 1)(*operands), int)


def _perform(node: Any, values: list[Any]) -> list[Any]:
    results: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, values, results)
    return [result for (result,) in results]
