"""What a backtest needs of a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from ddms_bayes.support.plumbing import HidesOnClass, hides


@dataclass(frozen=True)
class Estimate:
    """A model's estimates on one window, in the units of the data.

    Attributes
    ----------
    params : dict
        Values by label, such as ``"mu[0]"``.
    loglik : float
        The maximised log-likelihood.
    maxima : list of list of float
        The best distinct local maxima, from which the next window starts. After a global search
        a backtest joins the lists of the latest searches, so a model should start from them all.
    """

    params: dict[str, float]
    loglik: float
    maxima: list[list[float]] = field(default_factory=list)


@hides("row", "columns")
@dataclass(frozen=True)
class Prediction(metaclass=HidesOnClass):
    """The distribution of the single observation ``horizon`` steps after a window.

    Attributes
    ----------
    mean, variance : float
        Its moments.
    cumulative_variance : float
        The variance of the sum of the observations 1 to ``horizon`` steps ahead.
    value_at_risk, expected_shortfall : list of float
        One for each level asked for, as losses: minus the quantile, and minus the mean below it.
    cumulative_value_at_risk, cumulative_expected_shortfall : list of float, optional
        The same for the sum of the observations. At one step a backtest fills them in.
    log_density : callable, optional
        Gives the log density of a value of the observation. A backtest calls it on the target.
    regime_probabilities : list of float, or dict, optional
        The probability that the observation is in regime 0, 1, ... If they are given by name, a
        backtest numbers the names in the order of its first forecast.
    """

    mean: float
    variance: float
    cumulative_variance: float
    value_at_risk: list[float]
    expected_shortfall: list[float]
    _: KW_ONLY
    cumulative_value_at_risk: list[float] | None = None
    cumulative_expected_shortfall: list[float] | None = None
    log_density: Callable[[float], float] | None = field(default=None, repr=False, compare=False)
    regime_probabilities: Sequence[float] | Mapping[str, float] | None = None

    def row(self) -> list[float]:
        """Return the values in the order of `columns`."""
        moments = [self.mean, self.variance, self.cumulative_variance]
        values = [*moments, *self.value_at_risk, *self.expected_shortfall]
        return [float(value) for value in values]

    @staticmethod
    def columns(levels: Sequence[float]) -> list[str]:
        """Return the names of the values in a table."""
        risks = [f"{measure}_{level:g}" for measure in ("VaR", "ES") for level in levels]
        return ["mean", "variance", "cumulative_variance", *risks]


def full_row(prediction: Prediction) -> list[float]:
    """Return its row and then the tail risk of the sum, which is NaN if it was not given."""
    values = prediction.row()
    missing = [np.nan] * len(prediction.value_at_risk)
    for risks in (prediction.cumulative_value_at_risk, prediction.cumulative_expected_shortfall):
        values += missing if risks is None else map(float, risks)
    return values


def full_columns(levels: Sequence[float]) -> list[str]:
    """Return the names of the values in `full_row`."""
    columns = Prediction.columns(levels)
    return columns + [f"cumulative_{name}" for name in columns if name.startswith(("VaR", "ES"))]


@runtime_checkable
class Forecaster(Protocol):
    """A model that can be backtested. It sees one window at a time, and keeps no state.

    A model that needs more than returns also has ``dated_covariates()``, which gives a `Covariate`
    by name. Both methods then get a keyword argument of each name: an array with a row for each of
    the window's ``y``. For a lagged covariate, `predict` gets the row after those too, and with
    ``known_ahead`` all those up to the target.
    """

    def estimate(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int
    ) -> Estimate:
        """Fit to ``y`` from ``previous``, and globally too if ``search``; or raise FitError."""

    def predict(
        self, y: np.ndarray, estimate: Estimate, horizon: int, levels: Sequence[float]
    ) -> Prediction:
        """Forecast from the end of ``y``; ``estimate`` may come from an earlier window."""
