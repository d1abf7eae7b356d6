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

PATHS = 20_000
# One batch of paths gives a precise mixture. A quantile of the draws themselves needs more.
BATCHES = 10


class Step(NamedTuple):
    """One period of PATHS paths: the mixture that its return comes from, and a return for each."""

    weights: np.ndarray
    variances: np.ndarray
    returns: np.ndarray


class Outlook(ABC):
    """A process with zero mean, at a forecast origin."""

    shocks: Shocks
    exact_variances = True

    @abstractmethod
    def expected_variances(self, horizon: int) -> np.ndarray:
        """Return the variances 1 to ``horizon`` steps ahead."""

    @abstractmethod
    def first_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and variances of the next return's mixture."""

    @abstractmethod
    def walk(self, rng: np.random.Generator) -> Iterator[Step]:
        """Simulate steps 1, 2, ..."""

    def predictions(self, steps: Sequence[int], levels: Sequence[float]) -> list[Prediction]:
        """Forecast at each of the increasing ``steps`` ahead."""
        variances = self.expected_variances(steps[-1])
        cumulative = np.cumsum(variances)
        risks = self._risks(steps, levels) if len(levels) else [np.empty((4, 0))] * len(steps)
        predictions = []
        for step, risk in zip(steps, risks, strict=True):
            value_at_risk, shortfall, sum_at_risk, sum_shortfall = risk.tolist()
            prediction = Prediction(
                0.0,
                float(variances[step - 1]),
                float(cumulative[step - 1]),
                value_at_risk,
                shortfall,
                cumulative_value_at_risk=sum_at_risk,
                cumulative_expected_shortfall=sum_shortfall,
                log_density=partial(self._log_density, step),
            )
            predictions.append(prediction)
        return predictions

    def _risks(self, steps: Sequence[int], levels: Sequence[float]) -> Iterator[np.ndarray]:
        """Yield the VaR and shortfall of each step's return, and then those of the sum so far."""
        # The same shocks at every origin: changes in the VaR then come from the data alone.
        walks = [self.walk(np.random.default_rng(seed)) for seed in range(BATCHES)]
        normal, wanted, total = self.shocks.dist == "normal", set(steps), np.zeros(1)
        if 1 in wanted:
            weights, variances = self.first_step()
            sds = np.sqrt(variances)
            exact = (
                tail_risk(weights, 0.0, sds, levels)
                if normal
                else sds * self.shocks.tail_risk(levels)
            )
            yield np.vstack([exact, exact])
        for step in range(1, steps[-1] + 1) if steps[-1] > 1 else ():
            batches = [next(walk) for walk in walks]
            returns = np.concatenate([batch.returns for batch in batches])
            total = total + returns
            if step > 1 and step in wanted:
                weights, variances, _ = batches[0]
                single = (
                    tail_risk(weights, 0.0, np.sqrt(variances), levels)
                    if normal
                    else _sample_risk(returns, levels)
                )
                yield np.vstack([single, _sample_risk(total, levels)])

    def _log_density(self, step: int, value: float) -> float:
        weights, variances = self.first_step()
        if step > 1:
            weights, variances, _ = next(
                islice(self.walk(np.random.default_rng(0)), step - 1, None)
            )
        densities = self.shocks.log_density(value, variances.ravel())
        return float(logsumexp(densities, b=weights.ravel() / weights.sum()))


def _sample_risk(draws: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    quantiles = np.quantile(draws, levels)
    return -np.array([quantiles, [draws[draws <= quantile].mean() for quantile in quantiles]])
