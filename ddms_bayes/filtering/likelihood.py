"""The likelihood of a graph of tables at numbers: through the kernel, or compiled by PyTensor."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Function
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.cache import despite_cache
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.simd import WIDTH
from ddms_bayes.compiling.translation import Untranslatable
from ddms_bayes.compiling.workspace import Workspace
from ddms_bayes.filtering import fused, log_space, scaled
from ddms_bayes.filtering.batching import Batching
from ddms_bayes.filtering.chain import Chain, Tables
from ddms_bayes.filtering.fused import GRADIENT, GROWTH, VALUE
from ddms_bayes.filtering.op import Backend, TablesForm, log_likelihood
from ddms_bayes.support.threads import run_on_threads

# From a vector and rows of data to the filter's tables, and a term to add to the log-likelihood.
type TablesGraph = Callable[[TensorVariable, TensorVariable], tuple[Tables, TensorVariable]]


class Likelihood:
    """A log-likelihood plus a term of the caller's, such as a log prior, as a function of a vector.

    It has no data. `BoundLikelihood` gives it some, and evaluates it.

    ``graph`` takes a vector, (size,), and rows, (periods, width), whose last column says which
    periods are observed. ``program`` computes the inputs of the scaled filter. It is None if the
    backend is "scan", or if the graph cannot be translated, and `run_compiled` is then used.
    """

    @in_double_precision
    def __init__(
        self, graph: TablesGraph, chain: Chain, size: int, width: int, backend: Backend
    ) -> None:
        self.chain = chain
        self._graph = graph
        self._backend = backend
        self._width = width
        self._vector = pt.vector(shape=(size,), dtype="float64")
        self._row = pt.matrix(shape=(1, width), dtype="float64")
        self._compiled: Function | None = None
        # A PyTensor function keeps its intermediate results in itself, so threads take turns.
        self._lock = threading.Lock()

        self.program: Program | None = None
        if backend == "scan":
            return
        self._tables, self._added = graph(self._vector, self._row)
        tables = self._tables
        edge = tables.edge
        if edge is None:
            edge = pt.maximum(pt.exp(tables.log_edge), scaled.FLOOR)
        outputs = [
            pt.maximum(pt.exp(tables.log_initial), scaled.FLOOR),
            edge,
            tables.offset,
            tables.weight,
            tables.value,
            tables.common,
            self._added,
        ]
        # A link of the user's own may need any function.
        with suppress(Untranslatable):
            self.program = Program(self._vector, self._row, outputs)

    @cached_property
    @in_double_precision
    def log_space_program(self) -> Program:
        """The program for the three tables in logarithms, and the added term."""
        tables = self._tables
        outputs = [tables.log_initial, tables.log_emit, tables.log_edge, self._added]
        return Program(self._vector, self._row, outputs)

    def run_compiled(self, vector: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        """Return the value and the gradient at a vector, from PyTensor's own compilation."""
        with self._lock:
            if self._compiled is None:
                return despite_cache(lambda: self._compile_and_run(vector, rows))
            return self._compiled(vector, rows)

    @in_double_precision
    def _compile_and_run(self, vector: np.ndarray, data: np.ndarray) -> list[np.ndarray]:
        """Compile the graph and call it, since Numba reads and writes its cache in that call."""
        rows = pt.matrix(shape=(None, self._width), dtype="float64")
        tables, added = self._graph(self._vector, rows)
        inputs = [tables.log_initial, tables.log_emit, tables.log_edge, *self.chain]
        value = log_likelihood(TablesForm(), inputs, self._backend) + added
        outputs = [value, pytensor.grad(value, self._vector)]
        self._compiled = pytensor.function([self._vector, rows], outputs, mode="NUMBA")
        return self._compiled(vector, data)


class BoundLikelihood:
    """A `Likelihood` with its data, as a function of a point. Threads can share one.

    ``constants`` are the end of the likelihood's vector, and a point is the rest of it.
    """

    def __init__(self, likelihood: Likelihood, rows: np.ndarray, constants: np.ndarray) -> None:
        self._likelihood = likelihood
        self._rows = rows
        self._constants = constants
        # The kernel's arguments that no call is using, by the number of lanes. They are not kept
        # by thread, because to Python each call from one of nutpie's threads is from a new one.
        self._idle_arguments: dict[int, list[fused.Arguments]] = {1: [], WIDTH: []}

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at one point."""
        program = self._likelihood.program
        if program is None:
            vector = np.r_[point, self._constants]
            value, gradient = self._likelihood.run_compiled(vector, self._rows)
            return float(value), gradient[: len(point)]

        points = np.array(point, float, ndmin=2)
        result = np.zeros((1, GRADIENT + len(point)))
        self._run_kernel(program, points, result, lanes=1, with_gradient=True)
        if result[0, GROWTH] > scaled.SAFE_GROWTH:
            return self._run_in_log_space(point)
        return float(result[0, VALUE]), result[0, GRADIENT:]

    def many(
        self, points: np.ndarray, exact: bool = True, threads: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the value and the gradient at each row of ``points``, eight at a time.

        Without ``exact`` it takes half as long. There are then no gradients, and a value is too
        high where the data need a probability below 1e-100. The number of ``threads`` that may
        share the work does not change the result.
        """
        points = np.ascontiguousarray(points, float)
        n_points, size = points.shape
        result = np.zeros((n_points + WIDTH, GRADIENT + size))
        values = result[:n_points, VALUE]
        gradients = result[:n_points, GRADIENT:]

        program = self._likelihood.program
        if program is None:
            for k, point in enumerate(points):
                values[k], gradients[k] = self(point)
            return values, gradients

        def evaluate(batch: tuple[int, int, int]) -> None:
            start, stop, lanes = batch
            self._run_kernel(program, points[start:stop], result[start:], lanes, exact)

        batching = Batching.suited_to(program, n_periods=len(self._rows))
        threads = min(threads, batching.max_threads)
        run_on_threads(evaluate, batching.divide(n_points, threads), threads)

        for k, growth in enumerate(result[:n_points, GROWTH].tolist()):
            if growth > scaled.SAFE_GROWTH:
                values[k], gradients[k] = self._run_in_log_space(points[k])
        return values, gradients

    def by_series(self, points: np.ndarray) -> np.ndarray:
        """Return each series' part of the value at each point, (points, series), not ``exact``."""
        values, _ = self.many(points, exact=False)
        return values[:, None]

    def _run_kernel(
        self,
        program: Program,
        points: np.ndarray,
        result: np.ndarray,
        lanes: int,
        with_gradient: bool,
    ) -> None:
        """Call `fused.evaluate`, with arguments that no other thread is using."""
        idle = self._idle_arguments[lanes]
        try:
            # Popping is atomic. Testing for an empty list first would be a race between threads.
            arguments = idle.pop()
        except IndexError:
            workspace = self._new_workspace(program, lanes)
            arguments = fused.new_arguments(workspace, self._likelihood.chain, self._rows[..., -1])

        fused.evaluate(points, with_gradient, result, *arguments)
        idle.append(arguments)

    def _new_workspace(self, program: Program, lanes: int) -> Workspace:
        workspace = Workspace(program, self._rows, lanes)
        point_size = workspace.inputs.shape[1] - self._constants.shape[-1]
        workspace.inputs[:, point_size:] = self._constants
        return workspace

    def _run_in_log_space(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at a point where the kernel's floor would matter."""
        program = self._likelihood.log_space_program
        *outputs, added = program.outputs
        workspace = self._new_workspace(program, lanes=1)
        workspace.inputs[:, : len(point)] = point
        workspace.forward()

        log_initial, log_emit, log_edge = (workspace.read(output)[0].copy() for output in outputs)
        loglik, *of_tables = log_space.loglik_and_gradient(
            log_initial, log_emit, log_edge, *self._likelihood.chain
        )
        value = float(loglik + workspace.read(added)[0])

        for output, adjoint in zip(outputs, of_tables, strict=True):
            workspace.add_adjoint(output, adjoint)
        workspace.add_adjoint(added, 1.0)
        return value, workspace.backward()[:, : len(point)].sum(axis=0)
