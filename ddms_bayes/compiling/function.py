"""Graphs as functions of arrays, where no derivatives are needed."""

from collections.abc import Callable, Sequence
from threading import Lock
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.compiling.program import Program, Workspace
from ddms_bayes.compiling.translation import Untranslatable

# Runs a graph node by node on NumPy, with the filter's kernel in place of its scan.
UNCOMPILED = Mode(linker="py", optimizer=RewriteDatabaseQuery(["ddms", "merge"]))
_CELLS_AT_ONCE = 2_000_000


class Function:
    """A graph of a vector and of rows of data. It is run as a `Program` if it can be.

    Parameters
    ----------
    graph : callable
        From the two tensors to a list of results. One that varies has the rows as its first axis.
    size, width : int
        The length of the vector, and of a row.
    """

    @in_double_precision
    def __init__(self, graph: Callable[[Any, Any], Sequence[Any]], size: int, width: int) -> None:
        vector, row = (
            pt.tensor(dtype="float64", shape=(size,)),
            pt.tensor(dtype="float64", shape=(1, width)),
        )
        self.program: Program | None = None
        try:
            self.program = Program(vector, row, list(map(pt.as_tensor, graph(vector, row))))
        except Untranslatable:
            rows = pt.tensor(dtype="float64", shape=(None, width))
            results = list(map(pt.as_tensor, graph(vector, rows)))
            self._lock = Lock()
            self._uncompiled = pytensor.function(
                [vector, rows], results, UNCOMPILED, on_unused_input="ignore"
            )

    def along(self, rows: np.ndarray) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Return the results on these rows, as a function of the vector."""
        space = Workspace(self.program, rows, lanes=1) if self.program else None

        def evaluate(vector: np.ndarray) -> list[np.ndarray]:
            if space is None:
                with self._lock, np.errstate(all="ignore"):
                    return [np.array(result, float) for result in self._uncompiled(vector, rows)]
            space.inputs[:] = vector
            space.forward()
            return [np.ascontiguousarray(space.read(x)[0]) for x in space.program.outputs]

        return evaluate


def for_each(graph: Callable[[Any], Sequence[Any]], size: int) -> Callable[..., list[np.ndarray]]:
    """Turn a graph of one vector into a function of a matrix, with a result for each row."""

    def of_rows(_: Any, rows: Any) -> Sequence[Any]:
        if rows.type.shape[0] == 1:
            return [pt.as_tensor(result)[None] for result in graph(rows[0])]
        vector = pt.tensor(dtype="float64", shape=(size,))
        results = [result + 0 * vector.sum() for result in graph(vector)]
        return vectorize_graph(results, {vector: rows})

    function = Function(of_rows, 1, size)
    at_once = max(_CELLS_AT_ONCE // (function.program.column_count if function.program else 1), 1)

    def evaluate(vectors: np.ndarray) -> list[np.ndarray]:
        pieces = []
        for first in range(0, len(vectors), at_once):
            rows = vectors[first : first + at_once]
            results = function.along(rows)(np.zeros(1))
            pieces.append([np.broadcast_to(x, (len(rows), *x.shape[1:])) for x in results])
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    return evaluate
