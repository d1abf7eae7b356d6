"""A sparse chain of states, and the tables that the filter takes with it."""

from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorLike, TensorVariable

# Stands for the logarithm of zero. It is finite, so that a difference of two is never NaN.
LOG_ZERO = -1e200


class Chain(NamedTuple):
    """The possible moves of a Markov chain. Every state has at least one in and one out.

    ``source`` and ``target``, (edges,), are the state that each edge leaves and the one that it
    enters. They are tensors in a user's PyMC model in which τ is random.
    """

    source: np.ndarray | TensorVariable
    target: np.ndarray | TensorVariable

    def advance(self, mass: np.ndarray, edge: np.ndarray) -> np.ndarray:
        """Move mass, (..., states), one period on along edges of probability (..., edges)."""
        by_target = np.argsort(self.target, kind="stable")
        first_edges = np.searchsorted(self.target[by_target], np.arange(mass.shape[-1]))
        flows = mass[..., self.source[by_target]] * edge[..., by_target]
        return np.add.reduceat(flows, first_edges, axis=-1)


class Tables(NamedTuple):
    """The filter's tables, as tensors, with the emissions in parts.

    The log density of period t in state j is

        log_emit[t, j] = observed[t]·(offset[j] + weight[j]·value[t, j] + common[t]).

    Many states share a column of ``value``, so that the kernel need not be handed a whole table.
    """

    log_initial: TensorVariable  # (states,)
    log_edge: TensorVariable  # (n, edges) or (1, edges)
    offset: TensorVariable  # (states,)
    weight: TensorVariable  # (states,)
    value: TensorVariable  # (n, states)
    common: TensorVariable  # (n, 1), the part that is the same in every state.
    observed: TensorVariable  # (n, 1), 1 for a period that gives a term of the likelihood, or 0.
    # The exponential of ``log_edge``, kept above zero, in a form that is quicker once translated.
    edge: TensorVariable | None = None

    @property
    def log_emit(self) -> TensorVariable:
        """The whole table of log densities, (n, states)."""
        return self.observed * (self.offset + self.weight * self.value + self.common)


class PanelTables(NamedTuple):
    """The filter's tables, as tensors or arrays, for independent series with the same chain."""

    log_initial: TensorLike  # (series, states)
    log_emit: TensorLike  # (series, n, columns)
    log_edge: TensorLike  # (series, n, edges) or (series, 1, edges)
    source: TensorLike  # (edges,)
    target: TensorLike  # (edges,)
    # The column of ``log_emit`` that has each state's density, (states,). States may share one.
    column: TensorLike
