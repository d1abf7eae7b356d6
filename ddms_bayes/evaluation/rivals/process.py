"""A rival's forecasts: exact at one step, and from seeded paths after that."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ddms_bayes.evaluation.forecasters.protocol import Prediction
from ddms_bayes.evaluation.rivals.shocks import Shocks
from ddms_bayes.prediction.forecasting.tail_risk import sample_risk, tail_risk

# The paths in one batch. A backtest simulates them anew at every origin.
PATHS = 20_000
# One batch of paths gives a precise mixture. A quantile of the draws themselves needs more.
BATCHES = 10


class ScaleMixture(NamedTuple):
    """A return's distribution, as the shocks' own at each of some variances.

    The two arrays have one shape. The weights need not sum to one.
    """

    weights: np.ndarray
    variances: np.ndarray

    def normal_tail_risk(self, levels: Sequence[float]) -> np.ndarray:
        """Return a row of VaRs and a row of expected shortfalls, if the shocks are normal."""
        return tail_risk(self.weights, 0.0, np.sqrt(self.variances), levels)


# For steps 1, 2, ... without end: the mixture that the return comes from, and PATHS draws of it.
type Simulation = Iterator[tuple[ScaleMixture, np.ndarray]]


class RivalProcess(ABC):
    """The returns of a fitted rival from a forecast origin on. Their mean is zero."""

    shocks: Shocks  # The distribution of a return over its conditional standard deviation.
    exact_variances = True  # Whether `expected_variances` has a closed form, and is not simulated.

    @abstractmethod
    def expected_variances(self, horizon: int) -> np.ndarray:
        """Return the variances 1 to ``horizon`` steps ahead."""

    @abstractmethod
    def next_mixture(self) -> ScaleMixture:
        """Return the exact distribution of the next return."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Simulation:
        """Simulate steps 1, 2, ... without end."""

    def regime_probabilities(self, step: int) -> list[float] | None:
        """Return each regime's probability ``step`` periods ahead, if there are regimes."""
        return None

    def predictions(self, steps: Sequence[int], levels: Sequence[float]) -> list[Prediction]:
        """Forecast at each of the increasing ``steps`` ahead."""
        variances = self.expected_variances(steps[-1])
        cumulative_variances = np.cumsum(variances)
        risks = self._tail_risks(steps, levels)

        predictions = []
        for step in steps:
            single, cumulative = risks[step]
            prediction = Prediction(
                mean=0.0,
                variance=float(variances[step - 1]),
                cumulative_variance=float(cumulative_variances[step - 1]),
                value_at_risk=single[0].tolist(),
                expected_shortfall=single[1].tolist(),
                cumulative_value_at_risk=cumulative[0].tolist(),
                cumulative_expected_shortfall=cumulative[1].tolist(),
                log_density=partial(self._log_density, step),
                regime_probabilities=self.regime_probabilities(step),
            )
            predictions.append(prediction)
        return predictions

    def _tail_risks(
        self, steps: Sequence[int], levels: Sequence[float]
    ) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return by step the VaRs and shortfalls, (2, levels), of its return and of the sum."""
        if len(levels) == 0:
            empty = np.empty((2, 0))
            return dict.fromkeys(steps, (empty, empty))

        is_normal = self.shocks.dist == "normal"
        risks = {}
        if steps[0] == 1:
            mixture = self.next_mixture()
            if is_normal:
                exact = mixture.normal_tail_risk(levels)
            else:
                # The rivals that allow other shocks have one regime, and so one variance.
                exact = np.sqrt(mixture.variances) * self.shocks.tail_risk(levels)
            risks[1] = (exact, exact)
        if steps[-1] == 1:
            return risks

        # The same shocks at every origin: changes in the VaR then come from the data alone.
        simulations = [self.simulate(np.random.default_rng(seed)) for seed in range(BATCHES)]
        sums = np.zeros(1)
        for step in range(1, steps[-1] + 1):
            mixtures, batches = zip(*map(next, simulations), strict=True)
            returns = np.concatenate(batches)
            sums = sums + returns
            if step == 1 or step not in steps:
                continue
            if is_normal:
                single = mixtures[0].normal_tail_risk(levels)
            else:
                single = sample_risk(returns, levels)
            risks[step] = (single, sample_risk(sums, levels))
        return risks

    def _log_density(self, step: int, value: float) -> float:
        if step == 1:
            mixture = self.next_mixture()
        else:
            simulation = self.simulate(np.random.default_rng(0))
            mixture, _ = next(islice(simulation, step - 1, None))

        log_densities = self.shocks.log_density(value, mixture.variances.ravel())
        probabilities = mixture.weights.ravel() / mixture.weights.sum()
        return float(logsumexp(log_densities, b=probabilities))


@dataclass(frozen=True, eq=False)
class SwitchingGJRProcess(RivalProcess):
    """GARCH, GJR or MS-GARCH at a forecast origin. The arrays have one entry a regime.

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

    def regime_probabilities(self, step: int) -> list[float] | None:
        """Return each regime's probability ``step`` periods ahead; None for GARCH and GJR."""
        ahead = self.probabilities @ np.linalg.matrix_power(self.transition, step - 1)
        return ahead.tolist() if len(ahead) > 1 else None

    def simulate(self, rng: np.random.Generator) -> Simulation:
        """Simulate steps 1, 2, ... without end."""
        # Both have a row a path, and a column a regime.
        probabilities = np.tile(self.probabilities, (PATHS, 1))
        variances = np.tile(self.variances, (PATHS, 1))
        paths = np.arange(PATHS)

        while True:
            thresholds = probabilities[:, :-1].cumsum(axis=1)
            regimes = (rng.random((PATHS, 1)) > thresholds).sum(axis=1)
            returns = np.sqrt(variances[paths, regimes]) * self.shocks.draw(rng, PATHS)
            yield ScaleMixture(probabilities, variances), returns

            y = returns[:, None]
            response = self.alpha + self.gamma * (y < 0)
            variances = self.omega + response * y**2 + self.beta * variances
            probabilities = self.transition[regimes]
