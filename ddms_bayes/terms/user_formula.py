"""A formula that a user wrote in PyTensor: telling whether it has changed, and making it stable."""

from collections.abc import Callable, Sequence
from hashlib import sha256

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable

# The phases of PyTensor's compilation that simplify arithmetic. The later ones fuse loops.
_REWRITES = ("canonicalize", "stabilize", "specialize")
# This one makes a compound Op of x**3, which could not be translated.
_UNWANTED_REWRITES = ("local_pow_to_nested_squaring",)


def fingerprint(outputs: Sequence[Variable]) -> str:
    """Return a hash of a graph's operations and constants, which is the same in any process."""
    variables = list(ancestors(outputs))
    position = {variable: k for k, variable in enumerate(variables)}

    parts: list[object] = [[position[output] for output in outputs]]
    for variable in variables:
        if variable.owner is not None:
            operands = [position[operand] for operand in variable.owner.inputs]
            parts.append((str(variable.owner.op), variable.index, operands))
        elif isinstance(variable, Constant):
            parts.append(np.asarray(variable.data).tolist())
        elif isinstance(variable, SharedVariable) and isinstance(variable, TensorVariable):
            # Its value is read at each evaluation, so what matters is which variable it is.
            parts.append(variable.auto_name)
        else:
            parts.append(variable.name)
    return sha256(repr(parts).encode()).hexdigest()


def stabilised(
    formula: Callable[..., Sequence[TensorLike]], *arguments: TensorLike
) -> list[TensorVariable]:
    """Apply a formula, with the rewrites by which PyTensor would keep it from overflowing.

    They turn log(1 − σ(x)) into −softplus(x), for one. A translated graph gets none by itself.
    """
    tensors = [pt.as_tensor(argument) for argument in arguments]
    placeholders = [tensor.type() for tensor in tensors]
    outputs = [pt.as_tensor(output) for output in formula(*placeholders)]
    stable = rewrite_graph(outputs, include=_REWRITES, exclude=_UNWANTED_REWRITES, clone=False)
    return graph_replace(stable, dict(zip(placeholders, tensors, strict=True)), strict=False)
