"""What the rival models share: fitting from Python, and serving a backtest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ddms_bayes.data.series import as_series, require_estimable, warn_if_prices
from ddms_bayes.errors import ConvergenceWarning, DataError, FitError, notice, warn
from ddms_bayes.evaluation.forecasters.covariates import covariates_of
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Prediction, full_columns, full_row
from ddms_bayes.evaluation.rivals.outlook import Outlook
from ddms_bayes.evaluation.scoring.coverage import check_levels
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import MAX_HORIZON
from ddms_bayes.support.options import check_integer


class Rival(ABC):
    """A model of returns with zero mean. It skips missing periods; ``data`` is its covariates."""

    _fewest: ClassVar[int]

    @property
    def name(self) -> str:
        """Its name in a backtest, such as ``"gjr"``; errors other than its default are added."""
        name, usual = type(self).__name__.lower(), getattr(type(self), "dist", None)
        dist = getattr(self, "dist", None)
        return name if dist == usual else f"{name}-{dist}"

    @abstractmethod
    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, search: bool, seed: int, **data: np.ndarray
    ) -> tuple[Estimate, str | None]:
        """Return the best estimate found, and what is wrong with it, if anything."""

    @abstractmethod
    def _outlook(self, y: np.ndarray, params: Mapping[str, float], **data: np.ndarray) -> Outlook:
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
        given, y = y, as_series(y)
        require_estimable(y.to_numpy(), self._fewest)
        warn_if_prices(y)
        seed = check_integer("seed", seed, 0)
        data = {name: c.values for name, c in covariates_of(self, given).items()}
        # The optimisers' matrices are tiny, and BLAS threads only spin on them.
        with threadpool_limits(1):
            estimate, fault = self._maximise(y.to_numpy(), None, True, seed, **data)
        if fault:
            warn(f"{fault} Do not rely on these estimates.", ConvergenceWarning)
        return RivalFit(self, y, pd.Series(estimate.params), estimate.loglik, not fault, data)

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
        require_estimable(y, self._fewest)
        estimate, fault = self._maximise(y, previous, search, seed, **data)
        if fault:
            raise FitError(fault)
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
        return self._outlook(y, estimate.params, **data).predictions([horizon], levels)[0]


@dataclass(frozen=True, eq=False)
class RivalFit:
    """A fitted GARCH, GJR, MS-GARCH or HAR model, in the units of ``y``."""

    model: Rival
    y: pd.Series = field(repr=False)
    params: pd.Series
    loglik: float
    converged: bool
    _data: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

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
        steps = range(1, check_integer("horizon", horizon, 1, MAX_HORIZON) + 1)
        levels = check_levels(levels)
        outlook = self.model._outlook(self.y.to_numpy(), self.params.to_dict(), **self._data)
        rows = [full_row(prediction) for prediction in outlook.predictions(steps, levels)]
        table = pd.DataFrame(rows, pd.Index(steps, name="horizon"), full_columns(levels))
        exact = full_columns([]) if outlook.exact_variances else ["mean"]
        table.attrs["simulated"] = simulated = [c for c in table if horizon > 1 and c not in exact]
        if simulated:
            notice(f"Simulated past one step, with a fixed seed: {', '.join(simulated)}.")
        return table
