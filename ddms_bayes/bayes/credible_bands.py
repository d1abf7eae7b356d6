"""What a posterior's draws imply about a series, with credible bands."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd

from ddms_bayes.prediction.filtered import KINDS, Filtered, Kind, filter_of
from ddms_bayes.prediction.forecasting.forecast_state import evenly_spaced
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.prediction.naming import share_in_named_order
from ddms_bayes.prediction.regime_statistics import (
    log_survival,
    stacked_statistics,
    statistics_table,
)
from ddms_bayes.prediction.reporting import (
    DEFAULT_LONGEST_SPELL,
    Regime,
    Reporting,
    as_bands,
    check_longest,
)
from ddms_bayes.prediction.scenario import At
from ddms_bayes.support.aliases import Calendar, TableLike
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import (
    Seed,
    central_tails,
    check_choice,
    check_integer,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.overlay import Overlay


class CovariateOptions(TypedDict, total=False):
    """A model's covariates, by the names of their arguments."""

    exog: TableLike | None
    exog_tvtp: TableLike | None
    exog_scale: TableLike | None


class _PlotForecastOptions(CovariateOptions, total=False):
    """The options that `Draws.plot_forecast` passes on to `Draws.forecast`."""

    levels: Sequence[float] | float
    dates: Calendar | None
    paths: int | None
    seed: Seed


class _FilterCache(NamedTuple):
    """One of the filter's results for a number of draws, stacked along the first axis."""

    key: tuple[object, Kind, int]
    table: np.ndarray


def evenly_spaced_rows(n_rows: int, draws: int) -> np.ndarray:
    """Return the numbers of up to ``draws`` evenly spaced rows out of ``n_rows``."""
    count = min(check_integer("draws", draws, 1), n_rows)
    return evenly_spaced(count, among=n_rows)


class Draws(Reporting):
    """A model, a series and equally likely parameter vectors, a row each.

    This is the half of `Posterior` that needs the draws alone, and not how they were sampled.
    """

    # A mean and its bands are often asked for together, so the latest table is kept.
    _filter_cache: _FilterCache | None = None

    @interruptible()
    def _filter_by_draw(
        self, method: Callable[[Filtered, Kind], object], kind: Kind, draws: int
    ) -> np.ndarray:
        """Run the filter at some of the draws, and stack what ``method`` returns for each."""
        check_choice("kind", kind, KINDS)
        vectors = self._vectors[evenly_spaced_rows(len(self._vectors), draws)]

        key = (method, kind, len(vectors))
        if self._filter_cache is None or self._filter_cache.key != key:
            run_filter = filter_of(self._terms, self._model.data.values)
            table = np.array([method(run_filter(vector), kind) for vector in vectors])
            self._filter_cache = _FilterCache(key, table)
        return self._filter_cache.table

    def _probabilities_by_draw(self, kind: Kind, draws: int) -> np.ndarray:
        """Return the regimes' probabilities, of shape (draws, periods, regimes)."""
        return self._filter_by_draw(Filtered.regimes, kind, draws)

    def _moments_by_draw(self, kind: Kind, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances of y, each of shape (draws, periods)."""
        moments = self._filter_by_draw(Filtered.moments, kind, draws)
        return moments[:, 0], moments[:, 1]

    def _mixture_mean_and_sd(self, kind: Kind, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of the mixture over draws, in each period."""
        means, variances = self._moments_by_draw(kind, draws)
        total_variance = variances.mean(axis=0) + means.var(axis=0)
        return means.mean(axis=0), np.sqrt(total_variance)

    def _bands_by_period(self, by_draw: np.ndarray, level: float) -> pd.DataFrame:
        """Return the central band of values of shape (draws, periods)."""
        lower, upper = _central_interval(by_draw, level)
        return as_bands(self._conditional(lower, ""), self._conditional(upper, ""))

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
            With y's index, and a column for each regime.
        """
        mean = self._probabilities_by_draw(kind, draws).mean(axis=0)
        return pd.DataFrame(mean, index=self._y.index, columns=self._regimes)

    def probability_bands(
        self, kind: Kind = "smoothed", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `probabilities`; ``bands["lower"]`` has that table's shape."""
        tails = central_tails(level)
        lower, upper = np.quantile(self._probabilities_by_draw(kind, draws), tails, axis=0)
        return as_bands(
            pd.DataFrame(lower, index=self._y.index, columns=self._regimes),
            pd.DataFrame(upper, index=self._y.index, columns=self._regimes),
        )

    def fitted_mean(self, kind: Kind = "predicted", *, draws: int = 1000) -> pd.Series:
        """Return the conditional mean of y, with the parameters averaged out."""
        mean, _ = self._mixture_mean_and_sd(kind, draws)
        return self._conditional(mean, "fitted mean")

    def fitted_mean_bands(
        self, kind: Kind = "predicted", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `fitted_mean`, under "lower" and "upper"."""
        means, _ = self._moments_by_draw(kind, draws)
        return self._bands_by_period(means, level)

    def volatility(self, kind: Kind = "predicted", *, draws: int = 1000) -> pd.Series:
        """Return the conditional standard deviation of y, with the parameters averaged out."""
        _, sd = self._mixture_mean_and_sd(kind, draws)
        return self._conditional(sd, "volatility")

    def volatility_bands(
        self, kind: Kind = "predicted", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `volatility`, under "lower" and "upper"."""
        _, variances = self._moments_by_draw(kind, draws)
        return self._bands_by_period(np.sqrt(variances), level)

    def residuals(self, *, draws: int = 1000) -> pd.Series:
        """Return y less its mean, over its standard deviation, both given the past."""
        mean, sd = self._mixture_mean_and_sd("predicted", draws)
        return self._conditional((self._y.to_numpy() - mean) / sd, "residual")

    def residual_bands(self, level: float = 0.9, *, draws: int = 1000) -> pd.DataFrame:
        """Return credible bands for `residuals`, under "lower" and "upper"."""
        means, variances = self._moments_by_draw("predicted", draws)
        residuals = (self._y.to_numpy() - means) / np.sqrt(variances)
        return self._bands_by_period(residuals, level)

    def expected_duration(self, *, at: At = None) -> pd.Series:
        """Return the posterior median of each regime's expected spell; its mean may be inf."""
        median = np.median(self._durations(at), axis=0)
        return pd.Series(median, index=self._regimes, name="expected_duration")

    def duration_bands(self, level: float = 0.9, *, at: At = None) -> pd.DataFrame:
        """Return credible bands for `expected_duration`, under "lower" and "upper"."""
        # A duration can be infinite, and interpolating towards it would give NaN.
        lower, upper = _central_interval(self._durations(at), level, method="inverted_cdf")
        return as_bands(
            pd.Series(lower, index=self._regimes), pd.Series(upper, index=self._regimes)
        )

    def stay_probabilities(self, *, at: At = None) -> pd.DataFrame:
        """Return the posterior mean of the probability of staying in each regime, by duration."""
        return self._by_duration(np.exp(self._tables_at(at).log_stay).mean(axis=0))

    def stay_bands(self, level: float = 0.9, *, at: At = None) -> pd.DataFrame:
        """Return credible bands for `stay_probabilities`, under "lower" and "upper"."""
        lower, upper = _central_interval(np.exp(self._tables_at(at).log_stay), level)
        return as_bands(self._by_duration(lower), self._by_duration(upper))

    def spell_length_bands(
        self, longest: int = DEFAULT_LONGEST_SPELL, level: float = 0.9, *, at: At = None
    ) -> pd.DataFrame:
        """Return credible bands for the "spells" of `spell_lengths`, under "lower" and "upper"."""
        log_stay = self._tables_at(at).log_stay[self._thinned_rows]
        survival = np.exp(log_survival(log_stay, check_longest(longest)))
        lower, upper = _central_interval(survival, level)
        return as_bands(self._by_length(lower), self._by_length(upper))

    def standard_deviations(self, *, at: At = None) -> pd.DataFrame:
        """Return the posterior mean of the standard deviation in each regime, by duration."""
        return self._by_duration(self._tables_at(at).sd.mean(axis=0))

    def regime_table(self, level: float = 0.9, *, at: At = None) -> pd.DataFrame:
        """Return `Fit.regime_table`'s figures as posterior medians, with credible intervals."""
        median_and_tails = [0.5, *central_tails(level)]
        tables = self._tables_at(at)
        quantiles = np.quantile(stacked_statistics(tables), median_and_tails, axis=0)
        return statistics_table(tables, quantiles)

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
        # A mixture of one model, which has all of the weight.
        mixture = [(self.forecast_state, 1.0, self._model.data)]
        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        return forecast_table(
            mixture, horizon, levels, dates, future, band=band, paths=paths, seed=seed
        )

    @property
    def share_in_named_order(self) -> float:
        """The share of the draws in which the regimes rank as their `regime_names` say."""
        return share_in_named_order(self.spec, self._tables)

    def plot(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
    ) -> "Figure":
        """Draw the series over its regimes' probabilities, as `Fit.plot`, with credible bands."""
        from ddms_bayes.plots.regimes import plot_regimes

        shaded = self._shaded(regime)
        bands = self.probability_bands(kind, level)
        return plot_regimes(self._y, self.probabilities(kind), kind, shaded, overlay, bands)

    def plot_probabilities(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the lower panel of `plot` alone."""
        from ddms_bayes.plots.regimes import plot_probabilities

        shaded = self._shaded(regime)
        bands = self.probability_bands(kind, level)
        return plot_probabilities(self.probabilities(kind), kind, shaded, overlay, bands, ax)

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

    def plot_stay(self, level: float = 0.9, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each regime's stay probability against its duration, with credible bands."""
        return self._plot_stay(self.stay_bands(level, at=at), at, ax)

    def plot_stay_against(self, covariate: str, level: float = 0.9, *, at: At = None) -> "Figure":
        """Draw `Fit.plot_stay_against`, with credible bands."""
        return self._plot_stay_against(
            covariate,
            at,
            stay_bands=lambda at: self.stay_bands(level, at=at),
            duration_bands=lambda at: self.duration_bands(level, at=at),
        )

    def plot_forecast(
        self, horizon: int = 10, level: float = 0.9, **future: Unpack[_PlotForecastOptions]
    ) -> "Figure":
        """Draw the variance, regimes, mean and VaR of a `forecast`, with credible bands."""
        from ddms_bayes.plots.forecast import plot_forecast

        forecast = self.forecast(horizon, band=level, **future)
        return plot_forecast(forecast, self._y, level, self.regime_names)


def _central_interval(
    by_draw: np.ndarray, level: float, method: Literal["linear", "inverted_cdf"] = "linear"
) -> np.ndarray:
    """Return the lower and the upper end of a central interval over the first axis."""
    return np.quantile(by_draw, central_tails(level), axis=0, method=method)
