"""GARCH(1,1) and GJR-GARCH(1,1), through `arch`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from arch import arch_model, univariate
from scipy.signal import lfilter

from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.rivals.base import Rival
from ddms_bayes.evaluation.rivals.outlook import Outlook
from ddms_bayes.evaluation.rivals.shocks import SHAPES, Dist, Shocks
from ddms_bayes.evaluation.rivals.switching import SwitchingOutlook
from ddms_bayes.support.options import check_choice

# Tried when arch's own start fails, or in a global search. The data have a mean square of one.
_OTHER_STARTS = (
    {"omega": 0.02, "alpha": 0.04, "gamma": 0.02, "beta": 0.93},
    {"omega": 0.5, "alpha": 0.2, "gamma": 0.1, "beta": 0.25},
)


@dataclass(frozen=True, repr=False)
class _ArchRival(Rival):
    dist: Dist = "normal"
    _fewest = 20
    _variance_names: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        check_choice("dist", self.dist, SHAPES)

    def __repr__(self) -> str:
        # Checkpoints know a model by this text, and hold the default as "GARCH()".
        return f"{type(self).__name__}({'' if self.dist == 'normal' else f'dist={self.dist!r}'})"

    @property
    def _names(self) -> tuple[str, ...]:
        return (*self._variance_names, *SHAPES[self.dist])

    def _scaled_model(self, y: np.ndarray) -> tuple[Any, float]:
        """Return arch's model of y/√s, and the mean square s: its optimiser needs data near one."""
        square = float(np.mean(y**2))
        asymmetric = int("gamma" in self._names)
        model = arch_model(y / np.sqrt(square), mean="zero", o=asymmetric, rescale=False)
        model.distribution = Shocks(self.dist).family
        return model, square

    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, search: bool, seed: int, **data: np.ndarray
    ) -> tuple[Estimate, str | None]:
        y = y[~np.isnan(y)]
        model, square = self._scaled_model(y)
        fits = [model.fit(disp="off", show_warning=False)]
        # The last window's estimates may lie on a higher peak than arch's start leads to.
        carried = [] if previous is None else [_rescaled(previous.params, 1 / square)]
        starts = [start for start in carried if self._loglik(model, start) > fits[0].loglikelihood]
        if search or fits[0].convergence_flag:
            starts += [start | SHAPES[self.dist] for start in _OTHER_STARTS]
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
        middle = np.array([(_OTHER_STARTS[1] | SHAPES[self.dist])[name] for name in self._names])
        values = np.array([params[name] for name in self._names])
        values[0] = min(values[0], 1.0)
        return 0.9999 * values + 0.0001 * middle

    def _loglik(self, model: Any, params: Mapping[str, float]) -> float:
        return model.fix([params[name] for name in self._names]).loglikelihood

    def _outlook(self, y: np.ndarray, params: Mapping[str, float], **data: np.ndarray) -> Outlook:
        y = y[~np.isnan(y)]
        omega, alpha, gamma, beta = (np.array([params.get(k, 0.0)]) for k in GJR._variance_names)
        # arch's recursion from arch's start. Its own filter needs a window that varies.
        first = omega + (alpha + gamma / 2 + beta) * univariate.GARCH().backcast(y)
        news = omega + (alpha + gamma * (y < 0)) * y**2
        following = lfilter([1], [1, -beta.item()], np.append(first, news))[-1:]
        shocks, one = Shocks.of(self.dist, params), np.ones(1)
        return SwitchingOutlook(omega, alpha, gamma, beta, one[None], following, one, shocks)


class GARCH(_ArchRival):
    """GARCH(1,1) with zero mean: h' = ω + α·y² + β·h.

    Parameters
    ----------
    dist : {"normal", "t", "skew-t"}
        Of the errors. Student's t adds the parameter ``nu``, and Hansen's skewed t also ``skew``.

    Examples
    --------
    >>> fit = dd.GARCH(dist="t").fit(dd.datasets.sp500())
    >>> variances = fit.forecast(5, levels=[])["variance"]
    """

    _variance_names = ("omega", "alpha", "beta")


class GJR(_ArchRival):
    """GJR-GARCH(1,1) with zero mean: h' = ω + (α + γ·[y < 0])·y² + β·h.

    Parameters
    ----------
    dist : {"normal", "t", "skew-t"}
        Of the errors. Student's t adds the parameter ``nu``, and Hansen's skewed t also ``skew``.

    Examples
    --------
    >>> fit = dd.GJR(dist="t").fit(dd.datasets.sp500())
    >>> value_at_risk = fit.forecast(1, levels=[0.01])["VaR_0.01"]
    """

    _variance_names = ("omega", "alpha", "gamma", "beta")


def _rescaled(params: Mapping[str, float], factor: float) -> dict[str, float]:
    return {**params, "omega": params["omega"] * factor}
