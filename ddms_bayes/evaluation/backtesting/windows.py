"""The tasks of a backtest: one global search, or one block of refits and forecasts.

A model is given no data past a day's origin, and a task's result depends on nothing but its fields.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ddms_bayes.errors import DDMSError, FitError
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.forecasters.covariates import Covariates, window_rows
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Forecaster, Prediction, full_row
from ddms_bayes.support.interrupts import interruptible


class Day(NamedTuple):
    """A forecast's values, the estimates behind them, what went wrong, and its log score.

    Checkpoints hold these as lists. Early ones have no log score, and no cumulative tail risk.
    """

    values: list[float] | None
    estimates: dict[str, float]
    failure: str | None
    log_score: float = math.nan


@dataclass(frozen=True, eq=False)
class Task:
    """A model, and some consecutive days of a backtest.

    ``y`` and ``covariates`` end at the last day's origin. ``targets`` has an observation a day,
    which only a finished forecast's density is shown.
    """

    name: str
    model: Forecaster
    y: np.ndarray
    schedule: Schedule
    days: range
    covariates: Covariates
    targets: np.ndarray

    @property
    def key(self) -> tuple[str, str, int]:
        """Its place in a journal."""
        return type(self).__name__.lower(), self.name, self.days[0]

    def estimate(self, day: int, previous: Estimate | None, search: bool) -> Estimate:
        """Fit a day's window."""
        sample, seed = self.schedule.sample(self.y, day), self.schedule.seed_of(day)
        rows = window_rows(self.covariates, self.schedule.origin(day), len(sample), ahead=False)
        found = self.model.estimate(sample, previous, search=search, seed=seed, **rows)
        # Plain floats, so that estimates read back from a checkpoint are the same as fresh ones.
        params = {str(name): float(value) for name, value in found.params.items()}
        return Estimate(params, float(found.loglik), [list(map(float, m)) for m in found.maxima])

    def forecast(self, day: int, estimate: Estimate) -> Day:
        """Forecast from a day's window."""
        schedule = self.schedule
        sample = schedule.sample(self.y, day)
        rows = window_rows(self.covariates, schedule.origin(day), len(sample), ahead=True)
        prediction = self.model.predict(sample, estimate, schedule.horizon, schedule.levels, **rows)
        _check(prediction, len(schedule.levels))
        target, score = float(self.targets[day - self.days[0]]), math.nan
        if prediction.log_density is not None and not math.isnan(target):
            score = float(prediction.log_density(target))
        return Day(full_row(prediction), estimate.params | {"loglik": estimate.loglik}, None, score)

    def fall_back(self, day: int, estimate: Estimate | None, failure: str | None) -> Day:
        """Forecast with an earlier window's estimates, if there are any and they serve."""
        if estimate is None:
            return Day(None, {}, failure)
        made, cause = _attempt(self.forecast, day, estimate)
        return made._replace(failure=failure) if made else Day(None, {}, failure or cause)


@dataclass(frozen=True, eq=False)
class Search(Task):
    """A global search on the first day of a block. It starts from no earlier result."""

    def run(self) -> tuple[Any, dict[str, Any]]:
        """Return the key and the record."""
        estimate, failure = _attempt(self.estimate, self.days[0], None, True)
        return self.key, {"estimate": estimate and vars(estimate), "failure": failure}


@dataclass(frozen=True, eq=False)
class Block(Task):
    """The days from one global search to the next.

    ``searches`` has the records of the latest searches, starting with this block's own.
    """

    searches: list[dict[str, Any]]

    def run(self) -> tuple[Any, dict[str, Any]]:
        """Return the key, and a record of the days and of the last good estimates."""
        found = [Estimate(**search["estimate"]) for search in self.searches if search["estimate"]]
        maxima = [maximum for estimate in found for maximum in estimate.maxima]
        start = Estimate(found[0].params, found[0].loglik, maxima) if found else None
        good: Estimate | None = None
        days, failure = [], None
        for day in self.days:
            if day % self.schedule.refit_every:
                days.append(self.fall_back(day, good, None))
                continue
            if day == self.days[0]:
                fitted, failure = self._open(start)
            else:
                fitted, failure = self._refit(day, good or start, rescue=failure is None)
            if fitted:
                good = fitted[0]
            days.append(fitted[1] if fitted else self.fall_back(day, good, failure))
        return self.key, {"days": days, "last": good and vars(good)}

    def _open(self, start: Estimate | None) -> tuple[Any, str | None]:
        """Take the better of the day's own search and a refit from all the latest maxima."""
        day, own = self.days[0], self.searches[0]
        outcomes: list[tuple[Any, str | None]] = [(None, own["failure"])]
        if own["estimate"]:
            searched = Estimate(**own["estimate"])
            outcomes = [_attempt(lambda: (searched, self.forecast(day, searched)))]
        if start and vars(start) != own["estimate"]:
            outcomes.insert(0, _attempt(self._fit_and_forecast, day, start, False))
        fitted = [outcome for outcome, _ in outcomes if outcome]
        if not fitted:
            return None, outcomes[-1][1]
        return max(fitted, key=lambda outcome: outcome[0].loglik), None

    def _refit(self, day: int, previous: Estimate | None, rescue: bool) -> tuple[Any, str | None]:
        fitted, failure = _attempt(self._fit_and_forecast, day, previous, previous is None)
        # Only the first failure in a row gets a search, which costs as much as many refits.
        if failure and rescue:
            return _attempt(self._fit_and_forecast, day, previous, True)
        return fitted, failure

    def _fit_and_forecast(
        self, day: int, previous: Estimate | None, search: bool
    ) -> tuple[Estimate, Day]:
        estimate = self.estimate(day, previous, search)
        return estimate, self.forecast(day, estimate)


def _check(prediction: Prediction, levels: int) -> None:
    sums = prediction.cumulative_value_at_risk, prediction.cumulative_expected_shortfall
    risks = [prediction.value_at_risk, prediction.expected_shortfall]
    risks += [risk for risk in sums if risk is not None]
    if any(len(risk) != levels for risk in risks):
        raise FitError("The forecast does not have one VaR and one shortfall for each level.")
    moments = [prediction.mean, prediction.variance, prediction.cumulative_variance]
    if not (all(map(math.isfinite, chain(moments, *risks))) and prediction.variance > 0):
        raise FitError("The forecast is not finite, or its variance is not positive.")


def _attempt[T](function: Callable[..., T], *arguments: Any) -> tuple[T | None, str | None]:
    """Return a call's result, or the cause of its failure."""
    try:
        with interruptible():
            return function(*arguments), None
    except (MemoryError, OSError, Warning):
        # These come from the machine or its settings, and must not be saved as the window's.
        raise
    except DDMSError as error:
        return None, str(error) or type(error).__name__
    except Exception as error:
        return None, f"{type(error).__name__}: {error}"
