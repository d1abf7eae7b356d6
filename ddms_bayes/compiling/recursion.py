"""A linear recursion along time, as one node of a graph."""

import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import SymbolicOp
from pytensor.tensor import TensorVariable


class Recursion(SymbolicOp):
    """The series x with x[0] = 0 and x[t + 1] = news[t] + persistence·x[t], as in GARCH.

    ``news`` is a vector, ``persistence`` is a scalar, and x has the shape of ``news``. PyTensor
    runs this as a ``scan``. Being one node, it can also be translated into one instruction.
    """

    __props__ = ()
    inline = True

    def build_inner_graph(
        self, news: TensorVariable, persistence: TensorVariable
    ) -> list[TensorVariable]:
        """Define the Op by a ``scan``."""
        from_second_period = pytensor.scan(
            lambda news, previous, persistence: news + persistence * previous,
            sequences=[news],
            outputs_info=[pt.constant(0.0, dtype="float64")],
            non_sequences=[persistence],
            return_updates=False,
        )
        series = pt.concatenate([[0.0], from_second_period[:-1]])
        return [pt.specify_shape(series, news.type.shape)]
