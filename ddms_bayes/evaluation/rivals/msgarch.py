"""The two-regime MS-GARCH of Haas, Mittnik and Paolella (2004)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddms_bayes.data.series import as_series
from ddms_bayes.errors import ParameterError
from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.rivals.base import Rival, Rows
from ddms_bayes.evaluation.rivals.msgarch_likelihood import (
    ALPHA,
    BETA,
    LABELS,
    OMEGA,
    STAY,
    distinct_maxima,
    random_point,
    run_filter,
    to_point,
)
from ddms_bayes.evaluation.rivals.process import RivalProcess, SwitchingGJRProcess
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_integer

# How many maxima a window hands on to the next. Each costs that one a local search.
_MAXIMA_KEPT = 4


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
    _min_observations = 40

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", check_integer("starts", self.starts, 1, 100_000))

    def loglik(self, y: SeriesLike, params: Mapping[str, ArrayLike] | pd.Series) -> float:
        """Return the log-likelihood, which as in R's MSGARCH leaves out the first observation.

        Parameters
        ----------
        y : Series or array_like
            Returns.
        params : dict or Series
            A pair for each of ``omega``, ``alpha``, ``beta`` and ``stay``, or a fit's ``params``.
        """
        returns = as_series(y).dropna().to_numpy(copy=True)
        loglik, _, _, _ = run_filter(returns, _checked_theta(params))
        return loglik

    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int, data: Rows
    ) -> tuple[Estimate, str | None]:
        # The search takes data with a mean square of one. Of the parameters, only ω has units.
        y = y[~np.isnan(y)]
        mean_square = float(np.mean(y**2))
        units = np.ones(len(LABELS))
        units[OMEGA] = mean_square

        starts = []
        if previous is not None:
            starts += [to_point(theta / units) for theta in previous.maxima]
        if search or not starts:
            rng = np.random.default_rng(seed)
            starts += [random_point(rng) for _ in range(self.starts)]
        maxima = distinct_maxima(y / np.sqrt(mean_square), starts)[:_MAXIMA_KEPT]

        best = maxima[0]
        thetas = [np.multiply(maximum.theta, units).tolist() for maximum in maxima]
        estimate = Estimate(
            params=dict(zip(LABELS, thetas[0], strict=True)),
            loglik=best.loglik - (len(y) - 1) / 2 * math.log(mean_square),
            maxima=thetas,
        )
        if best.regular:
            return estimate, None
        return estimate, "No MS-GARCH search ended at a maximum with both variances clear of zero."

    def _process(self, y: np.ndarray, params: Mapping[str, float], data: Rows) -> RivalProcess:
        theta = _checked_theta(params)
        _, _, variances, calm_probability = run_filter(y[~np.isnan(y)], theta)
        stay0, stay1 = theta[STAY]
        return SwitchingGJRProcess(
            omega=theta[OMEGA],
            alpha=theta[ALPHA],
            gamma=np.zeros(2),
            beta=theta[BETA],
            transition=np.array([[stay0, 1 - stay0], [1 - stay1, stay1]]),
            variances=variances[-1],
            probabilities=np.array([calm_probability, 1 - calm_probability]),
        )


def _checked_theta(params: Mapping[str, ArrayLike] | pd.Series) -> np.ndarray:
    """Return the parameter vector, from pairs by name or from single values by label."""
    try:
        by_label: dict[str, object] = {}
        for name, value in params.items():
            if np.ndim(value) == 1 and isinstance(value, Iterable):
                by_label |= {f"{name}[{regime}]": entry for regime, entry in enumerate(value)}
            else:
                by_label[name] = value
        theta = np.array([by_label[label] for label in LABELS], dtype=np.float64)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ParameterError(
            f"params needs two numbers for each of omega, alpha, beta and stay ({error!r})."
        ) from None

    for label in by_label:
        if label not in LABELS:
            raise ParameterError(f"MS-GARCH has no parameter {label}.")
    rules = {
        "finite values of at least 0": np.isfinite(theta) & (theta >= 0),
        "omega > 0": theta[OMEGA] > 0,
        "alpha + beta < 1": theta[ALPHA] + theta[BETA] < 1,
        "stay < 1": theta[STAY] < 1,
    }
    for rule, holds in rules.items():
        if not holds.all():
            raise ParameterError(f"MS-GARCH needs {rule} in both regimes.")
    return theta
