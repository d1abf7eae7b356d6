"""GARCH(1,1) and GJR-GARCH(1,1), through `arch`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from arch import arch_model, univariate
from scipy.signal import lfilter

from ddms_bayes.evaluation.forecaster import Estimate
from ddms_bayes.evaluation.rivals.base import Rival
from ddms_bayes.evaluation.rivals.outlook import Outlook

# Tried when arch's own start fails, or in a global search. The data have a mean square of one.
_OTHER_STARTS = (
    {"omega": 0.02, "alpha": 0.04, "gamma": 0.02, "beta": 0.93},
    {"omega": 0.5, "alpha": 0.2, "gamma": 0.1, "beta": 0.25},
)


class _ArchRival(Rival):
    _fewest = 20
    _names: ClassVar[tuple[str, ...]]

    def _scaled_model(self, y: np.ndarray) -> tuple[Any, float]:
        """Return arch's model of y/√s, and the mean square s: its optimiser needs data near one."""
        square = float(np.mean(y**2))
        asymmetric = int("gamma" in self._names)
        return arch_model(y / np.sqrt(square), mean="zero", o=asymmetric, rescale=False), square

    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, search: bool, seed: int
    ) -> tuple[Estimate, str | None]:
        model, square = self._scaled_model(y)
        fits = [model.fit(disp="off", show_warning=False)]
        # The last window's estimates may lie on a higher peak than arch's start leads to.
        carried = [] if previous is None else [_rescaled(previous.params, 1 / square)]
        starts = [start for start in carried if self._loglik(model, start) > fits[0].loglikelihood]
        if search or fits[0].convergence_flag:
            starts += _OTHER_STARTS
        for start in starts:
            values = self._feasible(start)
            fits.append(model.fit(disp="off", show_warning=False, starting_values=values))
        best = max(fits, key=lambda fit: (not fit.convergence_flag, fit.loglikelihood))
        params = _rescaled(dict(zip(self._names, best.params.tolist(), strict=True)), square)
        estimate = Estimate(params, float(best.loglikelihood - len(y) / 2 * np.log(square)))
        if best.convergence_flag:
            return estimate, f"arch's optimiser failed: {best.optimization_result.message}."
        return estimate, None

    def _feasible(self, params: Mapping[str, float]) -> np.ndarray:
        """Move just inside arch's constraints, which its own estimates can miss by rounding."""
        middle = np.array([_OTHER_STARTS[1][name] for name in self._names])
        values = np.array([params[name] for name in self._names])
        values[0] = min(values[0], 1.0)
        return 0.9999 * values + 0.0001 * middle

    def _loglik(self, model: Any, params: Mapping[str, float]) -> float:
        return model.fix([params[name] for name in self._names]).loglikelihood

    def _outlook(self, y: np.ndarray, params: Mapping[str, float]) -> Outlook:
        omega, alpha, gamma, beta = (np.array([params.get(name, 0.0)]) for name in GJR._names)
        # arch's recursion from arch's start. Its own filter needs a window that varies.
        first = omega + (alpha + gamma / 2 + beta) * univariate.GARCH().backcast(y)
        news = omega + (alpha + gamma * (y < 0)) * y**2
        following = lfilter([1], [1, -beta.item()], np.append(first, news))[-1:]
        return Outlook(omega, alpha, gamma, beta, np.ones((1, 1)), following, np.ones(1))


@dataclass(frozen=True)
class GARCH(_ArchRival):
    """GARCH(1,1) with zero mean and normal errors: h' = ω + α·y² + β·h."""

    _names = ("omega", "alpha", "beta")


@dataclass(frozen=True)
class GJR(_ArchRival):
    """GJR-GARCH(1,1) with zero mean and normal errors: h' = ω + (α + γ·[y < 0])·y² + β·h."""

    _names = ("omega", "alpha", "gamma", "beta")


def _rescaled(params: Mapping[str, float], factor: float) -> dict[str, float]:
    return {**params, "omega": params["omega"] * factor}
