"""A graph as a list of instructions, which needs no compilation and has its own gradient.

PyTensor would take half a minute to compile each model. The graphs here are of one period, so they
are short, and the same two kernels can run any of them along a series. `interpreter` describes the
instructions and the memory.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling import aranda_ordaz, interpreter
from ddms_bayes.compiling.interpreter import (
    BLOCK,
    BROADCAST,
    INSTRUCTION_LENGTH,
    LEAVE,
    READ,
    RECURSION,
    STAY,
    WRITE,
)
from ddms_bayes.compiling.scalar_graph import CONSTANT, INPUT, ScalarGraph
from ddms_bayes.compiling.simd import WIDTH, aligned_zeros
from ddms_bayes.compiling.translation import translate

# The first block of memory stands in for operands and results that an instruction does not have.
_UNUSED = 0


class OutputLocation(NamedTuple):
    """Where a program leaves one of its outputs.

    Attributes
    ----------
    varies : bool
        Whether the output differs by period. Its first axis, of length 1, is then the period's.
    indices : ndarray of int
        For each entry, in the output's shape: its column if the output varies, and else its
        address in memory.
    """

    varies: bool
    indices: np.ndarray


class Program:
    """The instructions for a graph; `Untranslatable` is raised if it has an Op that they lack.

    Parameters
    ----------
    vector : (size,) tensor
        The input that is the same in every period.
    row : (1, width) tensor
        One period's data.
    outputs : sequence of tensors

    Attributes
    ----------
    invariant_code, varying_code : (instructions, 6) ndarray
        What is run once, and what is run for each block of periods.
    memory_size, n_columns : int
        The room that it needs. The first ``width`` columns are the data.
    inputs : slice
        The addresses of ``vector``, which has a SIMD vector for each entry.
    constants : dict
        The numbers that must be in memory, by their addresses.
    outputs : list of OutputLocation
    """

    def __init__(
        self, vector: TensorVariable, row: TensorVariable, outputs: Sequence[TensorVariable]
    ) -> None:
        graph = ScalarGraph()
        vector_nodes = graph.new_input(vector.type.shape, varies=False)
        row_nodes = graph.new_input(row.type.shape, varies=True)
        output_nodes = translate(graph, {vector: vector_nodes, row: row_nodes}, outputs)

        # Every entry of the vector gets an address, used or not, so that they lie side by side.
        wanted = vector_nodes.tolist()
        for nodes in output_nodes:
            wanted += nodes.ravel().tolist()

        assembler = _Assembler(graph, data_nodes=row_nodes.ravel().tolist())
        for index in graph.ancestors(wanted):
            assembler.add_node(index)
        self.outputs = [assembler.add_output(nodes) for nodes in output_nodes]

        self.invariant_code = _as_code(assembler.invariant_code)
        self.varying_code = _as_code(assembler.varying_code)
        self.memory_size = assembler.memory_size
        self.n_columns = assembler.n_columns
        self.constants = assembler.constants
        first_input = assembler.addresses[vector_nodes[0]]
        self.inputs = slice(first_input, first_input + WIDTH * len(vector_nodes))


class _Assembler:
    """Gives scalar nodes their addresses and columns, and writes their instructions."""

    def __init__(self, graph: ScalarGraph, data_nodes: list[int]) -> None:
        self.invariant_code: list[list[int]] = []
        self.varying_code: list[list[int]] = []
        self.memory_size = BLOCK
        self.n_columns = len(data_nodes)
        self.constants: dict[int, float] = {}

        # The keys of these are the indices of nodes.
        self.addresses: dict[int, int] = {}
        self._broadcast_addresses: dict[int, int] = {}
        self._data_columns = {index: column for column, index in enumerate(data_nodes)}
        self._output_columns: dict[int, int] = {}
        self._nodes = graph.nodes

    def add_node(self, index: int) -> None:
        """Give a node its address and its instruction. Its operands must have theirs."""
        node = self._nodes[index]
        if node.varies:
            operands = [self._block_address(operand) for operand in node.operands]
            out = self._allocate(BLOCK)
        else:
            operands = [self.addresses[operand] for operand in node.operands]
            out = self._allocate(WIDTH)
        self.addresses[index] = out

        if node.operation == INPUT:
            return
        if node.operation == CONSTANT:
            self.constants[out] = node.value
            return

        if node.operation == READ:
            operands = [_UNUSED, _UNUSED, self._data_columns[index]]
        elif node.operation == RECURSION:
            operands.append(self._new_column())
        elif node.operation == STAY:
            # These two are in columns already, so as outputs they need not be written again.
            self._output_columns[index] = self._new_column(count=aranda_ordaz.N_COLUMNS)
            operands.append(self._output_columns[index])
        elif node.operation == LEAVE:
            (stay,) = node.operands
            self._output_columns[index] = self._output_columns[stay] + 1
            operands += [_UNUSED, self._output_columns[index]]
        code = self.varying_code if node.varies else self.invariant_code
        code.append([node.operation, out, *operands])

    def add_output(self, nodes: np.ndarray) -> OutputLocation:
        """Return where an output lies. If any entry of it varies, all are written to columns."""
        entries = nodes.ravel().tolist()
        varies = any(self._nodes[index].varies for index in entries)
        if varies:
            indices = [self._output_column(index) for index in entries]
        else:
            indices = [self.addresses[index] for index in entries]
        return OutputLocation(varies, np.array(indices, "int64").reshape(nodes.shape))

    def _output_column(self, index: int) -> int:
        """Return the column to which a node is written."""
        if index not in self._output_columns:
            column = self._new_column()
            self.varying_code.append([WRITE, _UNUSED, self._block_address(index), _UNUSED, column])
            self._output_columns[index] = column
        return self._output_columns[index]

    def _block_address(self, index: int) -> int:
        """Return where a node's result fills a block. An invariant one is broadcast to do so."""
        if self._nodes[index].varies:
            return self.addresses[index]
        if index not in self._broadcast_addresses:
            block = self._allocate(BLOCK)
            self.invariant_code.append([BROADCAST, block, self.addresses[index]])
            self._broadcast_addresses[index] = block
        return self._broadcast_addresses[index]

    def _allocate(self, size: int) -> int:
        address = self.memory_size
        self.memory_size += size
        return address

    def _new_column(self, count: int = 1) -> int:
        """Return the first of ``count`` new columns."""
        column = self.n_columns
        self.n_columns += count
        return column


def _as_code(instructions: list[list[int]]) -> np.ndarray:
    """Return instructions as the rows of an array, padded to one length."""
    padding = [_UNUSED] * INSTRUCTION_LENGTH
    padded = [(instruction + padding)[:INSTRUCTION_LENGTH] for instruction in instructions]
    return np.array(padded, "int64").reshape(-1, INSTRUCTION_LENGTH)


class Workspace:
    """A program with its data, and the memory to run it on one vector or on eight at once.

    Parameters
    ----------
    program : Program
    rows : (periods, width) ndarray
    lanes : {1, 8}

    Attributes
    ----------
    inputs : (8, size) ndarray
        A view of the input vector in memory, for the caller to fill. With one lane, all eight rows
        must be equal.
    memory, adjoints : (memory_size,) ndarray
    columns, column_adjoints : (n_columns, column_length) ndarray
    """

    def __init__(self, program: Program, rows: np.ndarray, lanes: int) -> None:
        self.program = program
        self.n_periods = len(rows)
        self.lanes = lanes

        # A recursion writes one period past the last block, into one more SIMD vector. That also
        # keeps the columns from competing for the same lines of the cache.
        n_blocks = math.ceil(self.n_periods * lanes / BLOCK)
        self.column_length = n_blocks * BLOCK + WIDTH

        self.memory = aligned_zeros(program.memory_size)
        self.adjoints = aligned_zeros(program.memory_size)
        self.columns = self.new_columns(program.n_columns)
        self.column_adjoints = self.new_columns(program.n_columns)
        self.inputs = self.memory[program.inputs].reshape(-1, WIDTH).T
        self._input_adjoints = self.adjoints[program.inputs].reshape(-1, WIDTH).T

        # The last row fills the last block, where made-up values could give NaN.
        periods = np.minimum(np.arange(self.column_length) // lanes, self.n_periods - 1)
        self.columns[: rows.shape[1]] = rows[periods].T

        addresses = np.fromiter(program.constants.keys(), int)
        values = np.fromiter(program.constants.values(), float)
        self.memory.reshape(-1, WIDTH)[addresses // WIDTH] = values[:, None]

    def new_columns(self, count: int) -> np.ndarray:
        """Return columns of zeros, as long as this workspace's own."""
        return aligned_zeros(count * self.column_length).reshape(-1, self.column_length)

    def forward(self) -> None:
        """Run the program on ``inputs``."""
        interpreter.forward(
            invariant_code=self.program.invariant_code,
            varying_code=self.program.varying_code,
            memory=self.memory,
            columns=self.columns,
            lanes=self.lanes,
        )

    def backward(self) -> np.ndarray:
        """Return the gradient in ``inputs``, (8, size), after `forward` and `add_adjoint`.

        With one lane, the eight rows are shares of the gradient and must be added.
        """
        interpreter.backward(
            invariant_code=self.program.invariant_code,
            varying_code=self.program.varying_code,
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
