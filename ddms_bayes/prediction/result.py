"""The one result behind a fit, an average over τ and a posterior: weighted parameter vectors.

`RegimeResult` has what concerns the regimes. This adds what concerns the series, which needs the
model's terms: means, volatility, residuals and forecasts.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypedDict, Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ddms_bayes.data.future import future_rows
from ddms_bayes.data.update import NewData
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.checks import PredictiveChecks
from ddms_bayes.prediction.filtered import Filtered, filter_of
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.prediction.labels import bad_times, names_of_regimes
from ddms_bayes.prediction.residuals import autocorrelations, residual_tests
from ddms_bayes.prediction.scenario import scenario, values_to_plot
from ddms_bayes.prediction.simulation import draw_series
from ddms_bayes.prediction.spell_tables import SpellTables, spell_tables
from ddms_bayes.regimes.filtered import Kind
from ddms_bayes.regimes.result import At, RegimeResult, describe_at
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.specification.model import Model
from ddms_bayes.support.aliases import Calendar, FilePath, TableLike
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import check_horizon, check_paths
from ddms_bayes.support.options import Seed, random_generator
from ddms_bayes.support.plumbing import hides

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.regimes import Overlay


class CovariateOptions(TypedDict, total=False):
    """A model's covariates, by the names of their arguments."""

    exog: TableLike | None
    exog_tvtp: TableLike | None
    exog_scale: TableLike | None


class ForecastOptions(CovariateOptions, total=False):
    """The keyword arguments of `Result.forecast`."""

    levels: Sequence[float] | float
    dates: Calendar | None
    paths: int | None
    seed: Seed


@hides("forecast_state", "outlook", "from_saved")
class Result(RegimeResult[Filtered], PredictiveChecks):
    """A model with its data, and a mixture of parameter vectors whose labels match.

    Parameters
    ----------
    model : Model
    vectors : (vectors, parameters) ndarray
    periods : int
        How many of the first periods they were estimated from. An update adds periods, and keeps
        the parameters.
    shares : (vectors,) ndarray, optional
        Their weights, unless they are equally likely.
    """

    def __init__(
        self, model: Model, vectors: np.ndarray, periods: int, shares: np.ndarray | None = None
    ) -> None:
        super().__init__(model.data.y, model.terms.regimes, Weights(len(vectors), shares))
        self.spec = model.spec
        self.n_estimated = periods
        self._model = model
        self._terms = model.terms
        self._vectors = vectors
        self._latest_filter: dict[int, Filtered] = {}

    @property
    def _record(self) -> tuple[object, ...]:
        """What the subclass's constructor takes after the data."""
        raise NotImplementedError

    def save(self, path: FilePath) -> None:
        """Write the result, with its data, to a netCDF file that `load` reads."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        # A copy is built afresh, so that nothing that has been cached is pickled.
        return type(self), (self._model.data, *self._record)

    @property
    def y(self) -> pd.Series:
        """The series."""
        return self._model.data.users_y()

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        """The model's ``exog``, ``exog_tvtp`` and ``exog_scale``, with a row for each of ``y``."""
        return self._model.data.users_covariates()

    @property
    def n(self) -> int:
        """The number of observations, less any that are missing or that AR terms condition on."""
        return int(self._y.iloc[self._terms.order :].count())

    def update(
        self,
        new: NewData,
        *,
        revise: bool = False,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
    ) -> Self:
        """Return this result with later observations taken in.

        They move the regime probabilities and the forecasts, but not the parameters or any weights.

        Parameters
        ----------
        new : number, list, array, Series, path or file object
            Dated values may repeat the result's own, as a longer download does. A file is read as
            `read_returns` read the series, and may hold just one price. A composite takes its
            indicators' later levels.
        revise : bool
            Whether values that differ from the old ones replace them. If not, they are refused.
        exog, exog_tvtp, exog_scale : array_like, optional
            The rows of the model's covariates for the new periods. Those of a model file or of the
            command, such as ``rv:har``, are made from the file if they are left out.
        """
        covariates = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        data = self._model.extended(new, covariates, revise).data
        build: Callable[..., Self] = type(self)
        return build(data, *self._record)

    @property
    def _update_notes(self) -> list[str]:
        added = len(self._y) - self.n_estimated
        if not added:
            return []
        return [f"The last {added:,} period(s) were added after the parameters were set."]

    # The chain and its tables, for `RegimeResult`

    @cached_property
    def _estimated(self) -> Model:
        """The model of only those periods that the parameters were estimated from."""
        return self._model.head(self.n_estimated)

    @cached_property
    def _run_filter(self) -> Callable[[np.ndarray], Filtered]:
        return filter_of(self._terms, self._model.data.values)

    def _filter(self, row: int) -> Filtered:
        # The latest is kept, so that a fit runs the filter once.
        latest = self._latest_filter
        if row not in latest:
            latest = {row: self._run_filter(self._vectors[row])}
            self._latest_filter = latest
        return latest[row]

    @cached_property
    def _tables(self) -> SpellTables:
        """Each vector's tables by regime and duration, at the means of the estimation sample."""
        return spell_tables(self._terms, self._vectors, self._scenario(None))

    def _tables_at(self, at: At) -> SpellTables:
        if at is None:
            return self._tables
        return spell_tables(self._terms, self._vectors, self._scenario(at))

    def _scenario(self, at: At) -> np.ndarray:
        return scenario(self._terms, self._estimated.data.values, at)

    @property
    def regime_names(self) -> tuple[str, ...] | None:
        """The name of regime 0, 1, ..., or None if the model does not name them."""
        return names_of_regimes(self.spec, self._tables, self._weights)

    @property
    def _bad_times(self) -> list[int]:
        return bad_times(self.spec, self._tables, self._weights)

    @property
    def _stay_varies(self) -> bool:
        return bool(self.spec.leverage or "exog_tvtp" in dict(self._terms.columns))

    # The mean, the volatility and the residuals

    def _moments(self, kind: Kind, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mixture's mean and standard deviation in each period, each (n,)."""
        by_vector, shares = self._by_vector(Filtered.moments, kind, draws)
        means, variances = by_vector.swapaxes(0, 1)
        mean = shares @ means
        return mean, np.sqrt(shares @ (variances + (means - mean) ** 2))

    def _conditional(self, values: np.ndarray, name: str | None = None) -> pd.Series:
        """Label values that are given the past. Those of the periods before AR terms are NaN."""
        has_enough_past = np.arange(len(values)) >= self._terms.order
        return pd.Series(np.where(has_enough_past, values, np.nan), self._y.index, name=name)

    def fitted_mean(self, kind: Kind = "predicted", *, draws: int = 1000) -> pd.Series:
        """Return the conditional mean of y; by default, given the past alone.

        It is each regime's mean, with its regressors and AR terms, weighted by `probabilities`.
        """
        mean, _ = self._moments(kind, draws)
        return self._conditional(mean, "fitted mean")

    def volatility(self, kind: Kind = "predicted", *, draws: int = 1000) -> pd.Series:
        """Return the conditional standard deviation of y; by default, given the past alone."""
        _, sd = self._moments(kind, draws)
        return self._conditional(sd, "volatility")

    def standard_deviations(self, *, at: At = None) -> pd.DataFrame:
        """Return the standard deviation in each regime, by duration, ``at`` these covariates."""
        return self._by_regime(self._weights.mean(self._tables_at(at).sd), "duration")

    def residuals(self, *, draws: int = 1000) -> pd.Series:
        """Return y less its mean, over its standard deviation, both given the past."""
        mean, sd = self._moments("predicted", draws)
        return self._conditional((self._y.to_numpy() - mean) / sd, "residual")

    @cached_property
    @interruptible()
    def _pit(self) -> np.ndarray:
        y = self._model.data.values[:, :1]
        total = np.zeros(len(y))
        for row, share in zip(*self._weights.thinned(), strict=True):
            filtered = self._filter(row)
            params = self._terms.named(self._vectors[row])
            cdf_by_state = self._terms.errors.cdf(params, (y - filtered.mean) / filtered.sd)
            total += share * (filtered.states("predicted") * cdf_by_state).sum(axis=1)
        return np.minimum(total, 1.0)

    def pit(self) -> pd.Series:
        """Return the probability integral transform: P(Y < y) in each period, given the past.

        If the model is right, these are independent and uniform between 0 and 1. A posterior
        averages over up to 200 evenly spaced draws.
        """
        return self._conditional(self._pit, "pit")

    def quantile_residuals(self) -> pd.Series:
        """Return the normal quantiles of `pit`, which a right model makes standard normal.

        They stop at ±8.1, where a probability can no longer be told from 1.
        """
        epsilon = np.finfo(float).eps
        return self._conditional(ndtri(self._pit.clip(epsilon, 1 - epsilon)), "quantile residual")

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """Test the `quantile_residuals`. A small p-value speaks against the model.

        The tests take the parameters as known, which tends to make the p-values too large.

        Parameters
        ----------
        lags : int
            How many autocorrelations the Ljung-Box tests take.

        Returns
        -------
        DataFrame
            By hypothesis: the ``test``, its ``statistic`` and its ``pvalue``.
        """
        return residual_tests(self.quantile_residuals(), lags)

    # The sample and its replicates, for `PredictiveChecks`

    def _sample_to_check(self) -> tuple[pd.DataFrame, Sequence[slice]]:
        # No statistic has units, so a panel's series can stay standardised.
        return pd.DataFrame(self._estimated.data.values[:, :1]), self._estimated.terms.spans

    def _replicates(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        model = self._estimated
        covariates = model.data.values[:, 1:]
        series = draw_series(model.terms, self._vectors[rows], covariates, rng.spawn(len(rows)))
        return series["y"][..., None]

    def _residuals_to_check(self) -> list[np.ndarray]:
        return [self.quantile_residuals().to_numpy()[: self.n_estimated]]

    # The future

    @cached_property
    def _ends(self) -> np.ndarray:
        """`Filtered.end` for each vector."""
        return np.array([self._filter(row).end for row in range(len(self._vectors))])

    @property
    def forecast_state(self) -> ForecastState:
        """Each parameter vector with its filtered state at the end of the series."""
        return ForecastState.of(self._terms, self._model.data.values, self._vectors, self._ends)

    # Its name in an earlier release.
    outlook = forecast_state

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
        state = self.forecast_state
        data = self._model.data
        if self._weights.are_equal:
            mixture = [(state, 1.0, data)]
        else:
            shares = self._weights.shares
            mixture = [(state.select([row]), share, data) for row, share in enumerate(shares)]
        return forecast_table(mixture, horizon, levels, dates, future, paths=paths, seed=seed)

    @interruptible()
    def simulate(
        self,
        horizon: int = 10,
        paths: int = 1000,
        seed: Seed = 0,
        *,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
    ) -> pd.DataFrame:
        """Simulate onward from the end of the series. Each path takes a τ or a draw by its weight.

        Parameters
        ----------
        horizon, paths : int
        seed : int, numpy.random.Generator or None
            It is 0 by default, so the paths of two series share their shocks unless their seeds
            differ.
        exog, exog_tvtp, exog_scale : array_like, optional
            The rows of the model's covariates for the periods ahead.

        Returns
        -------
        DataFrame
            Values of y, with a row for each period ahead and a column for each path.
        """
        horizon = check_horizon(horizon)
        rng = random_generator(seed)
        n_paths = check_paths(paths, periods_kept=horizon)
        rows = self._weights.equally_likely
        vector_of_path = rows[rng.integers(len(rows), size=n_paths)]

        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        covariates, _ = future_rows(self._model.data, future, horizon)
        y = np.empty((horizon, n_paths))
        for h, period in enumerate(self.forecast_state.paths(covariates, vector_of_path, rng)):
            y[h] = period.y
        index = pd.RangeIndex(1, horizon + 1, name="horizon")
        return pd.DataFrame(y, index, pd.RangeIndex(n_paths, name="path"), copy=False)

    # Figures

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

    def plot_forecast(self, horizon: int = 10, **options: Unpack[ForecastOptions]) -> "Figure":
        """Draw the variance, regimes, mean and VaR of a `forecast` with these ``options``."""
        from ddms_bayes.plots.forecast import plot_forecast

        return plot_forecast(self.forecast(horizon, **options), self._y, names=self.regime_names)

    def plot_stay_against(self, covariate: str, *, at: At = None) -> "Figure":
        """Draw the stay probabilities and the expected spells over a covariate's range."""
        return self._plot_stay_against(covariate, at)

    def _plot_stay_against(
        self,
        covariate: str,
        at: At,
        bands_at: Callable[[At], tuple[pd.DataFrame, pd.DataFrame]] | None = None,
    ) -> "Figure":
        """Draw it, with the ``stay_bands`` and the ``duration_bands`` that ``bands_at`` gives."""
        from ddms_bayes.plots.durations import plot_stay_against

        if self._terms.regimes == 1:
            raise SpecError("With k_regimes=1 the regime never ends, so there is nothing to draw.")
        self._scenario(at)  # This refuses what cannot be read as values.
        others = {} if at is None else dict(at.items())
        others.pop(covariate, None)
        values = values_to_plot(self._estimated, covariate)

        stay_tables = []
        length_rows = []
        for value in values:
            chosen = others | {covariate: value}
            stay = pd.concat({"estimate": self.stay_probabilities(at=chosen)}, axis=1)
            lengths = self.expected_duration(at=chosen).to_frame("estimate")
            if bands_at is not None:
                stay_bands, duration_bands = bands_at(chosen)
                stay = pd.concat([stay, stay_bands], axis=1)
                lengths = lengths.join(duration_bands)
            stay_tables.append(stay)
            length_rows.append(pd.concat(dict(lengths.items())))

        stay_by_duration = {
            duration: pd.DataFrame([table.loc[duration] for table in stay_tables], values)
            for duration in (1, self._terms.tau)
        }
        lengths = pd.DataFrame(length_rows, values)
        return plot_stay_against(stay_by_duration, lengths, describe_at(others), self.regime_names)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the `quantile_residuals` against the normal quantiles that they should match."""
        from ddms_bayes.plots.residuals import plot_qq

        return plot_qq(self.quantile_residuals(), ax)

    def plot_acf(
        self, lags: int = 20, *, squared: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the autocorrelations of the `quantile_residuals`, or of their squares."""
        from ddms_bayes.plots.residuals import plot_acf

        values = self.quantile_residuals()
        name = "residuals"
        if squared:
            values = values**2
            name = "squared residuals"
        return plot_acf(autocorrelations(values, lags), values.count(), name, ax)

    def plot_residuals(self, lags: int = 20) -> "Figure":
        """Draw a histogram of `pit`, `plot_qq`, and `plot_acf` of the residuals and the squares."""
        from ddms_bayes.plots.canvas import new_figure
        from ddms_bayes.plots.residuals import plot_pit

        figure, panels = new_figure(rows=2, columns=2, size=(9, 6.5))
        plot_pit(self.pit(), panels[0])
        self.plot_qq(ax=panels[1])
        self.plot_acf(lags, ax=panels[2])
        self.plot_acf(lags, squared=True, ax=panels[3])
        return figure
