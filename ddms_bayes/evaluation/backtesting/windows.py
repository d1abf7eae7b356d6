"""One model's estimates and forecasts on single windows.

This is the only place where a backtest calls a model. The model gets copies of a window's rows,
so it can neither change the data nor look past the origin.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddms_bayes.errors import DDMSError, FitError
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.forecasters.covariates import MatchedCovariate
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Forecaster, Prediction, full_row
from ddms_bayes.support.interrupts import interruptible


class WindowError(Exception):
    """A model failed on one window. The backtest records the message, and goes on."""


class DayResult(NamedTuple):
    """What one model gave on one day. Checkpoints hold it as a list, so keep the fields' order.

    Early checkpoints lack the regimes, the log score, and the tail risk of sums among the values.
    """

    values: list[float] | None  # The forecast, as a `full_row`.
    estimates: dict[str, float]  # The parameters behind it, and their "loglik".
    failure: str | None  # What went wrong. Earlier estimates may still have given a forecast.
    log_score: float = math.nan  # The log predictive density of the target.
    regimes: dict[str, float] | None = None  # Their probabilities; empty if the model has none.


@dataclass(frozen=True, eq=False)
class ModelWindows:
    """A model, with the data and the schedule from which its windows are cut."""

    forecaster: Forecaster
    y: np.ndarray
    covariates: dict[str, MatchedCovariate]
    schedule: Schedule

    def estimate(self, day: int, previous: Estimate | None, *, search: bool) -> Estimate:
        """Fit a window from ``previous``, and globally if ``search``; or raise WindowError."""
        rows = self.schedule.window_rows(day)
        y = self.y[rows].copy()
        covariates = {name: data.values[rows].copy() for name, data in self.covariates.items()}
        seed = self.schedule.seed_of(day)

        with _as_window_error():
            estimate = self.forecaster.estimate(y, previous, search=search, seed=seed, **covariates)
            # In plain floats, it is the same as one that is read back from a checkpoint.
            return Estimate(
                params={str(name): float(value) for name, value in estimate.params.items()},
                loglik=float(estimate.loglik),
                maxima=[list(map(float, maximum)) for maximum in estimate.maxima],
            )

    def forecast(self, day: int, estimate: Estimate) -> DayResult:
        """Forecast from a day's window, and score the forecast's density; or raise WindowError."""
        schedule = self.schedule
        rows = schedule.window_rows(day)
        y = self.y[rows].copy()
        covariates = {
            name: data.for_forecast(rows, schedule.horizon)
            for name, data in self.covariates.items()
        }

        with _as_window_error():
            prediction = self.forecaster.predict(
                y, estimate, schedule.horizon, schedule.levels, **covariates
            )
            _check_prediction(prediction, len(schedule.levels))
            target = float(self.y[schedule.first + day])
            log_score = math.nan
            if prediction.log_density is not None and not math.isnan(target):
                log_score = float(prediction.log_density(target))
            estimates = estimate.params | {"loglik": estimate.loglik}
            regimes = _checked_regimes(prediction)
            return DayResult(full_row(prediction), estimates, None, log_score, regimes)

    def refit(
        self, day: int, previous: Estimate | None, *, search: bool
    ) -> tuple[Estimate, DayResult]:
        """Estimate, and forecast with that estimate; or raise WindowError."""
        estimate = self.estimate(day, previous, search=search)
        return estimate, self.forecast(day, estimate)

    def forecast_from_earlier(
        self, day: int, earlier: Estimate | None, failure: str | None = None
    ) -> DayResult:
        """Forecast with an earlier window's estimates, if there are any and they serve.

        ``failure`` is why the day has no estimates of its own, if it should have had some.
        """
        if earlier is None:
            return DayResult(values=None, estimates={}, failure=failure)
        try:
            result = self.forecast(day, earlier)
        except WindowError as error:
            return DayResult(values=None, estimates={}, failure=failure or str(error))
        return result._replace(failure=failure)


@contextmanager
def _as_window_error() -> Iterator[None]:
    """Turn whatever a model raises into a `WindowError`."""
    try:
        with interruptible():
            yield
    except (MemoryError, OSError, Warning):
        # These come from the machine or its settings, and must not be saved as the window's.
        raise
    except DDMSError as error:
        raise WindowError(str(error) or type(error).__name__) from error
    except Exception as error:
        raise WindowError(f"{type(error).__name__}: {error}") from error


def _checked_regimes(prediction: Prediction) -> dict[str, float]:
    """Return the regimes' probabilities under their names, or else under their numbers as text."""
    given = prediction.regime_probabilities
    if given is None:
        return {}
    pairs = given.items() if isinstance(given, Mapping) else enumerate(given)
    regimes = {str(regime): float(probability) for regime, probability in pairs}
    values = regimes.values()
    # The tolerance lets in probabilities that were rounded, or worked out in single precision.
    if not (math.isclose(sum(values), 1, abs_tol=1e-3) and min(values) >= 0):
        raise FitError("The regimes' probabilities must be at least 0, and sum to 1.")
    return regimes


def _check_prediction(prediction: Prediction, n_levels: int) -> None:
    risks = [prediction.value_at_risk, prediction.expected_shortfall]
    of_sums = [prediction.cumulative_value_at_risk, prediction.cumulative_expected_shortfall]
    risks += [risk for risk in of_sums if risk is not None]
    if any(len(risk) != n_levels for risk in risks):
        raise FitError("The forecast does not have one VaR and one shortfall for each level.")

    values = [prediction.mean, prediction.variance, prediction.cumulative_variance]
    for risk in risks:
        values.extend(risk)
    if not all(map(math.isfinite, values)) or prediction.variance <= 0:
        raise FitError("The forecast is not finite, or its variance is not positive.")
