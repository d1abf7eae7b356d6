"""The likelihood of a graph of tables at numbers: through the kernel, or compiled by PyTensor."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.compiling.program import Program, Workspace
from ddms_bayes.compiling.simd import WIDTH, aligned_zeros
from ddms_bayes.compiling.translation import Untranslatable
from ddms_bayes.filtering import log_space, scaled
from ddms_bayes.filtering.chain import Chain, Tables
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

        def evaluate(vector: np.ndarray, rows: np.ndarray) -> Any:
            with lock:
                return function(vector, rows)

        return evaluate


class BoundLikelihood:
    """A `Likelihood` with its rows, and with the ``constants`` that end its vector.

    Threads can share one.
    """

    def __init__(self, likelihood: Likelihood, rows: np.ndarray, constants: np.ndarray) -> None:
        self._likelihood, self._rows, self._constants = likelihood, rows, constants
        # Not by thread: to Python, each call from one of nutpie's is from a new one.
        self._idle: dict[int, list[_Work]] = {1: [], WIDTH: []}

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at one point."""
        if self._likelihood.program is None:
            value, gradient = self._likelihood.compiled(np.r_[point, self._constants], self._rows)
            return float(value), gradient[: len(point)]
        values, growth, gradients = self._run(1, point, True)
        if growth[0] > scaled.SAFE_GROWTH:
            return self._exactly(point)
        return float(values.sum()), gradients[:, : len(point)].sum(axis=0)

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
            values[lanes], growth, slopes = self._run(WIDTH, points[lanes], exact)
            if exact:
                gradients[lanes] = slopes[:, : points.shape[1]]
                redo += lanes[growth > scaled.SAFE_GROWTH].tolist()
            done += WIDTH
        for k in (*set(redo), *range(done, len(points))):
            values[k], gradients[k] = self(points[k])
        return values, gradients

    def _run(self, lanes: int, points: np.ndarray, smooth: bool) -> tuple[Any, Any, Any]:
        # The memory is put back only after a whole run, as an interrupted one leaves slopes in it.
        try:
            work = self._idle[lanes].pop()
        except IndexError:
            work = self._prepare(lanes)
        space, (*_, common, added) = work.space, work.space.program.outputs
        space.inputs[:, : points.shape[-1]] = points
        space.forward()
        values, growth = scaled.run(*work.arguments, smooth)
        lane = slice(int(added.places), int(added.places) + lanes)
        values[:lanes] += space.memory[lane]
        space.slopes[lane] += smooth
        if common.varies:
            column = common.places.item()
            values += (space.columns[column] * work.observed).reshape(-1, WIDTH).sum(axis=0)
            space.column_slopes[column] += smooth * work.observed
        gradients = space.backward() if smooth else None
        self._idle[lanes].append(work)
        return values, growth, gradients

    def _workspace(self, program: Any, lanes: int) -> Workspace:
        space = Workspace(program, self._rows, lanes)
        space.inputs[:, space.inputs.shape[1] - len(self._constants) :] = self._constants
        return space

    def _prepare(self, lanes: int) -> "_Work":
        space = self._workspace(self._likelihood.program, lanes)
        initial, edge, offset, weight, value, *_ = space.program.outputs
        cells = [initial.places, offset.places, weight.places, value.places[0] * space.span]
        edges = edge.places[0] * (space.span if edge.varies else 1)
        places = scaled.locate(np.array(cells), *self._likelihood.chain, edges)
        series = aligned_zeros(3 * space.span).reshape(3, -1)
        series[scaled.OBSERVED, : len(self._rows) * lanes] = self._rows[:, -1].repeat(lanes)
        series[scaled.TOTAL] = 1.0
        shape = 2, space.span // WIDTH - 1, len(initial.places), WIDTH
        tables = aligned_zeros(int(np.prod(shape))).reshape(shape)
        arrays = (space.memory, space.columns, space.slopes, space.column_slopes)
        arguments = lanes, len(self._rows), places, edge.varies, *map(np.ravel, arrays)
        return _Work(space, series[scaled.OBSERVED], (*arguments, series, tables))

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


class _Work(NamedTuple):
    """All that one thread needs in order to run the kernel."""

    space: Workspace
    observed: np.ndarray
    arguments: tuple[Any, ...]
