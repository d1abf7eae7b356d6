"""A sparse chain of states, and the tables that the filter takes with it."""

from typing import Any, NamedTuple

import numpy as np

# Stands for the logarithm of zero, so that a difference of two is never NaN.
LOG_ZERO = -1e200


class Chain(NamedTuple):
    """Edges from ``source`` to ``target``, with at least one into and one out of each state."""

    source: Any
    target: Any

    def advance(self, mass: np.ndarray, edge: np.ndarray) -> np.ndarray:
        """Move mass, (..., states), one period on along edges of these probabilities."""
        order = np.argsort(self.target, kind="stable")
        first = np.searchsorted(self.target[order], np.arange(mass.shape[-1]))
        return np.add.reduceat(mass[..., self.source[order]] * edge[..., order], first, axis=-1)


class Tables(NamedTuple):
    """The filter's tables, as tensors, with the emissions in parts.

    Many states share a column of ``value``, so that the kernel need not be handed a whole table.

    Attributes
    ----------
    log_initial, offset, weight : (states,)
    log_edge : (n, edges) or (1, edges)
    value : (n, states)
    common, observed : (n, 1)
        What every state's log-emission has in it, and 1 or 0 for whether the period gives a term.
    """

    log_initial: Any
    log_edge: Any
    offset: Any
    weight: Any
    value: Any
    common: Any
    observed: Any

    @property
    def log_emit(self) -> Any:
        """The table of log-emissions."""
        return self.observed * (self.offset + self.weight * self.value + self.common)
