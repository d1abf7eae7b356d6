"""The likelihood of a graph of tables at numbers: through the kernel, or compiled by PyTensor."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.compiling.program import Program, Workspace
from ddms_bayes.compiling.simd import WIDTH, aligned_zeros
from ddms_bayes.compiling.translation import Untranslatable
from ddms_bayes.filtering import log_space, scaled
from ddms_bayes.filtering.chain import Chain, Tables
from ddms_bayes.filtering.fused import GRADIENT, GROWTH, VALUE, evaluate
from ddms_bayes.filtering.op import Backend, log_likelihood

# Eight lanes take about three times as long as one, and eight times the memory.
_FEWEST_FOR_LANES, _MOST_CELLS_FOR_LANES = 3, 2_000_000

Graph = Callable[[Any, Any], tuple[Tables, Any]]


class Likelihood:
    """A log-likelihood plus a term of the caller's, such as a log prior, as a function of a vector.

    Parameters
    ----------
    graph : callable
        From a vector and rows of data, as tensors, to the filter's tables and the added term. The
        last column of the rows says which periods are observed.
    chain : Chain
    size, width : int
        The length of the vector, and of a row.
    backend : {"numba", "scan"}
    """

    @in_double_precision
    def __init__(self, graph: Graph, chain: Chain, size: int, width: int, backend: Backend) -> None:
        self._graph, self.chain, self._backend = graph, chain, backend
        self._vector, self._width = pt.vector(shape=(size,), dtype="float64"), width
        self._row = pt.matrix(shape=(1, width), dtype="float64")
        self.program: Program | None = None
        if backend == "numba":
            self._tables, self._added = tables, added = graph(self._vector, self._row)
            chances = (pt.maximum(pt.exp(x), scaled.FLOOR) for x in tables[:2])
            outputs = [*chances, tables.offset, tables.weight, tables.value, tables.common, added]
            try:
                self.program = Program(self._vector, self._row, outputs)
            except Untranslatable:
                # A link of the user's own may need any function.
                self.program = None

    @cached_property
    @in_double_precision
    def exact_program(self) -> Program:
        """The tables in logarithms, and the added term."""
        tables = self._tables
        outputs = [tables.log_initial, tables.log_emit, tables.log_edge, self._added]
        return Program(self._vector, self._row, outputs)

    @cached_property
    @in_double_precision
    def compiled(self) -> Callable[[np.ndarray, np.ndarray], Any]:
        """The value and the gradient at a vector and rows, from PyTensor's own compilation."""
        rows = pt.matrix(shape=(None, self._width), dtype="float64")
        tables, added = self._graph(self._vector, rows)
        inputs = tables.log_initial, tables.log_emit, tables.log_edge
        value = log_likelihood(*inputs, self.chain, self._backend) + added
        outputs = [value, pytensor.grad(value, self._vector)]
        function, lock = pytensor.function([self._vector, rows], outputs, "NUMBA"), threading.Lock()

        def locked(vector: np.ndarray, rows: np.ndarray) -> Any:
            with lock:
                return function(vector, rows)

        return locked


class BoundLikelihood:
    """A `Likelihood` with its rows, and with the ``constants`` that end its vector.

    Threads can share one.
    """

    def __init__(self, likelihood: Likelihood, rows: np.ndarray, constants: np.ndarray) -> None:
        self._likelihood, self._rows, self._constants = likelihood, rows, constants
        # Not by thread: to Python, each call from one of nutpie's is from a new one.
        self._idle: dict[int, list[tuple[Any, ...]]] = {1: [], WIDTH: []}

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at one point."""
        if self._likelihood.program is None:
            value, gradient = self._likelihood.compiled(np.r_[point, self._constants], self._rows)
            return float(value), gradient[: len(point)]
        (result,) = self._run(np.array(point, float, ndmin=2), True)
        if result[GROWTH] > scaled.SAFE_GROWTH:
            return self._exactly(point)
        return float(result[VALUE]), result[GRADIENT:]

    def many(self, points: np.ndarray, exact: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the value and the gradient at each row of ``points``.

        Without ``exact`` it takes half as long. There are then no gradients, and a value is too
        high where the data need a probability below 1e-100.
        """
        values, gradients = np.empty(len(points)), np.zeros(points.shape)
        program, states = self._likelihood.program, self._likelihood.chain.source.max() + 1
        roomy = (
            program and len(self._rows) * (states + program.column_count) < _MOST_CELLS_FOR_LANES
        )
        done, redo = 0, list[int]()
        while roomy and len(points) - done >= _FEWEST_FOR_LANES:
            lanes = np.minimum(np.arange(done, done + WIDTH), len(points) - 1)
            result = self._run(np.ascontiguousarray(points[lanes], float), exact)
            values[lanes] = result[:, VALUE]
            if exact:
                gradients[lanes] = result[:, GRADIENT:]
                redo += lanes[result[:, GROWTH] > scaled.SAFE_GROWTH].tolist()
            done += WIDTH
        for k in (*set(redo), *range(done, len(points))):
            values[k], gradients[k] = self(points[k])
        return values, gradients

    def _run(self, points: np.ndarray, smooth: bool) -> np.ndarray:
        lanes, size = points.shape
        try:
            work = self._idle[lanes].pop()
        except IndexError:
            work = self._prepare(lanes)
        result = np.zeros((lanes, GRADIENT + size))
        evaluate(points, smooth, result, *work)
        self._idle[lanes].append(work)
        return result

    def _workspace(self, program: Any, lanes: int) -> Workspace:
        space = Workspace(program, self._rows, lanes)
        space.inputs[:, space.inputs.shape[1] - len(self._constants) :] = self._constants
        return space

    def _prepare(self, lanes: int) -> tuple[Any, ...]:
        """Return all else that one thread needs in order to call `evaluate`."""
        space = self._workspace(self._likelihood.program, lanes)
        program = space.program
        initial, edge, offset, weight, value, common, added = program.outputs
        cells = [initial.places, offset.places, weight.places, value.places[0] * space.span]
        edges = edge.places[0] * (space.span if edge.varies else 1)
        places = scaled.locate(np.array(cells), *self._likelihood.chain, edges)
        series = aligned_zeros(3 * space.span).reshape(3, -1)
        series[scaled.OBSERVED, : len(self._rows) * lanes] = self._rows[:, -1].repeat(lanes)
        series[scaled.TOTAL] = 1.0
        shape = 2, space.span // WIDTH - 1, len(initial.places), WIDTH
        tables = aligned_zeros(int(np.prod(shape))).reshape(shape)
        shared = common.places.item() if common.varies else -1
        code = program.once, program.each, program.inputs.start, int(added.places), shared
        arrays = space.memory, space.columns, space.slopes, space.column_slopes, series, tables
        return *code, len(self._rows), places, edge.varies, *arrays

    def _exactly(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        space = self._workspace(self._likelihood.exact_program, 1)
        space.inputs[:, : len(point)] = point
        space.forward()
        outputs, chain = space.program.outputs, self._likelihood.chain
        log_initial, log_emit, log_edge, added = (space.read(x)[0].copy() for x in outputs)
        terms, table = log_space.forward(log_initial, log_emit, log_edge, *chain)
        counts = log_space.smooth_in_place(table, log_edge, *chain)
        for output, slope in zip(
            outputs, [np.exp(table[0]), np.exp(table), counts, 1], strict=True
        ):
            space.add_slopes(output, slope)
        return float(terms.sum() + added), space.backward()[:, : len(point)].sum(axis=0)
