"""What the rival models share: fitting from Python, and serving a backtest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ddms_bayes.data.series import as_series, require_estimable, warn_if_prices
from ddms_bayes.errors import ConvergenceWarning, DataError, FitError, warn
from ddms_bayes.evaluation.coverage import check_levels
from ddms_bayes.evaluation.forecaster import Estimate, Prediction
from ddms_bayes.evaluation.rivals.outlook import Outlook
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import MAX_HORIZON
from ddms_bayes.support.options import check_integer


class Rival(ABC):
    """A GARCH-type model with zero mean and normal errors. It skips missing periods."""

    _fewest: ClassVar[int]

    @abstractmethod
    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, search: bool, seed: int
    ) -> tuple[Estimate, str | None]:
        """Return the best estimate found, and what is wrong with it, if anything."""

    @abstractmethod
    def _outlook(self, y: np.ndarray, params: Mapping[str, float]) -> Outlook:
        """Return the process as it stands after ``y``."""

    @interruptible()
    def fit(self, y: Any, seed: int = 0) -> "RivalFit":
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
        y = as_series(y)
        require_estimable(y.to_numpy(), self._fewest)
        warn_if_prices(y)
        seed = check_integer("seed", seed, 0)
        # The optimisers' matrices are tiny, and BLAS threads only spin on them.
        with threadpool_limits(1):
            estimate, fault = self._maximise(y.dropna().to_numpy(), None, True, seed)
        if fault:
            warn(f"{fault} Do not rely on these estimates.", ConvergenceWarning)
        return RivalFit(self, y, pd.Series(estimate.params), estimate.loglik, not fault)

    def estimate(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int
    ) -> Estimate:
        """Fit one window of a backtest."""
        require_estimable(y, self._fewest)
        estimate, fault = self._maximise(y[~np.isnan(y)], previous, search, seed)
        if fault:
            raise FitError(fault)
        return estimate

    def predict(
        self, y: np.ndarray, estimate: Estimate, horizon: int, levels: Sequence[float]
    ) -> Prediction:
        """Forecast from the end of one window of a backtest."""
        if np.isnan(y).all():
            raise DataError("Every observation in the window is missing.")
        return self._outlook(y[~np.isnan(y)], estimate.params).predictions([horizon], levels)[0]


@dataclass(frozen=True, eq=False)
class RivalFit:
    """A fitted GARCH, GJR or MS-GARCH model, in the units of ``y``."""

    model: Rival
    y: pd.Series = field(repr=False)
    params: pd.Series
    loglik: float
    converged: bool

    @interruptible()
    def forecast(self, horizon: int = 1, *, levels: Sequence[float] = ()) -> pd.DataFrame:
        """Forecast 1 to ``horizon`` steps ahead.

        Returns
        -------
        DataFrame
            By step: mean, variance, cumulative variance, and the Value-at-Risk and expected
            shortfall at each of the tail probabilities ``levels``. Variances are exact. Past one
            step, tail risk comes from 20,000 seeded paths.
        """
        steps = range(1, check_integer("horizon", horizon, 1, MAX_HORIZON) + 1)
        levels = check_levels(levels)
        outlook = self.model._outlook(self.y.dropna().to_numpy(), self.params.to_dict())
        rows = [prediction.row() for prediction in outlook.predictions(steps, levels)]
        return pd.DataFrame(rows, pd.Index(steps, name="horizon"), Prediction.columns(levels))
