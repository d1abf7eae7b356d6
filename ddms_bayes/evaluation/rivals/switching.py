"""A switching GJR-GARCH process, of which GARCH, GJR and MS-GARCH are special cases."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ddms_bayes.evaluation.rivals.process import PATHS, RivalProcess, ScaleMixture, SimulatedBatch
from ddms_bayes.evaluation.rivals.shocks import Shocks


@dataclass(frozen=True, eq=False)
class SwitchingGJRProcess(RivalProcess):
    """The process at a forecast origin. The arrays have one entry a regime.

    Each regime's variance follows h' = ω + (α + γ·[y < 0])·y² + β·h, whichever regime is in force.
    ``variances`` and ``probabilities`` are those of the first step ahead. ``transition[i, j]`` is
    the probability of moving from regime i to regime j.
    """

    omega: np.ndarray
    alpha: np.ndarray
    gamma: np.ndarray
    beta: np.ndarray
    transition: np.ndarray
    variances: np.ndarray
    probabilities: np.ndarray
    shocks: Shocks = field(default_factory=Shocks)

    def expected_variances(self, horizon: int) -> np.ndarray:
        """Return the variances 1 to ``horizon`` steps ahead.

        The matrix ``joint[j, k]`` = E[h_k·1(regime = j)] has an exact linear recursion, and its
        trace is the variance of the return.
        """
        probabilities = self.probabilities
        joint = np.outer(probabilities, self.variances)
        mean_response = self.alpha + self.gamma * self.shocks.downside_share()

        expected = np.empty(horizon)
        for step in range(horizon):
            expected[step] = joint.trace()
            constant = np.outer(probabilities, self.omega)
            news = np.outer(joint.diagonal(), mean_response)
            joint = self.transition.T @ (constant + news + joint * self.beta)
            probabilities = probabilities @ self.transition
        return expected

    def next_mixture(self) -> ScaleMixture:
        """Return the exact distribution of the next return."""
        return ScaleMixture(self.probabilities, self.variances)

    def simulate(self, rng: np.random.Generator) -> Iterator[SimulatedBatch]:
        """Simulate steps 1, 2, ... without end."""
        # Both have a row a path, and a column a regime.
        probabilities = np.tile(self.probabilities, (PATHS, 1))
        variances = np.tile(self.variances, (PATHS, 1))
        paths = np.arange(PATHS)

        while True:
            thresholds = probabilities[:, :-1].cumsum(axis=1)
            regimes = (rng.random((PATHS, 1)) > thresholds).sum(axis=1)
            returns = np.sqrt(variances[paths, regimes]) * self.shocks.draw(rng, PATHS)
            yield SimulatedBatch(ScaleMixture(probabilities, variances), returns)

            y = returns[:, None]
            response = self.alpha + self.gamma * (y < 0)
            variances = self.omega + response * y**2 + self.beta * variances
            probabilities = self.transition[regimes]
