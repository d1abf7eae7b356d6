"""A graph as a list of instructions, which needs no compilation and has its own derivatives.

PyTensor would take half a minute to compile each model. The graphs here are of one period, so they
are short, and the same two kernels can run any of them along a series.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ddms_bayes.compiling import interpreter
from ddms_bayes.compiling.interpreter import BLOCK, CARRY, READ, SPREAD, WRITE
from ddms_bayes.compiling.simd import WIDTH, aligned_zeros
from ddms_bayes.compiling.translation import INPUT, NUMBER, Steps, translate


class Output(NamedTuple):
    """Where the entries of a result lie: in columns if it varies by period, else in memory."""

    varies: bool
    places: np.ndarray


class Program:
    """The instructions for a graph; `Untranslatable` is raised if it has an Op that they lack.

    Parameters
    ----------
    vector : (size,) tensor
        The input that is the same in every period.
    row : (1, columns) tensor
        One period's data.
    outputs : sequence of tensors
    """

    def __init__(self, vector: Any, row: Any, outputs: Sequence[Any]) -> None:
        steps = Steps()
        inputs = {x: steps.inputs(x.type.shape, varies=x is row) for x in (vector, row)}
        results = translate(steps, inputs, outputs)
        needed = {*inputs[vector].tolist(), *(k for each in results for k in each.flat)}
        for k in range(len(steps) - 1, -1, -1):
            if k in needed:
                needed.update(steps[k].operands)

        # The first block of memory takes results that nothing reads.
        self.size, self.column_count = BLOCK, row.type.shape[1]
        self._steps, self._blocks = steps, dict[int, int]()
        self._places, self._columns = dict[int, int](), dict[int, int]()
        self._code: dict[bool, list[list[int]]] = {False: [], True: []}
        for k in sorted(needed):
            self._place(k, data_column=k - inputs[row].min(initial=len(steps)))
        self.outputs = [self._output(each) for each in results]
        self.once, self.each = (np.array(c, "int64").reshape(-1, 6) for c in self._code.values())

        first, last = (self._places[k] for k in inputs[vector][[0, -1]])
        self.inputs = slice(first, last + WIDTH)
        self.numbers = {
            at: steps[k].number for k, at in self._places.items() if steps[k].operation == NUMBER
        }

    def _take(self, size: int) -> int:
        self.size += size
        return self.size - size

    def _new_column(self) -> int:
        self.column_count += 1
        return self.column_count - 1

    def _place(self, k: int, data_column: int) -> None:
        """Give a step its place in memory, and its instruction."""
        operation, operands, varies, _ = self._steps[k]
        at = [self._block(x) if varies else self._places[x] for x in operands] + [0] * 4
        self._places[k] = self._take(BLOCK if varies else WIDTH)
        if operation in (READ, CARRY):
            at[2] = data_column if operation == READ else self._new_column()
        if operation not in (INPUT, NUMBER):
            self._code[varies].append([operation, self._places[k], *at[:4]])

    def _block(self, k: int) -> int:
        """Return where a step's result fills a block."""
        if self._steps[k].varies:
            return self._places[k]
        if k not in self._blocks:
            self._blocks[k] = self._take(BLOCK)
            self._code[False].append([SPREAD, self._blocks[k], self._places[k], 0, 0, 0])
        return self._blocks[k]

    def _output(self, result: np.ndarray) -> Output:
        entries = result.ravel().tolist()
        varies = any(self._steps[k].varies for k in entries)
        for k in entries if varies else ():
            if k not in self._columns:
                self._columns[k] = self._new_column()
                self._code[True].append([WRITE, 0, self._block(k), 0, self._columns[k], 0])
        places = self._columns if varies else self._places
        return Output(varies, np.array([places[k] for k in entries], "int64").reshape(result.shape))


class Workspace:
    """A program with its data, and the memory to run it on one vector or on eight at once.

    Parameters
    ----------
    program : Program
    rows : (periods, columns) ndarray
    lanes : {1, 8}
    """

    def __init__(self, program: Program, rows: np.ndarray, lanes: int) -> None:
        self.program, self.periods, self.lanes = program, len(rows), lanes
        # The odd vector at the end also keeps the columns from sharing lines of the cache.
        self.span = -(-len(rows) * lanes // BLOCK) * BLOCK + WIDTH
        self.memory, self.slopes = aligned_zeros(program.size), aligned_zeros(program.size)
        self.columns, self.column_slopes = (
            aligned_zeros(program.column_count * self.span).reshape(-1, self.span) for _ in range(2)
        )
        # The last row fills the last block, where made-up values could give NaN.
        padded = np.minimum(np.arange(self.span) // lanes, len(rows) - 1)
        self.columns[: rows.shape[1]] = rows[padded].T
        at = np.fromiter(program.numbers, int) // WIDTH
        self.memory.reshape(-1, WIDTH)[at] = np.fromiter(program.numbers.values(), float)[:, None]
        self.inputs, self._input_slopes = (
            array[program.inputs].reshape(-1, WIDTH).T for array in (self.memory, self.slopes)
        )

    def forward(self) -> None:
        """Run the program on ``inputs``, which has a row for each of eight lanes."""
        program = self.program
        interpreter.forward(program.once, program.each, self.memory, self.columns, self.lanes)

    def backward(self) -> np.ndarray:
        """Return the derivatives in ``inputs``, given those in the outputs' slopes.

        With one lane, the eight rows are shares of the derivative and must be added.
        """
        code, values = (self.program.once, self.program.each), (self.memory, self.columns)
        interpreter.backward(*code, *values, self.slopes, self.column_slopes, self.lanes)
        gradient = self._input_slopes.copy()
        self._input_slopes[:] = 0.0
        return gradient

    def read(self, output: Output) -> np.ndarray:
        """Return a result for each lane. If it varies, its first axis becomes the periods."""
        if not output.varies:
            return self.memory[np.add.outer(np.arange(self.lanes), output.places)]
        series = self.columns[output.places[0], : self.periods * self.lanes]
        by_lane = series.reshape(*series.shape[:-1], self.periods, self.lanes)
        return np.moveaxis(by_lane, (-1, -2), (0, 1))

    def add_slopes(self, output: Output, slopes: Any) -> None:
        """With one lane, add derivatives in a result, given in the shape that `read` gives it."""
        if output.varies:
            at: Any = output.places[0], slice(self.periods)
            np.add.at(self.column_slopes, at, np.moveaxis(slopes, 0, -1))
        else:
            np.add.at(self.slopes, output.places, slopes)
