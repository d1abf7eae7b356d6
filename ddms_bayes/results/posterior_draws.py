"""What a set of parameter vectors implies about a series, with credible bands."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ddms_bayes.pymc_model.tables import Tables, state_tables
from ddms_bayes.results.filtered import KINDS, Filtered, Kind
from ddms_bayes.results.forecast import LEVELS, Outlook, forecast_table
from ddms_bayes.results.point import REGIMES
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.options import check_choice, check_fraction, check_integer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def spread_rows(count: int, wanted: int) -> np.ndarray:
    """Return up to ``wanted`` evenly spaced rows out of ``count``."""
    wanted = min(check_integer("draws", wanted, 1), count)
    return np.arange(wanted) * count // wanted


def central_tails(level: float) -> np.ndarray:
    """Return the quantiles between which a central interval of this probability lies."""
    return 0.5 + check_fraction("level", level) * np.array([-0.5, 0.5])


class Draws:
    """A model, a series and equally likely parameter vectors, a row each."""

    def __init__(self, y: pd.Series, spec: Spec, vectors: np.ndarray) -> None:
        self._y, self.spec, self._vectors = y, spec, vectors
        self._latest: tuple[tuple[str, int], np.ndarray] | None = None
        self._last: np.ndarray | None = None

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self._y.copy(deep=False)

    @cached_property
    def _tables(self) -> Tables:
        return state_tables(self.spec, self._vectors)

    def _regime_one(self, kind: Kind, draws: int) -> np.ndarray:
        """P(regime 1) by draw and period. Means and bands share the latest such table."""
        check_choice("kind", kind, KINDS)
        rows, values = spread_rows(len(self._vectors), draws), self._y.to_numpy()
        if self._latest is None or self._latest[0] != (kind, len(rows)):
            table = np.empty((len(rows), len(values)))
            for i, row in enumerate(rows):
                table[i] = Filtered(self._tables, values, row).regimes(kind)[:, 1]
            self._latest = (kind, len(rows)), table
        return self._latest[1]

    def probabilities(self, kind: Kind = "smoothed", *, draws: int = 1000) -> pd.DataFrame:
        """Return the probability of each regime in each period, averaged over the posterior.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
            The states are given y before the period, y up to it, or all y. The parameters are
            given all y in each case.
        draws : int
            How many evenly spaced draws to use, at most.

        Returns
        -------
        DataFrame
            With y's index, and columns 0 and 1.
        """
        one = self._regime_one(kind, draws).mean(axis=0)
        return pd.DataFrame(np.column_stack([1 - one, one]), self._y.index, REGIMES)

    def probability_bands(
        self, kind: Kind = "smoothed", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `probabilities`; ``bands["lower"]`` has that table's shape."""
        tails = central_tails(level)
        low, high = np.quantile(self._regime_one(kind, draws), tails, axis=0)
        ends = np.column_stack([1 - high, low]), np.column_stack([1 - low, high])
        return _bands(ends, self._y.index)

    def stay_probabilities(self) -> pd.DataFrame:
        """Return the posterior mean of the probability of staying in each regime, by duration."""
        return pd.DataFrame(np.exp(self._tables.log_stay).mean(axis=0).T, self._durations, REGIMES)

    def stay_bands(self, level: float = 0.9) -> pd.DataFrame:
        """Return credible bands for `stay_probabilities`, under "lower" and "upper"."""
        ends = np.quantile(np.exp(self._tables.log_stay), central_tails(level), axis=0)
        return _bands(ends.mT, self._durations)

    @property
    def _durations(self) -> pd.Index:
        return pd.RangeIndex(1, self.spec.tau + 1, name="duration")

    @property
    def outlook(self) -> Outlook:
        """Every draw with its filtered state at the end of the series, for forecasts to mix."""
        if self._last is None:
            values, rows = self._y.to_numpy(), range(len(self._vectors))
            self._last = np.array([Filtered(self._tables, values, row).last for row in rows])
        return Outlook(self._tables, self._last)

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Sequence[float] = LEVELS,
        dates: Any = None,
        band: float | None = 0.9,
    ) -> pd.DataFrame:
        """Forecast from the posterior predictive distribution: the mixture over every draw.

        Parameters
        ----------
        horizon : int
        levels : sequence of float
            The tail probabilities of the Value-at-Risk and the expected shortfall.
        dates : sequence of dates, or a pandas frequency or offset, optional
            The calendar of the targets. By default it is inferred from the series' own dates.
        band : float or None
            The probability of the credible bands.

        Returns
        -------
        DataFrame
            A fit's columns, and for the moments and the regime probabilities, bands such as
            ``variance_lower`` and ``variance_upper``.
        """
        return forecast_table([self.outlook], [1.0], horizon, levels, self._y.index, dates, band)

    def plot(self, kind: Kind = "smoothed", level: float = 0.9) -> "Figure":
        """Draw the series over the probability of regime 1, with its credible band."""
        from ddms_bayes.plots.regimes import plot_regimes

        bands = self.probability_bands(kind, level)
        return plot_regimes(
            self._y, self.probabilities(kind), kind, (bands["lower"], bands["upper"])
        )

    def plot_stay(self, level: float = 0.9) -> "Figure":
        """Draw each regime's stay probability against its duration, with credible bands."""
        from ddms_bayes.plots.regimes import plot_stay

        bands = self.stay_bands(level)
        return plot_stay(self.stay_probabilities(), (bands["lower"], bands["upper"]))

    def plot_forecast(self, horizon: int = 10, level: float = 0.9) -> "Figure":
        """Draw the forecasts of the variance and of regime 1, with credible bands."""
        from ddms_bayes.plots.posterior import plot_forecast

        return plot_forecast(self.forecast(horizon, levels=(), band=level), level)


def _bands(ends: Sequence[np.ndarray] | np.ndarray, index: pd.Index) -> pd.DataFrame:
    columns = pd.MultiIndex.from_product([["lower", "upper"], REGIMES], names=["end", "regime"])
    return pd.DataFrame(np.hstack(list(ends)), index, columns)
