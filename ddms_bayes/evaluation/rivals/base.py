"""What the rival models share: fitting from Python, and serving a backtest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ddms_bayes.data.series import as_series, require_estimable, warn_if_prices
from ddms_bayes.errors import ConvergenceWarning, DataError, FitError, notice, warn
from ddms_bayes.evaluation.forecasters.covariates import matched_covariates
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Prediction, full_columns, full_row
from ddms_bayes.evaluation.rivals.process import RivalProcess
from ddms_bayes.evaluation.scoring.losses import check_levels
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import check_horizon
from ddms_bayes.support.options import check_integer

# A model's covariates by name, each with a row for each of y.
type Rows = Mapping[str, np.ndarray]


class Rival(ABC):
    """A model of returns with zero mean, which skips missing periods.

    A subclass gives `_maximise` and `_process`. This class makes a `Forecaster` of them, and adds
    `fit`.
    """

    _min_observations: ClassVar[int]

    @property
    def name(self) -> str:
        """Its name in a backtest, such as ``"gjr"``; errors other than its default are added."""
        name = type(self).__name__.lower()
        dist = getattr(self, "dist", None)
        default_dist = getattr(type(self), "dist", None)
        return name if dist == default_dist else f"{name}-{dist}"

    @abstractmethod
    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int, data: Rows
    ) -> tuple[Estimate, str | None]:
        """Search from ``previous``, and globally too if ``search``.

        Return the best estimate, and what is wrong with it, if anything.
        """

    @abstractmethod
    def _process(self, y: np.ndarray, params: Mapping[str, float], data: Rows) -> RivalProcess:
        """Return the process as it stands after ``y``."""

    @interruptible()
    def fit(self, y: SeriesLike, seed: int = 0) -> "RivalFit":
        """Estimate the model by maximum likelihood.

        Parameters
        ----------
        y : Series or array_like
            Returns, in any units.
        seed : int
            Of the random starts, if the model has any.

        Returns
        -------
        RivalFit
        """
        series = as_series(y)
        returns = series.to_numpy()
        require_estimable(returns, self._min_observations)
        warn_if_prices(series)
        seed = check_integer("seed", seed, 0)
        data = {name: covariate.values for name, covariate in matched_covariates(self, y).items()}

        # The optimisers' matrices are tiny, and BLAS threads only spin on them.
        with threadpool_limits(1):
            estimate, failure = self._maximise(returns, None, search=True, seed=seed, data=data)
        if failure:
            warn(f"{failure} Do not rely on these estimates.", ConvergenceWarning)

        return RivalFit(
            model=self,
            y=series,
            params=pd.Series(estimate.params),
            loglik=estimate.loglik,
            converged=not failure,
            _data=data,
        )

    def estimate(
        self,
        y: np.ndarray,
        previous: Estimate | None,
        *,
        search: bool,
        seed: int,
        **data: np.ndarray,
    ) -> Estimate:
        """Fit one window of a backtest."""
        require_estimable(y, self._min_observations)
        estimate, failure = self._maximise(y, previous, search=search, seed=seed, data=data)
        if failure:
            raise FitError(failure)
        return estimate

    def predict(
        self,
        y: np.ndarray,
        estimate: Estimate,
        horizon: int,
        levels: Sequence[float],
        **data: np.ndarray,
    ) -> Prediction:
        """Forecast from the end of one window of a backtest."""
        if np.isnan(y).all():
            raise DataError("Every observation in the window is missing.")
        process = self._process(y, estimate.params, data)
        return process.predictions([horizon], levels)[0]


@dataclass(frozen=True, eq=False)
class RivalFit:
    """A fitted GARCH, GJR, MS-GARCH or HAR model, in the units of ``y``."""

    model: Rival
    y: pd.Series = field(repr=False)
    params: pd.Series
    loglik: float
    converged: bool
    _data: Rows = field(default_factory=dict, repr=False)

    @interruptible()
    def forecast(self, horizon: int = 1, *, levels: Sequence[float] = ()) -> pd.DataFrame:
        """Forecast 1 to ``horizon`` steps ahead.

        Returns
        -------
        DataFrame
            By step: mean, variance, cumulative variance, and the Value-at-Risk and expected
            shortfall at each of the tail probabilities ``levels``: of that step's return, and
            (``cumulative_VaR_0.01``) of the sum up to it. Past one step, tail risk and HAR's
            variances are simulated from seeded paths; ``attrs["simulated"]`` lists those columns.
        """
        horizon = check_horizon(horizon)
        levels = check_levels(levels)

        steps = range(1, horizon + 1)
        process = self.model._process(self.y.to_numpy(), self.params.to_dict(), self._data)
        table = pd.DataFrame(
            [full_row(prediction) for prediction in process.predictions(steps, levels)],
            index=pd.Index(steps, name="horizon"),
            columns=full_columns(levels),
        )

        simulated = []
        if horizon > 1:
            exact = ["mean"]
            if process.exact_variances:
                exact += ["variance", "cumulative_variance"]
            simulated = [column for column in table if column not in exact]
        table.attrs["simulated"] = simulated
        if simulated:
            notice(f"Simulated past one step, with a fixed seed: {', '.join(simulated)}.")
        return table
