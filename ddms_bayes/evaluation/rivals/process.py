"""A rival's forecasts: exact at one step, and from seeded paths after that."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ddms_bayes.evaluation.forecasters.protocol import Prediction
from ddms_bayes.evaluation.rivals.shocks import Shocks
from ddms_bayes.prediction.forecasting.tail_risk import tail_risk

# The paths in one batch. It is a tuning choice, between precision and the time of a backtest.
PATHS = 20_000
# One batch of paths gives a precise mixture. A quantile of the draws themselves needs more.
BATCHES = 10


class ScaleMixture(NamedTuple):
    """A return's distribution, as the shocks' own at each of some variances.

    The two arrays have one shape. The weights need not sum to one.
    """

    weights: np.ndarray
    variances: np.ndarray


class SimulatedBatch(NamedTuple):
    """One period of PATHS paths: the mixture that its return comes from, and a return for each."""

    mixture: ScaleMixture
    returns: np.ndarray


class _RiskAtStep(NamedTuple):
    """The tail risk of one step's return, and of the sum up to it.

    Each has a row of VaRs and a row of expected shortfalls, with a column a level.
    """

    single: np.ndarray
    cumulative: np.ndarray


class RivalProcess(ABC):
    """The returns of a fitted rival from a forecast origin on. Their mean is zero.

    Attributes
    ----------
    shocks : Shocks
        The distribution of a return over its conditional standard deviation.
    exact_variances : bool
        Whether `expected_variances` has a closed form, and is not simulated.
    """

    shocks: Shocks
    exact_variances = True

    @abstractmethod
    def expected_variances(self, horizon: int) -> np.ndarray:
        """Return the variances 1 to ``horizon`` steps ahead."""

    @abstractmethod
    def next_mixture(self) -> ScaleMixture:
        """Return the exact distribution of the next return."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Iterator[SimulatedBatch]:
        """Simulate steps 1, 2, ... without end."""

    def predictions(self, steps: Sequence[int], levels: Sequence[float]) -> list[Prediction]:
        """Forecast at each of the increasing ``steps`` ahead."""
        variances = self.expected_variances(steps[-1])
        cumulative_variances = np.cumsum(variances)
        risks = self._tail_risks(steps, levels)

        predictions = []
        for step in steps:
            value_at_risk, shortfall = risks[step].single.tolist()
            cumulative_value_at_risk, cumulative_shortfall = risks[step].cumulative.tolist()
            prediction = Prediction(
                mean=0.0,
                variance=float(variances[step - 1]),
                cumulative_variance=float(cumulative_variances[step - 1]),
                value_at_risk=value_at_risk,
                expected_shortfall=shortfall,
                cumulative_value_at_risk=cumulative_value_at_risk,
                cumulative_expected_shortfall=cumulative_shortfall,
                log_density=partial(self._log_density, step),
            )
            predictions.append(prediction)
        return predictions

    def _tail_risks(self, steps: Sequence[int], levels: Sequence[float]) -> dict[int, _RiskAtStep]:
        if len(levels) == 0:
            empty = np.empty((2, 0))
            return dict.fromkeys(steps, _RiskAtStep(empty, empty))

        risks = {}
        if steps[0] == 1:
            exact = self._next_tail_risk(levels)
            risks[1] = _RiskAtStep(single=exact, cumulative=exact)
        if steps[-1] > 1:
            risks |= self._simulated_tail_risks(set(steps) - {1}, levels)
        return risks

    def _next_tail_risk(self, levels: Sequence[float]) -> np.ndarray:
        mixture = self.next_mixture()
        if self.shocks.dist == "normal":
            return _normal_mixture_tail_risk(mixture, levels)
        # The rivals that allow other shocks have one regime, and so one variance.
        return np.sqrt(mixture.variances) * self.shocks.tail_risk(levels)

    def _simulated_tail_risks(
        self, steps: set[int], levels: Sequence[float]
    ) -> dict[int, _RiskAtStep]:
        # The same shocks at every origin: changes in the VaR then come from the data alone.
        simulations = [self.simulate(np.random.default_rng(seed)) for seed in range(BATCHES)]
        cumulative_returns = np.zeros(1)
        risks = {}

        for step in range(1, max(steps) + 1):
            batches = [next(simulation) for simulation in simulations]
            returns = np.concatenate([batch.returns for batch in batches])
            cumulative_returns = cumulative_returns + returns
            if step not in steps:
                continue

            if self.shocks.dist == "normal":
                single = _normal_mixture_tail_risk(batches[0].mixture, levels)
            else:
                single = _empirical_tail_risk(returns, levels)
            risks[step] = _RiskAtStep(single, _empirical_tail_risk(cumulative_returns, levels))
        return risks

    def _log_density(self, step: int, value: float) -> float:
        if step == 1:
            mixture = self.next_mixture()
        else:
            simulation = self.simulate(np.random.default_rng(0))
            mixture = next(islice(simulation, step - 1, None)).mixture

        log_densities = self.shocks.log_density(value, mixture.variances.ravel())
        probabilities = mixture.weights.ravel() / mixture.weights.sum()
        return float(logsumexp(log_densities, b=probabilities))


def _normal_mixture_tail_risk(mixture: ScaleMixture, levels: Sequence[float]) -> np.ndarray:
    return np.asarray(tail_risk(mixture.weights, 0.0, np.sqrt(mixture.variances), levels))


def _empirical_tail_risk(draws: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return a row of VaRs and a row of expected shortfalls, as losses."""
    quantiles = np.quantile(draws, levels)
    means_below = [draws[draws <= quantile].mean() for quantile in quantiles]
    return -np.array([quantiles, means_below])
