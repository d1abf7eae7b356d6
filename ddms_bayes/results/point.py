"""What one parameter vector implies about a series' regimes, volatility and future."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ddms_bayes.pymc_model.tables import Tables, state_tables
from ddms_bayes.results.filtered import Filtered, Kind
from ddms_bayes.results.forecast import LEVELS, Outlook, forecast_table
from ddms_bayes.specification.spec import Spec, layout_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REGIMES = pd.RangeIndex(2, name="regime")


class PointResult:
    """A model, a series and one value of each parameter."""

    def __init__(self, y: pd.Series, spec: Spec, vector: np.ndarray) -> None:
        self._y, self.spec, self._vector = y, spec, vector

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self._y.copy(deep=False)

    @property
    def params(self) -> pd.Series:
        """The parameters, labelled ``"omega[0]"``, ..., ``"lam"``."""
        return pd.Series(self._vector, layout_of(self.spec).labels, name="params", copy=True)

    @cached_property
    def _tables(self) -> Tables:
        return state_tables(self.spec, self._vector)

    @cached_property
    def _filtered(self) -> Filtered:
        return Filtered(self._tables, self._y.to_numpy())

    def probabilities(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return the probability of each regime in each period.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
            Given y before the period, y up to it, or all y.

        Returns
        -------
        DataFrame
            With y's index, and columns 0 and 1.
        """
        return pd.DataFrame(self._filtered.regimes(kind), self._y.index, REGIMES)

    def regimes(self) -> pd.Series:
        """Return the most likely path of regimes, given all y."""
        return pd.Series(self._filtered.most_likely_regimes(), self._y.index, name="regime")

    def volatility(self, kind: Kind = "predicted") -> pd.Series:
        """Return the conditional standard deviation of y; by default, given the past alone."""
        variance = self._filtered.moments(kind)[1]
        return pd.Series(np.sqrt(variance), self._y.index, name="volatility")

    def residuals(self) -> pd.Series:
        """Return y less its mean, over its standard deviation, both given the past."""
        mean, variance = self._filtered.moments("predicted")
        return ((self._y - mean) / np.sqrt(variance)).rename("residual")

    def expected_duration(self) -> pd.Series:
        """Return the expected length of a spell in each regime, in periods."""
        with np.errstate(over="ignore"):
            length = np.exp(logsumexp(self._tables.log_visits()[0], axis=1))
        return pd.Series(length, REGIMES, name="expected_duration")

    def stay_probabilities(self) -> pd.DataFrame:
        """Return the probability of staying in each regime, by duration."""
        return self._by_duration(np.exp(self._tables.log_stay[0]))

    def standard_deviations(self) -> pd.DataFrame:
        """Return the standard deviation in each regime, by duration."""
        return self._by_duration(self._tables.sd[0])

    def _by_duration(self, table: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(table.T, pd.RangeIndex(1, self.spec.tau + 1, name="duration"), REGIMES)

    def forecast(
        self, horizon: int = 10, *, levels: Sequence[float] = LEVELS, dates: Any = None
    ) -> pd.DataFrame:
        """Forecast from the end of the series.

        Parameters
        ----------
        horizon : int
        levels : sequence of float
            The tail probabilities of the Value-at-Risk and the expected shortfall.
        dates : sequence of dates, or a pandas frequency or offset, optional
            The calendar of the targets. By default it is inferred from the series' own dates.

        Returns
        -------
        DataFrame
            Indexed 1 to ``horizon``. The ``mean`` and ``variance`` of that period's y; the
            ``cumulative_variance`` of the sum up to it; ``regime_0`` and ``regime_1``;
            ``VaR_0.01``, ``ES_0.01``, ... as losses; the ``origin`` and the ``target``.
        """
        outlook = Outlook(self._tables, self._filtered.last[None])
        return forecast_table([outlook], [1.0], horizon, levels, self._y.index, dates)

    def plot(self, kind: Kind = "smoothed") -> "Figure":
        """Draw the series over the probability of regime 1."""
        from ddms_bayes.plots.regimes import plot_regimes

        return plot_regimes(self._y, self.probabilities(kind), kind)

    def plot_stay(self) -> "Figure":
        """Draw each regime's stay probability against its duration."""
        from ddms_bayes.plots.regimes import plot_stay

        return plot_stay(self.stay_probabilities())
