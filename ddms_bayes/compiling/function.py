"""Graphs as functions of arrays, where no gradient is needed."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.translation import Untranslatable
from ddms_bayes.compiling.workspace import Workspace

# Runs a graph node by node on NumPy.
UNCOMPILED = Mode(linker="py", optimizer=RewriteDatabaseQuery(["merge"]))
# Whatever the mode, PyTensor compiles an inner graph as C, which takes seconds. This stops it.
without_c = partial(pytensor.config.change_flags, cxx="")

type ArrayFunction = Callable[[np.ndarray], list[np.ndarray]]


class Function:
    """A graph of a vector and of rows of data. It is run as a `Program` if it can be.

    ``graph`` takes the vector, (size,), and the rows, (periods, width), and returns a list of
    results. One that varies has the periods as its first axis. If it cannot be translated,
    ``program`` is None and PyTensor runs it, uncompiled.
    """

    @in_double_precision
    def __init__(
        self,
        graph: Callable[[TensorVariable, TensorVariable], Sequence[TensorLike]],
        size: int,
        width: int,
    ) -> None:
        vector = pt.tensor(dtype="float64", shape=(size,))
        row = pt.tensor(dtype="float64", shape=(1, width))

        def outputs_on(rows: TensorVariable) -> list[TensorVariable]:
            return [pt.as_tensor(output) for output in graph(vector, rows)]

        self.program: Program | None = None
        try:
            self.program = Program(vector, row, outputs_on(row))
        except Untranslatable:
            rows = pt.tensor(dtype="float64", shape=(None, width))
            self._uncompiled = pytensor.function(
                [vector, rows], outputs_on(rows), mode=UNCOMPILED, on_unused_input="ignore"
            )
            # A PyTensor function keeps its intermediate results in itself, so threads take turns.
            self._lock = Lock()

    def along(self, rows: np.ndarray) -> ArrayFunction:
        """Return the results on these rows, (periods, width), as a function of the vector."""
        if self.program is None:
            return partial(self._run_uncompiled, rows)
        return partial(_run_program, Workspace(self.program, rows, lanes=1))

    def _run_uncompiled(self, rows: np.ndarray, vector: np.ndarray) -> list[np.ndarray]:
        with self._lock, np.errstate(all="ignore"):
            return [np.array(result, float) for result in self._uncompiled(vector, rows)]


def _run_program(workspace: Workspace, vector: np.ndarray) -> list[np.ndarray]:
    workspace.inputs[:] = vector
    workspace.forward()
    return [np.ascontiguousarray(workspace.read(output)[0]) for output in workspace.program.outputs]


def rowwise(graph: Callable[[TensorVariable], Sequence[TensorLike]], size: int) -> ArrayFunction:
    """Turn a graph of one vector into a function of a matrix, (count, size), with one in each row.

    Each result of the graph gains a first axis of length ``count``.
    """

    # The vectors take the place of a `Function`'s rows of data, and its own vector goes unused.
    def graph_of_rows(unused: TensorVariable, rows: TensorVariable) -> list[TensorVariable]:
        if rows.type.shape[0] == 1:
            return [pt.as_tensor(output)[None] for output in graph(rows[0])]
        # PyTensor is to run it. An output gains the new axis only if it depends on the vector.
        vector = pt.tensor(dtype="float64", shape=(size,))
        outputs = [output + 0 * vector.sum() for output in graph(vector)]
        return vectorize_graph(outputs, {vector: rows})

    function = Function(graph_of_rows, size=1, width=size)
    cells_per_row = 1 if function.program is None else function.program.n_columns
    # This keeps a workspace's columns within 16 MB.
    batch_size = max(2_000_000 // cells_per_row, 1)

    def evaluate_batch(vectors: np.ndarray) -> list[np.ndarray]:
        results = function.along(vectors)(np.zeros(1))
        # A result that is the same for every vector comes back with one row.
        return [np.broadcast_to(result, (len(vectors), *result.shape[1:])) for result in results]

    def evaluate(vectors: np.ndarray) -> list[np.ndarray]:
        starts = range(0, len(vectors), batch_size)
        batches = [evaluate_batch(vectors[start : start + batch_size]) for start in starts]
        return [np.concatenate(parts) for parts in zip(*batches, strict=True)]

    return evaluate
