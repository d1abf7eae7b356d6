"""What a set of parameter vectors implies about a series, with credible bands."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ddms_bayes.prediction.filtered import KINDS, Filtered, Kind, filter_of
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.prediction.regime_statistics import stacked_statistics, statistics_table
from ddms_bayes.prediction.reporting import Regime, Reporting
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice, check_fraction, check_integer

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def spread_rows(count: int, wanted: int) -> np.ndarray:
    """Return up to ``wanted`` evenly spaced rows out of ``count``."""
    wanted = min(check_integer("draws", wanted, 1), count)
    return np.arange(wanted) * count // wanted


def central_tails(level: float) -> np.ndarray:
    """Return the quantiles between which a central interval of this probability lies."""
    return 0.5 + check_fraction("level", level) * np.array([-0.5, 0.5])


class Draws(Reporting):
    """A model, a series and equally likely parameter vectors, a row each."""

    _latest: tuple[Any, np.ndarray] | None = None

    @interruptible()
    def _by_draw(
        self, method: Callable[[Filtered, Kind], Any], kind: Kind, draws: int
    ) -> np.ndarray:
        """Return a result of the filter for some draws. Means and bands share the latest one."""
        check_choice("kind", kind, KINDS)
        vectors = self._vectors[spread_rows(len(self._vectors), draws)]
        if self._latest is None or self._latest[0] != (method, kind, len(vectors)):
            run = filter_of(self._terms, self._model.data.values)
            table = np.array([method(run(vector), kind) for vector in vectors])
            self._latest = (method, kind, len(vectors)), table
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
            With y's index, and a column for each regime.
        """
        chances = self._by_draw(Filtered.regimes, kind, draws).mean(axis=0)
        return pd.DataFrame(chances, self._y.index, self._regimes)

    def probability_bands(
        self, kind: Kind = "smoothed", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `probabilities`; ``bands["lower"]`` has that table's shape."""
        tails = central_tails(level)
        ends = np.quantile(self._by_draw(Filtered.regimes, kind, draws), tails, axis=0)
        return _bands(*(pd.DataFrame(end, self._y.index, self._regimes) for end in ends))

    def _moments(self, kind: Kind, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the mixture over draws, in each period."""
        means, variances = self._by_draw(Filtered.moments, kind, draws).swapaxes(0, 1)
        return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))

    def _series_bands(self, table: np.ndarray, level: float) -> pd.DataFrame:
        ends = np.quantile(table, central_tails(level), axis=0)
        return _bands(*(self._conditional(end, "") for end in ends))

    def volatility(self, kind: Kind = "predicted", *, draws: int = 1000) -> pd.Series:
        """Return the conditional standard deviation of y, with the parameters averaged out."""
        return self._conditional(self._moments(kind, draws)[1], "volatility")

    def volatility_bands(
        self, kind: Kind = "predicted", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `volatility`, under "lower" and "upper"."""
        return self._series_bands(
            np.sqrt(self._by_draw(Filtered.moments, kind, draws)[:, 1]), level
        )

    def residuals(self, *, draws: int = 1000) -> pd.Series:
        """Return y less its mean, over its standard deviation, both given the past."""
        mean, sd = self._moments("predicted", draws)
        return self._conditional((self._y.to_numpy() - mean) / sd, "residual")

    def residual_bands(self, level: float = 0.9, *, draws: int = 1000) -> pd.DataFrame:
        """Return credible bands for `residuals`, under "lower" and "upper"."""
        means, variances = self._by_draw(Filtered.moments, "predicted", draws).swapaxes(0, 1)
        return self._series_bands((self._y.to_numpy() - means) / np.sqrt(variances), level)

    def expected_duration(self) -> pd.Series:
        """Return the posterior median of each regime's expected spell; its mean may be inf."""
        return pd.Series(
            np.median(self._durations(), axis=0), self._regimes, name="expected_duration"
        )

    def duration_bands(self, level: float = 0.9) -> pd.DataFrame:
        """Return credible bands for `expected_duration`, under "lower" and "upper"."""
        ends = np.quantile(self._durations(), central_tails(level), axis=0, method="inverted_cdf")
        return _bands(*(pd.Series(end, self._regimes) for end in ends))

    def stay_probabilities(self) -> pd.DataFrame:
        """Return the posterior mean of the probability of staying in each regime, by duration."""
        return self._by_duration(np.exp(self._tables.log_stay).mean(axis=0))

    def stay_bands(self, level: float = 0.9) -> pd.DataFrame:
        """Return credible bands for `stay_probabilities`, under "lower" and "upper"."""
        ends = np.quantile(np.exp(self._tables.log_stay), central_tails(level), axis=0)
        return _bands(*map(self._by_duration, ends))

    def standard_deviations(self) -> pd.DataFrame:
        """Return the posterior mean of the standard deviation in each regime, by duration."""
        return self._by_duration(self._tables.sd.mean(axis=0))

    def regime_table(self, level: float = 0.9) -> pd.DataFrame:
        """Return `Fit.regime_table`'s figures as posterior medians, with credible intervals."""
        tails, traits = [0.5, *central_tails(level)], stacked_statistics(self._tables)
        return statistics_table(self._tables, np.quantile(traits, tails, axis=0))

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Sequence[float] | float = LEVELS,
        dates: Any = None,
        band: float | None = 0.9,
        exog: Any = None,
        exog_tvtp: Any = None,
        exog_scale: Any = None,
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
        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        models, options = (
            [(self.forecast_state, 1.0, self._model.data)],
            {"paths": paths, "seed": seed},
        )
        return forecast_table(models, horizon, levels, dates, future, band=band, **options)

    def plot(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: Any = None,
    ) -> "Figure":
        """Draw the series over its regimes' probabilities, as `Fit.plot`, with credible bands."""
        from ddms_bayes.plots.regimes import plot_regimes

        shaded, bands = self._shaded(regime), self.probability_bands(kind, level)
        return plot_regimes(self._y, self.probabilities(kind), kind, shaded, overlay, bands)

    def plot_probabilities(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the lower panel of `plot` alone."""
        from ddms_bayes.plots.regimes import plot_probabilities

        shaded, bands = self._shaded(regime), self.probability_bands(kind, level)
        return plot_probabilities(self.probabilities(kind), kind, shaded, overlay, bands, ax)

    def plot_volatility(
        self,
        kind: Kind = "predicted",
        level: float = 0.9,
        *,
        overlay: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the `volatility` over time, with its credible band."""
        from ddms_bayes.plots.regimes import plot_volatility

        bands = self.volatility_bands(kind, level)
        return plot_volatility(self.volatility(kind), self._y, kind, overlay, bands, ax)

    def plot_stay(self, level: float = 0.9, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each regime's stay probability against its duration, with credible bands."""
        from ddms_bayes.plots.regimes import plot_stay

        return plot_stay(self.stay_probabilities(), self.stay_bands(level), ax)

    def plot_forecast(self, horizon: int = 10, level: float = 0.9, **future: Any) -> "Figure":
        """Draw the variance, regimes, mean and VaR of a `forecast`, with credible bands."""
        from ddms_bayes.plots.forecast import plot_forecast

        return plot_forecast(self.forecast(horizon, band=level, **future), self._y, level)


def _bands(lower: Any, upper: Any) -> pd.DataFrame:
    return pd.concat({"lower": lower, "upper": upper}, axis=1, names=["end"])
