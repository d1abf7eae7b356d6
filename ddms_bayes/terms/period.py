"""The formula of one period of a model, as a graph to which each term adds its part.

In a state with regime s and duration d,

    y = level + Σ φₖ(s)·(y − level)ₜ₋ₖ + sd·factor·z,    P(stay) = link⁻¹(predictor),

where the error z has mean 0 and variance 1. The level, the sd and the predictor are sums, and a
term takes part by appending a summand to one of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.recursion import Recursion
from ddms_bayes.filtering.chain import LOG_ZERO, Tables
from ddms_bayes.terms.states import Spells, States

# "y" and each table of covariates at one lag. Each has shape (n, columns), with a row a period.
type PeriodData = dict[str, TensorLike]


class Emission(NamedTuple):
    """The log density of y in each state, in parts: ``offset + weight * value``.

    The filter is faster for the split, since many states can share a column of ``value``.
    """

    offset: TensorVariable  # (states,)
    weight: TensorVariable  # (states,)
    value: TensorVariable  # (n, states)


class Period:
    """What the terms build. The formula is that of one period, evaluated for n periods at once.

    A table has a column for each state or spell. It has n rows, or one if it never changes.

    Parameters
    ----------
    states : States
    data : list of PeriodData
        The data by lag: this period's, the one before's, and so on.
    first_data : list of PeriodData
        The same for the series' first period, whose transitions give the starting distribution.
    observed : (n, 1) tensor
        1 where the period counts in the likelihood, and 0 elsewhere.
    memory : (n, 1) tensor, optional
        The memory with which the period begins, for a caller that goes a period at a time.
        See `update_memory`.
    """

    # The distribution of the errors sets this, last of all.
    emission: Emission

    def __init__(
        self,
        states: States,
        *,
        data: list[PeriodData],
        first_data: list[PeriodData],
        observed: TensorVariable,
        memory: TensorVariable | None = None,
    ) -> None:
        self.states = states
        self.data = data
        self.first_data = first_data
        self.observed = observed

        zero_table = pt.constant(np.zeros((1, 1)))
        zero_vector = pt.constant(np.zeros(1))

        # These add up to the mean before AR terms, given the data at one lag.
        self.level_summands: list[Callable[[Spells, PeriodData], TensorVariable]] = []
        # These add up to the standard deviation before its factor.
        self.sd_summands: list[Callable[[Spells], TensorVariable]] = []
        # These add to the linear predictor of staying, given the data by lag.
        self.predictor_summands: list[Callable[[Spells, list[PeriodData]], TensorVariable]] = []
        # For each lag, its coefficient in each regime.
        self.ar: list[TensorVariable] = []
        # The logarithm of what multiplies every state's standard deviation, (n, 1).
        self.log_factor = zero_table

        # The next two begin as they are for two regimes, which can only alternate.
        # At [s, r], log P(regime r begins | regime s ends).
        self.log_successor: TensorLike = np.zeros((2, 2))
        # The logarithm of how often each regime begins in the long run, up to a constant.
        self.log_entry_rate: TensorLike = np.zeros(2)

        # The next ones begin as they are for a lone regime, which has no term for its transitions.
        # The log probabilities that the regime lasts another period and that it ends, (n, spells).
        self.log_stay = zero_table
        self.log_leave = zero_table + LOG_ZERO
        # The logarithm of the expected number of periods that a regime, once begun, spends at each
        # duration, (spells,). Their sum over durations is the regime's expected length.
        self.log_occupancy = zero_vector - LOG_ZERO
        # The stationary distribution under the first period's transitions, (spells,).
        self.log_stationary = zero_vector
        # The log probabilities of the first state and of each edge. For all three, see `Tables`.
        self.log_initial = zero_vector
        self.log_edge = zero_table
        self.edge: TensorVariable | None = None

        # The memory with which the period begins, and that which it leaves for the next, (n, 1).
        self._memory_is_given = memory is not None
        self.memory = zero_table if memory is None else memory
        self.next_memory = self.memory

    def level(self, spells: Spells, data: PeriodData) -> TensorVariable:
        """Return the mean before AR terms, in each of some spells."""
        level = _zeros(spells)
        for summand in self.level_summands:
            level = level + summand(spells, data)
        return level

    def sd(self, spells: Spells) -> TensorVariable:
        """Return the standard deviation before its factor, in each of some spells."""
        sd = sum(summand(spells) for summand in self.sd_summands)
        # The floor keeps the density and its gradient finite where the sum passes through zero.
        return sd + _zeros(spells)[0] + 1e-50

    def error(self, lag: int) -> TensorVariable:
        """Return y less its level, this many periods ago, given each state's history."""
        data = self.data[lag]
        return data["y"] - self.level(self.states.lagged[lag], data)

    @property
    def mean(self) -> TensorVariable:
        """The mean of y in each state, given the past."""
        spells = self.states.current
        mean = self.level(spells, self.data[0])
        for lag, coefficient in enumerate(self.ar, start=1):
            mean = mean + by_regime(coefficient, spells) * self.error(lag)
        return mean

    @property
    def innovation(self) -> TensorVariable:
        """The difference of y from its mean in each state, divided by the factor: sd·z."""
        return (self.data[0]["y"] - self.mean) * pt.exp(-self.log_factor)

    def update_memory(self, news: TensorVariable, decay: TensorVariable) -> TensorVariable:
        """Return the memory m of each period, where m(0) = 0 and m(t + 1) = news(t) + decay·m(t).

        The memory is one number that sums up the series so far, as a GARCH factor needs. At most
        one term of a model may use it. ``news`` has shape (n, 1), and ``decay`` has shape (1,).

        On a whole series, the recursion runs along the rows. A simulation goes a period at a time
        instead, so it gives ``memory`` and reads ``next_memory``.
        """
        if not self._memory_is_given:
            self.memory = Recursion()(news[:, 0], decay[0])[:, None]
        self.next_memory = news + decay * self.memory
        return self.memory

    @property
    def tables(self) -> Tables:
        """What the filter takes."""
        log_jacobian = -self.log_factor
        return Tables(
            self.log_initial,
            self.log_edge,
            self.emission.offset,
            self.emission.weight,
            self.emission.value,
            log_jacobian,
            self.observed,
            self.edge,
        )


def by_regime(value: TensorVariable, spells: Spells) -> TensorVariable:
    """Turn a last axis of regimes into one of spells. An axis of length 1 is left to broadcast."""
    if value.type.shape[-1] == 1:
        return value
    return value[..., spells.regime]


def _zeros(spells: Spells) -> TensorVariable:
    """Return a row with a zero for each spell, to which a sum broadcasts."""
    return pt.as_tensor(0.0 * spells.regime[None], dtype="float64")
