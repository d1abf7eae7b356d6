"""The two-regime MS-GARCH of Haas, Mittnik and Paolella (2004)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ddms_bayes.data.series import as_series
from ddms_bayes.errors import ParameterError
from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.rivals.base import Rival
from ddms_bayes.evaluation.rivals.msgarch_filter import run_filter
from ddms_bayes.evaluation.rivals.outlook import Outlook
from ddms_bayes.evaluation.rivals.switching import SwitchingOutlook
from ddms_bayes.support.options import check_integer

LABELS = (
    *(f"{name}[{regime}]" for regime in (0, 1) for name in ("omega", "alpha", "beta")),
    "stay[0]",
    "stay[1]",
)
MAXIMA_KEPT = 4
# A regime whose standard deviation falls below this share of the data's, on a return as small, is
# a spike: there the likelihood has no upper bound.
SD_FLOOR = 0.05

# The search runs on data with a mean square of one, over log ω, −log(1 − α − β) and
# _SHARE·α/(α + β) for each regime, and −log P(leave). These have similar curvatures, and keep
# the edges α = 0, β = 0 and P(stay) = 0 within reach.
_SHARE = 5.0
_BOUNDS = optimize.Bounds([-20, 1e-6, 0] * 2 + [1e-6] * 2, [6, 12, _SHARE] * 2 + [12] * 2)
_SWAP = [3, 4, 5, 0, 1, 2, 7, 6]


class _Maximum(NamedTuple):
    sound: bool
    loglik: float
    theta: list[float]


@dataclass(frozen=True)
class MSGARCH(Rival):
    """Markov-switching GARCH(1,1) with two regimes, zero mean and normal errors.

    Each regime runs its own recursion h' = ω + α·y² + β·h with α + β < 1, and lasts another period
    with probability ``stay``. A fit labels the regime with the lower average variance 0.

    Parameters
    ----------
    starts : int
        The number of random starts in a global search.

    Examples
    --------
    >>> fit = dd.MSGARCH(starts=5).fit(dd.datasets.sp500())
    >>> variance = fit.forecast(1)["variance"]
    """

    starts: int = 40
    _fewest = 40

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", check_integer("starts", self.starts, 1, 100_000))

    def loglik(self, y: Any, params: Any) -> float:
        """Return the log-likelihood, which as in R's MSGARCH leaves out the first observation.

        Parameters
        ----------
        y : Series or array_like
            Returns.
        params : dict or Series
            A pair for each of ``omega``, ``alpha``, ``beta`` and ``stay``, or a fit's ``params``.
        """
        return run_filter(as_series(y).dropna().to_numpy(copy=True), _vector(params))[0]

    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, search: bool, seed: int, **data: np.ndarray
    ) -> tuple[Estimate, str | None]:
        y = y[~np.isnan(y)]
        square = float(np.mean(y**2))
        scaled, units = y / np.sqrt(square), np.array([square, 1, 1, square, 1, 1, 1, 1])
        starts = [_to_search(theta / units) for theta in (previous.maxima if previous else [])]
        if search or not starts:
            rng = np.random.default_rng(seed)
            starts += [_random_start(rng) for _ in range(self.starts)]
        # The median, as a few wild returns should not raise the floor. 0.6745 is a normal's.
        floor = (SD_FLOOR * np.median(np.abs(scaled[scaled != 0])) / 0.6745) ** 2
        found = sorted((_climb(scaled, start, floor) for start in starts), reverse=True)
        kept = found[:1]
        for maximum in found:
            if maximum.sound and kept[-1].loglik - maximum.loglik > 0.01:
                kept.append(maximum)
        maxima = [np.multiply(maximum.theta, units).tolist() for maximum in kept[:MAXIMA_KEPT]]
        loglik = kept[0].loglik - (len(y) - 1) / 2 * math.log(square)
        fault = "No MS-GARCH search ended at a maximum with both variances clear of zero."
        estimate = Estimate(dict(zip(LABELS, maxima[0], strict=True)), loglik, maxima)
        return estimate, None if kept[0].sound else fault

    def _outlook(self, y: np.ndarray, params: Mapping[str, float], **data: np.ndarray) -> Outlook:
        theta = _vector(params)
        _, _, variances, calm = run_filter(y[~np.isnan(y)], theta)
        omega, alpha, beta = theta[:6].reshape(2, 3).T
        transition = np.array([[theta[6], 1 - theta[6]], [1 - theta[7], theta[7]]])
        chances = np.array([calm, 1 - calm])
        return SwitchingOutlook(omega, alpha, np.zeros(2), beta, transition, variances[-1], chances)


def _vector(params: Any) -> np.ndarray:
    try:
        flat: dict[str, Any] = {}
        for name, value in params.items():
            pair = np.ndim(value) == 1
            flat |= {f"{name}[{k}]": v for k, v in enumerate(value)} if pair else {name: value}
        theta = np.array([flat.pop(label) for label in LABELS], dtype=np.float64)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ParameterError(
            f"params needs two numbers for each of omega, alpha, beta and stay ({error!r})."
        ) from None
    if flat:
        raise ParameterError(f"MS-GARCH has no parameter {next(iter(flat))}.")
    omega, alpha, beta = theta[:6].reshape(2, 3).T
    rules = {
        "finite values of at least 0": np.isfinite(theta) & (theta >= 0),
        "omega > 0": omega > 0,
        "alpha + beta < 1": alpha + beta < 1,
        "stay < 1": theta[6:] < 1,
    }
    for rule, holds in rules.items():
        if not holds.all():
            raise ParameterError(f"MS-GARCH needs {rule} in both regimes.")
    return theta


def _random_start(rng: np.random.Generator) -> np.ndarray:
    """Draw a calm and a wild regime, each anywhere from fleeting to persistent."""
    log_variance = rng.uniform([-2.5, -0.5], [0, 2])
    memory, share = rng.uniform(0.5, 6, 2), _SHARE * rng.uniform(0.05, 0.7, 2) ** 2
    regimes = np.column_stack([log_variance - memory, memory, share])
    return np.append(regimes, rng.uniform(0.1, 2.4, 2) ** 2)


def _to_search(theta: np.ndarray) -> np.ndarray:
    omega, alpha, beta = theta[:6].reshape(2, 3).T
    persistence = alpha + beta
    regimes = np.column_stack(
        [np.log(omega), -np.log1p(-persistence), _SHARE * alpha / persistence]
    )
    return np.clip(np.append(regimes, -np.log1p(-theta[6:])), _BOUNDS.lb, _BOUNDS.ub)


def _from_search(x: np.ndarray) -> np.ndarray:
    theta = []
    for log_omega, memory, share in (x[:3].tolist(), x[3:6].tolist()):
        persistence, share = -math.expm1(-memory), share / _SHARE
        theta += [math.exp(log_omega), persistence * share, persistence * (1 - share)]
    return np.array([*theta, -math.expm1(-x[6]), -math.expm1(-x[7])])


def _objective(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    theta = _from_search(x)
    loglik, gradient, _, _ = run_filter(y, theta)
    t, g, chained = theta.tolist(), gradient.tolist(), []
    for i in (0, 3):
        persistence = t[i + 1] + t[i + 2]
        chained += [
            g[i] * t[i],
            (g[i + 1] * t[i + 1] + g[i + 2] * t[i + 2]) * (1 - persistence) / persistence,
            (g[i + 1] - g[i + 2]) * persistence / _SHARE,
        ]
    chained += [g[6] * (1 - t[6]), g[7] * (1 - t[7])]
    # Per observation, so that the first step is of a sensible length.
    return -loglik / len(y), np.array(chained) / -len(y)


def _climb(y: np.ndarray, start: np.ndarray, floor: float) -> _Maximum:
    options = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 1_000, "maxcor": 20}
    result = optimize.minimize(
        _objective, start, (y,), "L-BFGS-B", jac=True, bounds=_BOUNDS, options=options
    )
    theta = _from_search(result.x)
    loglik, _, variances, _ = run_filter(y, theta)
    if variances[:, 0].mean() > variances[:, 1].mean():
        theta = theta[_SWAP]
    # L-BFGS-B can report a failed line search at a maximum, so judge by the projected gradient.
    step = np.clip(result.x - result.jac, _BOUNDS.lb, _BOUNDS.ub) - result.x
    # A tiny variance alone is no spike: with ω near zero the recursion starts from one.
    spike = np.any((variances[:-1].min(axis=1) < floor) & (y[1:] ** 2 < floor))
    sound = bool(np.abs(step).max() < 1e-3 and not spike)
    return _Maximum(sound, loglik if math.isfinite(loglik) else -math.inf, theta.tolist())
