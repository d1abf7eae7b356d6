"""A switching GJR-GARCH process, of which GARCH, GJR and MS-GARCH are special cases."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ddms_bayes.evaluation.rivals.outlook import PATHS, Outlook, Step
from ddms_bayes.evaluation.rivals.shocks import Shocks


@dataclass(frozen=True, eq=False)
class SwitchingOutlook(Outlook):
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
    shocks: Shocks = field(default_factory=Shocks)

    def expected_variances(self, horizon: int) -> np.ndarray:
        """Return the variances 1 to ``horizon`` steps ahead."""
        # joint[j, k] = E[h_k; regime = j]. Its trace is the variance, and its recursion is exact.
        chances, joint = self.probabilities, np.outer(self.probabilities, self.variances)
        expected, response = np.empty(horizon), self.alpha + self.asymmetry * self.shocks.downside()
        for step in range(horizon):
            expected[step] = joint.trace()
            news = np.outer(joint.diagonal(), response)
            joint = self.transition.T @ (
                np.outer(chances, self.constant) + news + joint * self.beta
            )
            chances = chances @ self.transition
        return expected

    def first_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and variances of the next return's mixture."""
        return self.probabilities, self.variances

    def walk(self, rng: np.random.Generator) -> Iterator[Step]:
        """Simulate steps 1, 2, ..."""
        chances, h = np.tile(self.probabilities, (PATHS, 1)), np.tile(self.variances, (PATHS, 1))
        while True:
            regime = (rng.random((PATHS, 1)) > chances[:, :-1].cumsum(axis=1)).sum(axis=1)
            y = np.sqrt(h[np.arange(PATHS), regime, None]) * self.shocks.draw(rng, PATHS)[:, None]
            yield Step(chances, h, y[:, 0])
            h = self.constant + (self.alpha + self.asymmetry * (y < 0)) * y**2 + self.beta * h
            chances = self.transition[regime]
