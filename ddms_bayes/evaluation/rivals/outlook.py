"""Forecasts of a switching GJR-GARCH process, of which every rival model is a special case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddms_bayes.evaluation.forecaster import Prediction
from ddms_bayes.mixture import tail_risk

PATHS = 20_000


@dataclass(frozen=True, eq=False)
class Outlook:
    """A process at a forecast origin; the arrays have one entry a regime.

    Each regime's variance follows h' = constant + (α + asymmetry·[y < 0])·y² + β·h. ``variances``
    and ``probabilities`` are those of the first step ahead, and rows of ``transition`` sum to one.
    """

    constant: np.ndarray
    alpha: np.ndarray
    asymmetry: np.ndarray
    beta: np.ndarray
    transition: np.ndarray
    variances: np.ndarray
    probabilities: np.ndarray

    def predictions(self, steps: Sequence[int], levels: Sequence[float]) -> list[Prediction]:
        """Forecast at each of the increasing ``steps`` ahead."""
        variances = self._expected_variances(steps[-1])
        cumulative = np.cumsum(variances)
        mixtures = self._mixtures()
        predictions, reached = [], 0
        for step in steps:
            risk = np.empty((2, 0))
            if len(levels):
                for _ in range(step - reached):
                    weights, components = next(mixtures)
                risk, reached = np.array(tail_risk(weights, 0.0, np.sqrt(components), levels)), step
            moments = float(variances[step - 1]), float(cumulative[step - 1])
            predictions.append(Prediction(0.0, *moments, *risk.tolist()))
        return predictions

    def _expected_variances(self, horizon: int) -> np.ndarray:
        # joint[j, k] = E[h_k; regime = j]. Its trace is the variance, and its recursion is exact.
        chances, joint = self.probabilities, np.outer(self.probabilities, self.variances)
        expected = np.empty(horizon)
        for step in range(horizon):
            expected[step] = joint.trace()
            news = np.outer(joint.diagonal(), self.alpha + self.asymmetry / 2)
            joint = self.transition.T @ (
                np.outer(chances, self.constant) + news + joint * self.beta
            )
            chances = chances @ self.transition
        return expected

    def _mixtures(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the weights and variances of the normal mixture at steps 1, 2, ...

        The first is exact. Later ones simulate the steps before, and are exact given those.
        """
        yield self.probabilities, self.variances
        # The same shocks at every origin: changes in the VaR then come from the data alone.
        rng = np.random.default_rng(0)
        chances, h = self.probabilities, np.tile(self.variances, (PATHS, 1))
        while True:
            regime = (rng.random((PATHS, 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=1)
            y = np.sqrt(h[np.arange(PATHS), regime, None]) * rng.standard_normal((PATHS, 1))
            h = self.constant + (self.alpha + self.asymmetry * (y < 0)) * y**2 + self.beta * h
            chances = self.transition[regime]
            yield chances, h
