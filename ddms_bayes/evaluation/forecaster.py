"""What a backtest needs of a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """A model's estimates on one window, in the units of the data.

    Attributes
    ----------
    params : dict
        Values by label, such as ``"mu[0]"``.
    loglik : float
        The maximised log-likelihood.
    maxima : list of list of float
        The best distinct local maxima, from which the next window starts. After a global search
        a backtest joins the lists of the latest searches, so a model should start from them all.
    """

    params: dict[str, float]
    loglik: float
    maxima: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class Prediction:
    """The distribution of the single observation ``horizon`` steps after a window.

    Attributes
    ----------
    mean, variance : float
        Its moments.
    cumulative_variance : float
        The variance of the sum of the observations 1 to ``horizon`` steps ahead.
    value_at_risk, expected_shortfall : list of float
        One for each level asked for, as losses: minus the quantile, and minus the mean below it.
    """

    mean: float
    variance: float
    cumulative_variance: float
    value_at_risk: list[float]
    expected_shortfall: list[float]

    def row(self) -> list[float]:
        """Return the values in the order of `columns`."""
        moments = [self.mean, self.variance, self.cumulative_variance]
        return [float(value) for value in (*moments, *self.value_at_risk, *self.expected_shortfall)]

    @staticmethod
    def columns(levels: Sequence[float]) -> list[str]:
        """Return the names of the values in a table."""
        tails = [f"{name}_{level:g}" for name in ("VaR", "ES") for level in levels]
        return ["mean", "variance", "cumulative_variance", *tails]


@runtime_checkable
class Forecaster(Protocol):
    """A model that can be backtested. It sees one window at a time, and keeps no state."""

    def estimate(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int
    ) -> Estimate:
        """Fit to ``y`` from ``previous``, and globally too if ``search``; or raise FitError."""

    def predict(
        self, y: np.ndarray, estimate: Estimate, horizon: int, levels: Sequence[float]
    ) -> Prediction:
        """Forecast from the end of ``y``; ``estimate`` may come from an earlier window."""
