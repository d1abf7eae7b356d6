"""A fit's results, averaged over τ."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from ddms_bayes.mle.inference.tau_profile import tau_weights
from ddms_bayes.prediction.filtered import Kind, filter_of
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.prediction.point_result import ForecastOptions, PointResult
from ddms_bayes.prediction.reporting import Regime, Reporting
from ddms_bayes.prediction.scenario import At
from ddms_bayes.specification.model import Model
from ddms_bayes.support.options import check_keys
from ddms_bayes.terms.choices import COVARIATES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.overlay import Overlay

# A τ with less weight changes no figure that anyone reads, and is left out.
_LEAST_WEIGHT = 1e-9
# What `Reporting` computes takes equally likely vectors, so it gets this many, in proportion.
_RESAMPLED_VECTORS = 200


class AveragedFit(Reporting):
    """What `Fit.averaged` returns: the mixture of the maximum likelihood fits at each τ.

    Its methods are those of `Fit` with the same names. `simulate`, `spell_lengths`,
    `transition_matrix` and the checks of the residuals round the weights to half a percent.

    Attributes
    ----------
    weights : Series
        The weight of each τ.
    """

    def __init__(self, model: Model, profile: pd.DataFrame, periods: int) -> None:
        weights = tau_weights(profile["loglik"])
        weights = weights[weights > _LEAST_WEIGHT]
        self.weights = weights / weights.sum()

        # One chain serves every τ, so that tables by duration line up.
        model = model.with_choices(tau="auto", tau_range=(1, max(int(weights.index[-1]), 2)))
        vectors = profile.loc[weights.index].reset_index()[model.terms.labels].to_numpy(float)
        self._fits = [PointResult(model, vector, periods) for vector in vectors]
        self._fit_vectors = vectors

        quantiles = (np.arange(_RESAMPLED_VECTORS) + 0.5) / _RESAMPLED_VECTORS
        resampled = np.searchsorted(self.weights.cumsum(), quantiles)
        super().__init__(model, vectors[resampled], periods)

    def __repr__(self) -> str:
        first, last = self.weights.index[[0, -1]]
        return f"<AveragedFit: {self.spec}; over tau from {first} to {last}>"

    def _average[T: (pd.Series, pd.DataFrame)](self, result_of: Callable[[PointResult], T]) -> T:
        weighted = [
            weight * result_of(fit) for weight, fit in zip(self.weights, self._fits, strict=True)
        ]
        return sum(weighted[1:], weighted[0])

    def _moments(self, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
        """Return the mixture's mean and standard deviation in each period."""
        run_filter = filter_of(self._terms, self._model.data.values)
        moments = np.array([run_filter(vector).moments(kind) for vector in self._fit_vectors])
        means, variances = moments.swapaxes(0, 1)
        weights = self.weights.to_numpy()
        mean = weights @ means
        return mean, np.sqrt(weights @ (variances + (means - mean) ** 2))

    def probabilities(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return the probability of each regime in each period."""
        return self._average(lambda fit: fit.probabilities(kind))

    def fitted_mean(self, kind: Kind = "predicted") -> pd.Series:
        """Return the conditional mean of y under the mixture."""
        mean, _ = self._moments(kind)
        return self._conditional(mean, "fitted mean")

    def volatility(self, kind: Kind = "predicted") -> pd.Series:
        """Return the conditional standard deviation of y under the mixture."""
        _, sd = self._moments(kind)
        return self._conditional(sd, "volatility")

    def residuals(self) -> pd.Series:
        """Return y less its mean, over its standard deviation, both given the past."""
        mean, sd = self._moments("predicted")
        return self._conditional((self._y.to_numpy() - mean) / sd, "residual")

    def expected_duration(self, *, at: At = None) -> pd.Series:
        """Return the expected length of a spell in each regime, in periods."""
        return self._average(lambda fit: fit.expected_duration(at=at))

    def stay_probabilities(self, *, at: At = None) -> pd.DataFrame:
        """Return the probability of staying in each regime, by duration."""
        return self._average(lambda fit: fit.stay_probabilities(at=at))

    def standard_deviations(self, *, at: At = None) -> pd.DataFrame:
        """Return the standard deviation in each regime, by duration."""
        return self._average(lambda fit: fit.standard_deviations(at=at))

    def forecast(self, horizon: int = 10, **options: Unpack[ForecastOptions]) -> pd.DataFrame:
        """Forecast from the mixture, with the options of `Fit.forecast`."""
        check_keys("forecast's options", options, ForecastOptions.__annotations__)
        models = [
            (fit.forecast_state, weight, self._model.data)
            for weight, fit in zip(self.weights, self._fits, strict=True)
        ]
        return forecast_table(
            models,
            horizon,
            levels=options.get("levels", LEVELS),
            dates=options.get("dates"),
            future={name: options.get(name) for name in COVARIATES},
            paths=options.get("paths"),
            seed=options.get("seed", 0),
        )

    def plot(
        self, kind: Kind = "smoothed", *, regime: Regime = None, overlay: "Overlay | None" = None
    ) -> "Figure":
        """Draw the series over the probabilities of its regimes."""
        from ddms_bayes.plots.regimes import plot_regimes

        probabilities = self.probabilities(kind)
        return plot_regimes(self._y, probabilities, kind, self._shaded(regime), overlay=overlay)

    def plot_stay(self, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each regime's stay probability against its duration."""
        return self._plot_stay(None, at, ax)

    def plot_stay_against(self, covariate: str, *, at: At = None) -> "Figure":
        """Draw the stay probabilities and the expected spells over a covariate's range."""
        return self._plot_stay_against(covariate, at)
