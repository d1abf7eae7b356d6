"""One period of a model, as a graph to which each term adds its part."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.compiling.recursion import Recursion
from ddms_bayes.filtering.chain import LOG_ZERO, Tables
from ddms_bayes.terms.states import Spells, States

# Keeps the density and its gradient finite where a standard deviation passes through zero.
_SMALLEST_SD = 1e-50

# One period's data: "y" and each table of covariates, with a row for each period.
Row = dict[str, Any]
Part = Callable[[Spells, Row], Any]


class Period:
    """What the terms build. A table has a column a state, and a row a period, or one for all.

    Attributes
    ----------
    states : States
    data : list of Row
        This period's, the one before's, and so on.
    first : list of Row
        The same for the series' first period, whose transitions give the starting distribution.
    observed : (n, 1) tensor
    levels, sds, predictors : list of callable
        The parts that add up to the mean before AR terms, to the standard deviation, and to the
        linear predictor of staying. A predictor takes all of ``data``, and the others one row.
    ar : list of tensors
        Each lag's coefficient in each regime.
    log_factor : (n, 1) tensor
        The logarithm of what multiplies every state's standard deviation.
    log_next, log_entries : (K, K) and (K,) tensors
        Which regime follows one that ends, and how often each begins.
    log_stay, log_leave, log_visits, log_shares : tensors
        By spell: the two ways on; the periods that one spell is expected to spend at that
        duration; and the stationary distribution.
    """

    def __init__(
        self, states: States, data: list[Row], first: list[Row], observed: Any, carried: Any = None
    ) -> None:
        self.states, self.data, self.first, self.observed = states, data, first, observed
        self.levels: list[Part] = []
        self.sds: list[Callable[[Spells], Any]] = []
        self.predictors: list[Callable[[Spells, list[Row]], Any]] = []
        self.ar: list[Any] = []
        # These are right for a lone regime, which has no term for its transitions.
        self.log_factor = self.log_stay = self.log_edge = pt.constant(np.zeros((1, 1)))
        self.log_shares = self.log_initial = pt.constant(np.zeros(1))
        self.log_leave, self.log_visits = self.log_stay + LOG_ZERO, self.log_shares - LOG_ZERO
        self.log_next, self.log_entries = np.zeros((2, 2)), np.zeros(2)
        self.carried = self.following = self.log_factor if carried is None else carried
        self._stepwise = carried is not None
        self.emission: tuple[Any, Any, Any] = None, None, None

    def level(self, spells: Spells, row: Row) -> Any:
        """Return the mean before AR terms."""
        return sum((part(spells, row) for part in self.levels), _zeros(spells))

    def sd(self, spells: Spells) -> Any:
        """Return the standard deviation before its factor."""
        return sum(part(spells) for part in self.sds) + _zeros(spells)[0] + _SMALLEST_SD

    def error(self, lag: int) -> Any:
        """Return y less its level, this many periods ago, as each state has it."""
        return self.data[lag]["y"] - self.level(self.states.lagged[lag], self.data[lag])

    @property
    def mean(self) -> Any:
        """The mean of y in each state, given the past."""
        now = self.states.lagged[0]
        lags = (by_regime(ar, now) * self.error(lag) for lag, ar in enumerate(self.ar, 1))
        return sum(lags, self.level(now, self.data[0]))

    @property
    def surprise(self) -> Any:
        """Return y less its mean in each state, with the factor on the scale divided out."""
        return (self.data[0]["y"] - self.mean) * pt.exp(-self.log_factor)

    def remember(self, news: Any, memory: Any) -> Any:
        """Return x, which starts at 0 and is next ``news + memory·x``. One term may do this.

        A simulation goes a period at a time, so it gives x as ``carried`` and takes ``following``.
        """
        if not self._stepwise:
            self.carried = Recursion()(news[:, 0], memory[0])[:, None]
        self.following = news + memory * self.carried
        return self.carried

    @property
    def tables(self) -> Tables:
        """What the filter takes."""
        common = -self.log_factor
        return Tables(self.log_initial, self.log_edge, *self.emission, common, self.observed)


def by_regime(value: Any, spells: Spells) -> Any:
    """Return a parameter in each of some states, along its last axis, unless they all share it."""
    return value if value.type.shape[-1] == 1 else value[..., spells.regime]


def _zeros(spells: Spells) -> Any:
    return pt.as_tensor(0.0 * spells.regime[None], dtype="float64")
