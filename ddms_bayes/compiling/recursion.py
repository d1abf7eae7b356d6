"""A linear recursion along time, as one node of a graph."""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import SymbolicOp
from pytensor.tensor import TensorVariable


class Recursion(SymbolicOp):
    """x(0) = 0 and x(t + 1) = news(t) + memory·x(t), for a vector of news and a scalar memory."""

    __props__ = ()
    inline = True

    def build_inner_graph(self, news: TensorVariable, memory: TensorVariable) -> list[Any]:
        """Define the Op by a ``scan``."""
        later = pytensor.scan(
            lambda new, last, memory: new + memory * last,
            sequences=[news],
            outputs_info=[pt.constant(0.0, dtype="float64")],
            non_sequences=[memory],
            return_updates=False,
        )
        return [pt.specify_shape(pt.concatenate([[0.0], later[:-1]]), news.type.shape)]
