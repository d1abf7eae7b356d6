"""What one parameter vector implies about a series' regimes, volatility and future."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd

from ddms_bayes.prediction.filtered import Filtered, Kind, filter_of
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.prediction.reporting import Regime, Reporting
from ddms_bayes.prediction.scenario import At
from ddms_bayes.specification.model import Model
from ddms_bayes.support.aliases import Calendar, TableLike
from ddms_bayes.support.options import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.overlay import Overlay


class ForecastOptions(TypedDict, total=False):
    """The keyword arguments of `PointResult.forecast`."""

    levels: Sequence[float] | float
    dates: Calendar | None
    exog: TableLike | None
    exog_tvtp: TableLike | None
    exog_scale: TableLike | None
    paths: int | None
    seed: Seed


class PointResult(Reporting):
    """A model, a series and one value of each parameter."""

    def __init__(self, model: Model, vector: np.ndarray, periods: int | None = None) -> None:
        super().__init__(model, vector[None], periods)
        self._vector = vector

    @property
    def params(self) -> pd.Series:
        """The parameters, labelled ``"mu[0]"``, ..., ``"lam"``."""
        return pd.Series(self._vector, self._terms.labels, name="params", copy=True)

    @cached_property
    def _filtered(self) -> Filtered:
        run_filter = filter_of(self._terms, self._model.data.values)
        return run_filter(self._vector)

    def probabilities(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return the probability of each regime in each period.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
            Given y before the period, y up to it, or all y.

        Returns
        -------
        DataFrame
            With y's index, and a column for each regime.
        """
        return pd.DataFrame(
            self._filtered.regimes(kind), index=self._y.index, columns=self._regimes
        )

    def regimes(self) -> pd.Series:
        """Return the most likely path of regimes, given all y."""
        return pd.Series(self._filtered.most_likely_regimes(), self._y.index, name="regime")

    def fitted_mean(self, kind: Kind = "predicted") -> pd.Series:
        """Return the conditional mean of y; by default, given the past alone.

        It is each regime's mean, with its regressors and AR terms, weighted by `probabilities`.
        """
        mean, _ = self._filtered.moments(kind)
        return self._conditional(mean, "fitted mean")

    def volatility(self, kind: Kind = "predicted") -> pd.Series:
        """Return the conditional standard deviation of y; by default, given the past alone."""
        _, variance = self._filtered.moments(kind)
        return self._conditional(np.sqrt(variance), "volatility")

    def residuals(self) -> pd.Series:
        """Return y less its mean, over its standard deviation, both given the past."""
        mean, variance = self._filtered.moments("predicted")
        return self._conditional((self._y.to_numpy() - mean) / np.sqrt(variance), "residual")

    def expected_duration(self, *, at: At = None) -> pd.Series:
        """Return the expected length of a spell in each regime, if the covariates stay ``at``."""
        return pd.Series(self._durations(at)[0], self._regimes, name="expected_duration")

    def stay_probabilities(self, *, at: At = None) -> pd.DataFrame:
        """Return the probability of staying in each regime, by duration.

        Parameters
        ----------
        at : dict or Series, optional
            Values of covariates by name, such as ``{"spread": -1.0, "weekday": "Mon"}``. Those
            left out are at their sample means. With leverage, "y" is the last value of y.

        Examples
        --------
        >>> y = dd.datasets.sp500().iloc[-250:]
        >>> fit = dd.DDMS(y, tau=1, link="logit", leverage=True).fit()
        >>> fit.stay_probabilities(at={"y": -2.0}).shape  # after a fall of 2%
        (1, 2)
        """
        return self._by_duration(np.exp(self._tables_at(at).log_stay[0]))

    def standard_deviations(self, *, at: At = None) -> pd.DataFrame:
        """Return the standard deviation in each regime, by duration, ``at`` these covariates."""
        return self._by_duration(self._tables_at(at).sd[0])

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Sequence[float] | float = LEVELS,
        dates: Calendar | None = None,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
        paths: int | None = None,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Forecast from the end of the series.

        Parameters
        ----------
        horizon : int
        levels : sequence of float
            The tail probabilities of the Value-at-Risk and the expected shortfall.
        dates : sequence of dates, or a pandas frequency or offset, optional
            The calendar of the targets. By default it is inferred from the series' own dates.
        exog, exog_tvtp, exog_scale : array_like, optional
            The rows of the model's covariates for the periods ahead.
        paths : int, optional
            How many paths are simulated for what has no closed form; by default up to 200,000.
        seed : int, numpy.random.Generator or None

        Returns
        -------
        DataFrame
            Indexed 1 to ``horizon``. For that period's y: its ``mean`` and ``variance``, each
            regime's probability, and ``VaR_0.01``, ``ES_0.01``, ... as losses. For the sum up to
            it: ``cumulative_variance``, ``cumulative_VaR_0.01`` and so on. ``attrs["simulated"]``
            lists the columns that come from paths after the first row.
        """
        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        return forecast_table(
            models=[(self.forecast_state, 1.0, self._model.data)],
            horizon=horizon,
            levels=levels,
            dates=dates,
            future=future,
            paths=paths,
            seed=seed,
        )

    def plot(
        self, kind: Kind = "smoothed", *, regime: Regime = None, overlay: "Overlay | None" = None
    ) -> "Figure":
        """Draw the series over the probabilities of its regimes.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
        regime : int or str, or a list of them, optional
            Which regimes to shade where they are the most likely, by number or by name. By default
            all but the calmest; or the lowest mean, if the mean is what tells them apart.
        overlay : optional
            Dates to mark, such as recessions: a list of dates and of ``(start, end)`` pairs, a
            Series of 0 and 1 at any frequency, a table like `spells`, or a dict of these by name.
        """
        from ddms_bayes.plots.regimes import plot_regimes

        return plot_regimes(
            self._y, self.probabilities(kind), kind, shaded=self._shaded(regime), overlay=overlay
        )

    def plot_probabilities(
        self,
        kind: Kind = "smoothed",
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the lower panel of `plot` alone."""
        from ddms_bayes.plots.regimes import plot_probabilities

        return plot_probabilities(
            self.probabilities(kind), kind, regimes=self._shaded(regime), overlay=overlay, ax=ax
        )

    def plot_volatility(
        self,
        kind: Kind = "predicted",
        *,
        overlay: "Overlay | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the `volatility` over time; ``overlay`` is as in `plot`."""
        from ddms_bayes.plots.regimes import plot_volatility

        return plot_volatility(self.volatility(kind), self._y, kind, overlay=overlay, ax=ax)

    def plot_stay(self, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each regime's stay probability against its duration."""
        return self._plot_stay(None, at, ax)

    def plot_forecast(self, horizon: int = 10, **options: Unpack[ForecastOptions]) -> "Figure":
        """Draw the variance, regimes, mean and VaR of a `forecast` with these ``options``."""
        from ddms_bayes.plots.forecast import plot_forecast

        return plot_forecast(self.forecast(horizon, **options), self._y, names=self.regime_names)
