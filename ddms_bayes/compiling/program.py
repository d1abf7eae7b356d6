"""A graph as a list of instructions, which needs no compilation and has its own gradient.

PyTensor would take half a minute to compile each model. The graphs here are of one period, so they
are short, and the same two kernels can run any of them along a series. `interpreter` describes the
instructions and the memory.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling import aranda_ordaz
from ddms_bayes.compiling.interpreter import (
    BLOCK,
    BROADCAST,
    KEPT_IN_COLUMNS,
    LEAVE,
    NEED_NO_VALUES,
    READ,
    RECURSION,
    STAY,
    WRITE,
)
from ddms_bayes.compiling.scalar_graph import CONSTANT, INPUT, ScalarGraph
from ddms_bayes.compiling.simd import WIDTH
from ddms_bayes.compiling.translation import Translator

# The first block of memory stands in for operands and results that an instruction does not have.
_UNUSED = 0


class OutputLocation(NamedTuple):
    """Where a program leaves one of its outputs."""

    # Whether the output differs by period. Its first axis, of length 1, is then the period's.
    varies: bool
    # For each entry, in the output's shape: its column if the output varies, or else its address.
    indices: np.ndarray


class Program:
    """The instructions for a graph; `Untranslatable` is raised if it has an Op that they lack.

    The input ``vector``, (size,), is the same in every period, and ``row``, (1, width), is one
    period's data.
    """

    def __init__(
        self, vector: TensorVariable, row: TensorVariable, outputs: Sequence[TensorVariable]
    ) -> None:
        graph = ScalarGraph()
        vector_nodes = graph.new_input(vector.type.shape, varies=False)
        row_nodes = graph.new_input(row.type.shape, varies=True)
        output_nodes = Translator(graph, {vector: vector_nodes, row: row_nodes}).translate(outputs)

        # Every entry of the vector gets an address, used or not, so that they lie side by side.
        wanted = vector_nodes.tolist()
        for nodes in output_nodes:
            wanted += nodes.ravel().tolist()

        assembler = _Assembler(graph, data_nodes=row_nodes.ravel().tolist())
        for index in graph.ancestors(wanted):
            assembler.add_node(index)
        self.outputs = [assembler.add_output(nodes) for nodes in output_nodes]

        # What is run once, and what is run for each block of periods. All code is (count, 6).
        self.invariant_code = _as_code(assembler.invariant_code)
        self.varying_code = _as_code(assembler.varying_code)
        # For the gradient: the varying instructions that depend on ``vector``, and those that give
        # a block the values that their derivatives need.
        self.backward_code = _as_code(assembler.backward_code)
        self.replay_code = _as_code(assembler.replay_code())

        self.memory_size = assembler.memory_size
        self.n_columns = assembler.n_columns  # The first ``width`` are the data.
        self.constants = assembler.constants  # What must be in memory, by its address.
        # The addresses of ``vector``, which has a SIMD vector for each entry.
        first_input = assembler.addresses[vector_nodes[0]]
        self.inputs = slice(first_input, first_input + WIDTH * len(vector_nodes))


class _Assembler:
    """Gives scalar nodes their addresses and columns, and writes their instructions."""

    def __init__(self, graph: ScalarGraph, data_nodes: list[int]) -> None:
        self.invariant_code: list[list[int]] = []
        self.varying_code: list[list[int]] = []
        self.backward_code: list[list[int]] = []
        self.memory_size = BLOCK
        self.n_columns = len(data_nodes)
        self.constants: dict[int, float] = {}

        # The keys of these are the indices of nodes.
        self.addresses: dict[int, int] = {}
        self._broadcast_addresses: dict[int, int] = {}
        self._data_columns = {index: column for column, index in enumerate(data_nodes)}
        self._output_columns: dict[int, int] = {}
        self._varying_instructions: dict[int, list[int]] = {}
        self._depend_on_vector: set[int] = set()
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

        if node.operation == INPUT or not self._depend_on_vector.isdisjoint(node.operands):
            self._depend_on_vector.add(index)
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

        instruction = [node.operation, out, *operands]
        if node.varies:
            self._varying_instructions[index] = instruction
            self._add_varying(instruction, index)
        else:
            self.invariant_code.append(instruction)

    def _add_varying(self, instruction: list[int], index: int) -> None:
        """Add an instruction that computes or writes a node. Data alone need no gradient."""
        self.varying_code.append(instruction)
        if index in self._depend_on_vector:
            self.backward_code.append(instruction)

    def replay_code(self) -> list[list[int]]:
        """Return the instructions that give a block the values that `backward_code` reads."""
        needed: set[int] = set()
        code = []
        for index, instruction in reversed(self._varying_instructions.items()):
            node = self._nodes[index]
            if index in self._depend_on_vector and node.operation not in NEED_NO_VALUES:
                needed.update([index, *node.operands])
            if index not in needed:
                continue

            if node.operation in KEPT_IN_COLUMNS:
                _, out, _, _, column = instruction
                code.append([READ, out, _UNUSED, _UNUSED, column])
            else:
                code.append(instruction)
                needed.update(node.operands)
        return code[::-1]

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
            self._add_varying([WRITE, _UNUSED, self._block_address(index), _UNUSED, column], index)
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
    code = np.full((len(instructions), 6), _UNUSED, "int64")
    for row, instruction in zip(code, instructions, strict=True):
        row[: len(instruction)] = instruction
    return code
