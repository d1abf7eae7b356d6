"""Credible bands of the series: how far its moments and forecasts vary among the draws."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from ddms_bayes.prediction.filtered import Filtered
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.prediction.labels import ranks_for_names
from ddms_bayes.prediction.result import ForecastOptions, Result
from ddms_bayes.prediction.spell_tables import in_units, stacked_statistics, statistics_table
from ddms_bayes.regimes.bands import RegimeDraws, as_bands, central
from ddms_bayes.regimes.filtered import Kind
from ddms_bayes.regimes.result import At
from ddms_bayes.support.aliases import Calendar, TableLike
from ddms_bayes.support.options import Seed, central_tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.regimes import Overlay


class Draws(RegimeDraws[Filtered], Result):
    """A result whose vectors are draws from a posterior, so that their quantiles are bands."""

    def fitted_mean_bands(
        self, kind: Kind = "predicted", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `fitted_mean`, under "lower" and "upper"."""
        means, _ = self._moments_by_draw(kind, draws)
        return as_bands(central(means, level), self._conditional)

    def volatility_bands(
        self, kind: Kind = "predicted", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `volatility`, under "lower" and "upper"."""
        _, variances = self._moments_by_draw(kind, draws)
        return as_bands(central(np.sqrt(variances), level), self._conditional)

    def residual_bands(self, level: float = 0.9, *, draws: int = 1000) -> pd.DataFrame:
        """Return credible bands for `residuals`, under "lower" and "upper"."""
        means, variances = self._moments_by_draw("predicted", draws)
        residuals = (self._y.to_numpy() - means) / np.sqrt(variances)
        return as_bands(central(residuals, level), self._conditional)

    def _moments_by_draw(self, kind: Kind, draws: int) -> np.ndarray:
        """Return the means and then the variances of y, of shape (2, draws, n)."""
        by_draw, _ = self._by_vector(Filtered.moments, kind, draws)
        return by_draw.swapaxes(0, 1)

    def regime_table(self, level: float = 0.9, *, at: At = None) -> pd.DataFrame:
        """Return `Fit.regime_table`'s figures as posterior medians, with credible intervals."""
        tables = self._tables_at(at)
        quantiles = np.quantile(stacked_statistics(tables), [0.5, *central_tails(level)], axis=0)
        return statistics_table(tables, in_units(tables, quantiles))

    @property
    def share_in_named_order(self) -> float:
        """The share of the draws in which the regimes rank as their `regime_names` say."""
        _, share = ranks_for_names(self.spec, self._tables, self._weights)
        return share

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Sequence[float] | float = LEVELS,
        dates: Calendar | None = None,
        band: float | None = 0.9,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
        paths: int | None = None,
        seed: Seed = 0,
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
        exog, exog_tvtp, exog_scale, paths, seed
            As in `Fit.forecast`.

        Returns
        -------
        DataFrame
            A fit's columns, and for the moments and the regime probabilities, bands such as
            ``variance_lower`` and ``variance_upper``.
        """
        mixture = [(self.forecast_state, 1.0, self._model.data)]
        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        return forecast_table(
            mixture, horizon, levels, dates, future, band=band, paths=paths, seed=seed
        )

    def plot_volatility(
        self,
        kind: Kind = "predicted",
        level: float = 0.9,
        *,
        overlay: "Overlay | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the `volatility` over time, with its credible band."""
        from ddms_bayes.plots.regimes import plot_volatility

        bands = self.volatility_bands(kind, level)
        return plot_volatility(self.volatility(kind), self._y, kind, overlay, bands, ax)

    def plot_stay_against(self, covariate: str, level: float = 0.9, *, at: At = None) -> "Figure":
        """Draw `Fit.plot_stay_against`, with credible bands."""
        return self._plot_stay_against(
            covariate,
            at,
            lambda at: (self.stay_bands(level, at=at), self.duration_bands(level, at=at)),
        )

    def plot_forecast(
        self, horizon: int = 10, level: float = 0.9, **future: Unpack[ForecastOptions]
    ) -> "Figure":
        """Draw the variance, regimes, mean and VaR of a `forecast`, with credible bands."""
        from ddms_bayes.plots.forecast import plot_forecast

        forecast = self.forecast(horizon, band=level, **future)
        return plot_forecast(forecast, self._y, level, self.regime_names)
