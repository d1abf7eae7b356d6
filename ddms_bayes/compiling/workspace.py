"""The memory in which a `Program` runs along a series."""

import math

import numpy as np

from ddms_bayes.compiling import interpreter
from ddms_bayes.compiling.interpreter import BLOCK
from ddms_bayes.compiling.program import OutputLocation, Program
from ddms_bayes.compiling.simd import WIDTH, aligned_zeros


class Workspace:
    """A program with its data, and the memory to run it on one vector or on eight at once.

    ``lanes`` is 1 or 8. ``rows`` is (periods, width), or (lanes, periods, width) if each lane has a
    series of its own. `interpreter` describes the arrays.
    """

    def __init__(self, program: Program, rows: np.ndarray, lanes: int) -> None:
        self.program = program
        self.n_periods, width = rows.shape[-2:]
        self.lanes = lanes

        # A recursion writes one period past the last block, into one more SIMD vector. That also
        # keeps the columns from competing for the same lines of the cache.
        n_blocks = math.ceil(self.n_periods * lanes / BLOCK)
        self.column_length = n_blocks * BLOCK + WIDTH

        self.memory = aligned_zeros(program.memory_size)
        self.adjoints = aligned_zeros(program.memory_size)
        self.columns = self.new_columns(program.n_columns)
        self.column_adjoints = self.new_columns(program.n_columns)
        # A view of the input vector, (8, size), for the caller to fill. With one lane, all eight
        # rows must be equal.
        self.inputs = self.memory[program.inputs].reshape(-1, WIDTH).T
        self._input_adjoints = self.adjoints[program.inputs].reshape(-1, WIDTH).T

        # The last row fills the last block, where made-up values could give NaN.
        by_lane = np.broadcast_to(rows, (lanes, self.n_periods, width))
        data_columns = self.columns[:width]
        data_columns[:, : self.n_periods * lanes] = by_lane.T.reshape(width, -1)
        data_columns[:, self.n_periods * lanes :] = by_lane[0, -1:].T

        addresses = np.fromiter(program.constants.keys(), int)
        values = np.fromiter(program.constants.values(), float)
        self.memory.reshape(-1, WIDTH)[addresses // WIDTH] = values[:, None]

    def new_columns(self, count: int) -> np.ndarray:
        """Return columns of zeros, as long as this workspace's own."""
        return aligned_zeros(count * self.column_length).reshape(-1, self.column_length)

    def forward(self) -> None:
        """Run the program on ``inputs``."""
        program = self.program
        interpreter.forward(
            program.invariant_code, program.varying_code, self.memory, self.columns, self.lanes
        )

    def backward(self) -> np.ndarray:
        """Return the gradient in ``inputs``, (8, size), after `forward` and `add_adjoint`.

        With one lane, the eight rows are shares of the gradient and must be added.
        """
        interpreter.backward(
            invariant_code=self.program.invariant_code,
            replay_code=self.program.replay_code,
            backward_code=self.program.backward_code,
            memory=self.memory,
            columns=self.columns,
            adjoints=self.adjoints,
            column_adjoints=self.column_adjoints,
            lanes=self.lanes,
        )
        gradient = self._input_adjoints.copy()
        self._input_adjoints[:] = 0.0
        return gradient

    def read(self, output: OutputLocation) -> np.ndarray:
        """Return an output, as (lanes, ...) if it is invariant and (lanes, periods, ...) if not."""
        if not output.varies:
            return self.memory[np.add.outer(np.arange(self.lanes), output.indices)]
        series = self.columns[output.indices[0], : self.n_periods * self.lanes]
        by_lane = series.reshape(*series.shape[:-1], self.n_periods, self.lanes)
        return np.moveaxis(by_lane, (-1, -2), (0, 1))

    def add_adjoint(self, output: OutputLocation, adjoint: np.ndarray | float) -> None:
        """With one lane, add to an output's adjoint, in the shape that `read` gives that lane."""
        if output.varies:
            periods_last = np.moveaxis(np.asarray(adjoint), 0, -1)
            np.add.at(self.column_adjoints[:, : self.n_periods], output.indices[0], periods_last)
        else:
            np.add.at(self.adjoints, output.indices, adjoint)
