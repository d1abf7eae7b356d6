"""The likelihood of a graph of tables at numbers: through the kernel, or compiled by PyTensor."""

import math
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Function
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.cache import despite_cache
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.simd import WIDTH, aligned_zeros
from ddms_bayes.compiling.translation import Untranslatable
from ddms_bayes.compiling.workspace import Workspace
from ddms_bayes.filtering import fused, log_space, scaled
from ddms_bayes.filtering.batching import Batch, Batching
from ddms_bayes.filtering.chain import Chain, Tables
from ddms_bayes.filtering.fused import GRADIENT, GROWTH, VALUE, FusedArguments
from ddms_bayes.filtering.op import Backend, log_likelihood
from ddms_bayes.support.threads import run_on_threads

# From a vector and rows of data to the filter's tables, and a term to add to the log-likelihood.
type TablesGraph = Callable[[TensorVariable, TensorVariable], tuple[Tables, TensorVariable]]


class Likelihood:
    """A log-likelihood plus a term of the caller's, such as a log prior, as a function of a vector.

    It has no data. `BoundLikelihood` gives it some, and evaluates it.

    Parameters
    ----------
    graph : callable
        From a vector and rows of data, as tensors, to the filter's tables and the added term. The
        last column of the rows says which periods are observed.
    chain : Chain
    size, width : int
        The length of the vector, and of a row.
    backend : {"numba", "scan"}

    Attributes
    ----------
    program : Program or None
        Computes the inputs of the scaled filter. It is None if the backend is "scan", or if the
        graph cannot be translated. `compiled` is then used instead.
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

        self.program: Program | None = None
        if backend == "numba":
            self._tables, self._added = graph(self._vector, self._row)
            self.program = self._scaled_program()

    def _scaled_program(self) -> Program | None:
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
        try:
            return Program(self._vector, self._row, outputs)
        except Untranslatable:
            # A link of the user's own may need any function.
            return None

    @cached_property
    @in_double_precision
    def log_space_program(self) -> Program:
        """The program for the three tables in logarithms, and the added term."""
        tables = self._tables
        outputs = [tables.log_initial, tables.log_emit, tables.log_edge, self._added]
        return Program(self._vector, self._row, outputs)

    @cached_property
    @in_double_precision
    def compiled(self) -> Callable[[np.ndarray, np.ndarray], list[np.ndarray]]:
        """The value and the gradient at a vector and rows, from PyTensor's own compilation."""
        rows = pt.matrix(shape=(None, self._width), dtype="float64")
        tables, added = self._graph(self._vector, rows)
        loglik = log_likelihood(
            tables.log_initial, tables.log_emit, tables.log_edge, self.chain, backend=self._backend
        )
        value = loglik + added
        gradient = pytensor.grad(value, self._vector)
        function: Function | None = None

        @in_double_precision
        def compile_and_run(vector: np.ndarray, data: np.ndarray) -> list[np.ndarray]:
            nonlocal function
            function = pytensor.function([self._vector, rows], [value, gradient], mode="NUMBA")
            return function(vector, data)

        # A PyTensor function keeps its intermediate results in itself, so threads take turns.
        lock = threading.Lock()

        def call_with_lock(vector: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
            with lock:
                if function is None:
                    # Numba reads and writes its cache in the first call.
                    return despite_cache(lambda: compile_and_run(vector, rows))
                return function(vector, rows)

        return call_with_lock


class BoundLikelihood:
    """A `Likelihood` with its data, as a function of a point. Threads can share one.

    Parameters
    ----------
    likelihood : Likelihood
    rows : (periods, width) ndarray
    constants : ndarray
        The end of the likelihood's vector. A point is the rest of it.
    """

    def __init__(self, likelihood: Likelihood, rows: np.ndarray, constants: np.ndarray) -> None:
        self._likelihood = likelihood
        self._rows = rows
        self._constants = constants
        # The kernel's arguments that no call is using, by the number of lanes. They are not kept
        # by thread, because to Python each call from one of nutpie's threads is from a new one.
        self._idle_arguments: dict[int, list[FusedArguments]] = {1: [], WIDTH: []}

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at one point."""
        program = self._likelihood.program
        if program is None:
            vector = np.r_[point, self._constants]
            value, gradient = self._likelihood.compiled(vector, self._rows)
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

        def evaluate(batch: Batch) -> None:
            start, stop, lanes = batch
            self._run_kernel(program, points[start:stop], result[start:], lanes, exact)

        batching = Batching.suited_to(program, n_periods=len(self._rows))
        threads = min(threads, batching.max_threads)
        run_on_threads(evaluate, batching.divide(n_points, threads), threads)

        for k, growth in enumerate(result[:n_points, GROWTH].tolist()):
            if growth > scaled.SAFE_GROWTH:
                values[k], gradients[k] = self._run_in_log_space(points[k])
        return values, gradients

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
            arguments = self._new_arguments(program, lanes)

        fused.evaluate(points, with_gradient, result, *arguments)
        idle.append(arguments)

    def _new_workspace(self, program: Program, lanes: int) -> Workspace:
        workspace = Workspace(program, self._rows, lanes)
        point_size = workspace.inputs.shape[1] - len(self._constants)
        workspace.inputs[:, point_size:] = self._constants
        return workspace

    def _new_arguments(self, program: Program, lanes: int) -> FusedArguments:
        """Allocate all that one thread needs in order to call `fused.evaluate`."""
        workspace = self._new_workspace(program, lanes)
        column_length = workspace.column_length
        chain = self._likelihood.chain
        initial, edge, offset, weight, value, common, added = program.outputs
        n_states = len(initial.indices)

        # The filter finds a column by where it begins, in all the columns laid end to end.
        state_addresses = np.empty((scaled.N_STATE_ROWS, n_states), np.int64)
        state_addresses[scaled.INITIAL] = initial.indices
        state_addresses[scaled.OFFSET] = offset.indices
        state_addresses[scaled.WEIGHT] = weight.indices
        state_addresses[scaled.VALUE] = value.indices[0] * column_length
        edge_addresses = edge.indices[0] * (column_length if edge.varies else 1)
        # Run as Python it is quick enough here, and compiling it would take a second.
        addresses = scaled.locate_inputs.py_func(
            state_addresses, chain.source, chain.target, edge_addresses
        )

        observed = self._rows[:, -1].repeat(lanes)
        series = workspace.new_columns(scaled.N_SERIES)
        series[scaled.OBSERVED, : len(observed)] = observed
        series[scaled.TOTAL] = 1.0
        tables_shape = (scaled.N_TABLES, column_length // WIDTH - 1, n_states, WIDTH)

        return FusedArguments(
            invariant_code=program.invariant_code,
            varying_code=program.varying_code,
            replay_code=program.replay_code,
            backward_code=program.backward_code,
            input_address=program.inputs.start,
            added_address=int(added.indices),
            common_column=common.indices.item() if common.varies else fused.NO_COLUMN,
            lanes=lanes,
            n_periods=len(self._rows),
            addresses=addresses,
            edges_vary=edge.varies,
            memory=workspace.memory,
            columns=workspace.columns,
            adjoints=workspace.adjoints,
            column_adjoints=workspace.column_adjoints,
            series=series,
            tables=aligned_zeros(math.prod(tables_shape)).reshape(tables_shape),
        )

    def _run_in_log_space(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at a point where the kernel's floor would matter."""
        program = self._likelihood.log_space_program
        initial, emit, edge, added = program.outputs
        source, target = self._likelihood.chain

        workspace = self._new_workspace(program, lanes=1)
        workspace.inputs[:, : len(point)] = point
        workspace.forward()
        log_initial = workspace.read(initial)[0].copy()
        log_emit = workspace.read(emit)[0].copy()
        log_edge = workspace.read(edge)[0].copy()

        loglik_terms, log_state = log_space.forward(log_initial, log_emit, log_edge, source, target)
        value = float(loglik_terms.sum() + workspace.read(added)[0])

        # The gradients in the tables are the smoothed probabilities of the states and the moves.
        edge_counts = log_space.smooth_in_place(log_state, log_edge, source, target)
        workspace.add_adjoint(initial, np.exp(log_state[0]))
        workspace.add_adjoint(emit, np.exp(log_state))
        workspace.add_adjoint(edge, edge_counts)
        workspace.add_adjoint(added, 1.0)
        gradient = workspace.backward()[:, : len(point)].sum(axis=0)
        return value, gradient
