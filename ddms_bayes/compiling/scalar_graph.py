"""A graph of operations on scalars: the stage between a PyTensor graph and its instructions.

A node is known by its index in the graph, so every ``int`` here that is not an operation is a node.
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ddms_bayes.compiling.interpreter import (
    ADD,
    CHOOSE,
    CHOOSE_AT_LEAST,
    DIVIDE,
    EXP,
    EXPM1,
    LOG,
    LOG1P,
    MULTIPLY,
    POWER,
    READ,
    RECURSION,
    STAY,
    SUBTRACT,
)

# Two more operations, for nodes that are put in memory beforehand and so need no instruction.
INPUT = -1
CONSTANT = -2


class ScalarNode(NamedTuple):
    """An operation on the results of earlier nodes."""

    operation: int  # One of the interpreter's, `INPUT` or `CONSTANT`.
    operands: tuple[int, ...]
    varies: bool  # Whether the result can differ from one period to the next.
    value: float = math.nan  # That of a constant.


class ScalarGraph:
    """Nodes in topological order, simplified as they are added, and with none repeated.

    Each method that is named for a function returns the node that gives its result.
    """

    def __init__(self) -> None:
        self.nodes: list[ScalarNode] = []
        self._constants: dict[float, int] = {}
        self._operations: dict[tuple[int, tuple[int, ...]], int] = {}
        # These two come first, so that sorting operands puts them in front.
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)
        # It equals zero, so `constant` cannot tell the two apart.
        self._minus_zero = self._append(ScalarNode(CONSTANT, (), varies=False, value=-0.0))

    def _append(self, node: ScalarNode) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def new_input(self, shape: Sequence[int], varies: bool) -> np.ndarray:
        """Add a node for each entry of an input, and return them in its shape."""
        node = ScalarNode(READ if varies else INPUT, operands=(), varies=varies)
        indices = [self._append(node) for _ in range(math.prod(shape))]
        return np.reshape(indices, shape).astype(int)

    def constant(self, value: float) -> int:
        """Return the node that holds a number."""
        value = float(value)
        if value not in self._constants:
            node = ScalarNode(CONSTANT, operands=(), varies=False, value=value)
            self._constants[value] = self._append(node)
        return self._constants[value]

    def ancestors(self, indices: Sequence[int]) -> list[int]:
        """Return these nodes and all that they depend on, in topological order."""
        needed = set(indices)
        for index in reversed(range(len(self.nodes))):
            if index in needed:
                needed.update(self.nodes[index].operands)
        return sorted(needed)

    def apply(self, operation: int, *operands: int) -> int:
        """Return the node for one of the interpreter's operations. It may be there already."""
        if operation in (ADD, MULTIPLY):
            # With the operands in order, x + y and y + x are one node.
            operands = tuple(sorted(operands))

        simpler = self._simplify(operation, operands)
        if simpler is not None:
            return simpler

        key = (operation, operands)
        if key not in self._operations:
            fills_columns = operation in (RECURSION, STAY)
            varies = fills_columns or any(self.nodes[index].varies for index in operands)
            self._operations[key] = self._append(ScalarNode(operation, operands, varies))
        return self._operations[key]

    def _simplify(self, operation: int, operands: tuple[int, ...]) -> int | None:
        """Return a node that gives the same result more cheaply, if there is one."""
        if operation == ADD:
            left, right = operands
            if left == self.zero:
                return right
        elif operation == MULTIPLY:
            left, right = operands
            if left == self.zero:
                return self.zero
            if left == self.one:
                return right
        elif operation == SUBTRACT:
            left, right = operands
            if right == self.zero:
                return left
        elif operation == DIVIDE:
            left, right = operands
            if right == self.one:
                return left
            if self.nodes[left].varies and not self.nodes[right].varies:
                # Divide once, and multiply in each period.
                return self.multiply(left, self.reciprocal(right))
        elif operation == EXP:
            argument = self.nodes[operands[0]]
            if argument.operation == LOG:
                (x,) = argument.operands
                return self.choose(self.zero, x, self.constant(math.nan), x)
        elif operation in (CHOOSE, CHOOSE_AT_LEAST):
            left, right, if_true, otherwise = operands
            if self.nodes[left].operation == self.nodes[right].operation == CONSTANT:
                compare = operator.gt if operation == CHOOSE else operator.ge
                is_true = compare(self.nodes[left].value, self.nodes[right].value)
                return if_true if is_true else otherwise
        return None

    def add(self, *operands: int) -> int:
        """Return a sum, taken from left to right."""
        return reduce(lambda total, term: self.apply(ADD, total, term), operands)

    def multiply(self, *operands: int) -> int:
        """Return a product, taken from left to right."""
        return reduce(lambda product, factor: self.apply(MULTIPLY, product, factor), operands)

    def negative(self, x: int) -> int:
        """Return −x. At zero too the sign changes, which matters to a division by it."""
        return self.apply(SUBTRACT, self._minus_zero, x)

    def reciprocal(self, x: int) -> int:
        """Return 1/x."""
        return self.apply(DIVIDE, self.one, x)

    def power(self, x: int, exponent: int) -> int:
        """Return x to a power."""
        if self.nodes[exponent].value == 2:
            return self.multiply(x, x)
        return self.apply(POWER, x, exponent)

    def absolute(self, x: int) -> int:
        """Return |x|. At zero it is taken as x², so that its derivative there is 0."""
        unless_positive = self.choose(self.zero, x, self.negative(x), self.multiply(x, x))
        return self.choose(x, self.zero, x, unless_positive)

    def choose(self, x: int, y: int, if_greater: int, otherwise: int) -> int:
        """Return ``if_greater`` where x > y, and ``otherwise`` elsewhere or if either is NaN."""
        return self.apply(CHOOSE, x, y, if_greater, otherwise)

    def choose_at_least(self, x: int, y: int, if_at_least: int, otherwise: int) -> int:
        """Return ``if_at_least`` where x ≥ y, and ``otherwise`` elsewhere or if either is NaN."""
        return self.apply(CHOOSE_AT_LEAST, x, y, if_at_least, otherwise)

    def switch(self, condition: int, if_true: int, if_false: int) -> int:
        """Return ``if_true`` where a truth value is 1, and ``if_false`` where it is 0."""
        node = self.nodes[condition]
        is_choice = node.operation in (CHOOSE, CHOOSE_AT_LEAST)
        if is_choice and node.operands[2:] == (self.one, self.zero):
            # The condition is a comparison, which one instruction can both test and act on.
            x, y = node.operands[:2]
            return self.apply(node.operation, x, y, if_true, if_false)
        return self.choose(condition, self.zero, if_true, if_false)

    def maximum(self, x: int, y: int) -> int:
        """Return the larger of two: x at a tie, and NaN if either is NaN."""
        return self.choose(y, x, y, self._unless_nan(y, x))

    def minimum(self, x: int, y: int) -> int:
        """Return the smaller of two: x at a tie, and NaN if either is NaN."""
        return self.choose(x, y, y, self._unless_nan(y, x))

    def _unless_nan(self, tested: int, x: int) -> int:
        """Return x, or NaN where ``tested`` is NaN: the one value that is not at least itself."""
        return self.choose_at_least(tested, tested, x, tested)

    def softplus(self, x: int) -> int:
        """Return log(1 + eˣ), as max(x, 0) + log(1 + exp(−|x|)), which cannot overflow."""
        minus_abs = self.choose(x, self.zero, self.negative(x), x)
        tail = self.apply(LOG1P, self.apply(EXP, minus_abs))
        positive_part = self.choose(x, self.zero, x, self.zero)
        return self.add(positive_part, tail)

    def log1mexp(self, x: int) -> int:
        """Return log(1 − eˣ), in whichever of two forms is precise at x (Mächler, 2012)."""
        near_zero = self.apply(LOG, self.apply(SUBTRACT, self.zero, self.apply(EXPM1, x)))
        far_below = self.apply(LOG1P, self.negative(self.apply(EXP, x)))
        return self.choose(self.constant(-math.log(2)), x, far_below, near_zero)

    def sigmoid(self, x: int) -> int:
        """Return 1/(1 + exp(−x)), as exp(−softplus(−x))."""
        log_sigmoid = self.negative(self.softplus(self.negative(x)))
        return self.apply(EXP, log_sigmoid)
