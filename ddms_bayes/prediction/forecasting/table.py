"""The table of forecasts, from one parameter vector or from a mixture of draws and models."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.continuing import future_rows
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import notice
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.forecasting.moments import PeriodForecast
from ddms_bayes.prediction.forecasting.tail_risk import mixture_risk, sample_risk
from ddms_bayes.support.aliases import Calendar, TableLike
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import check_horizon, check_paths
from ddms_bayes.support.options import (
    Seed,
    check_fraction,
    check_tail_levels,
    random_generator,
)
from ddms_bayes.terms.assembly import Terms

# The customary tail probabilities of a Value-at-Risk.
LEVELS = (0.01, 0.05)

# This many paths give a 1% VaR a standard error of about 0.5%.
_DEFAULT_PATHS = 200_000
# Distant horizons get fewer paths by default, to bound the time: at most this many periods in all.
_MAX_SIMULATED_PERIODS = 5_000_000
# However distant the horizon, the default leaves 20 paths beyond a 1% VaR.
_MIN_DEFAULT_PATHS = 2_000
# With fewer, not even one path would lie beyond a 1% VaR.
_MIN_PATHS = 100


class WeightedModel(NamedTuple):
    """One model in a mixture, with its weight and a row of covariates for each period ahead."""

    forecast_state: ForecastState
    weight: float
    covariates: np.ndarray


@interruptible()
def forecast_table(
    models: Sequence[tuple[ForecastState, float, Data]],
    horizon: int,
    levels: Sequence[float] | float,
    dates: Calendar | None,
    future: Mapping[str, TableLike | None],
    *,
    band: float | None = None,
    paths: int | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Return `forecast_rows` as the table that users get, by horizon and with dates.

    Parameters
    ----------
    models : sequence of (ForecastState, float, Data)
        Models of one series, each with its weight and its data.
    horizon, levels, dates, paths, seed
        As in `Fit.forecast`.
    future : mapping
        What the user gave as ``exog``, ``exog_tvtp`` and ``exog_scale``.
    band : float, optional
        As in `forecast_rows`.
    """
    horizon = check_horizon(horizon)
    path_count = _path_count(horizon, paths)
    levels = check_tail_levels(levels)

    datasets = [data for _, _, data in models]
    parts = []
    for forecast_state, weight, data in models:
        given = _future_for(data, future, datasets)
        covariates, targets = future_rows(data, given, horizon, dates)
        parts.append(WeightedModel(forecast_state, weight, covariates))

    table = pd.DataFrame(forecast_rows(parts, levels, band=band, paths=paths, seed=seed))
    table.index = pd.RangeIndex(1, horizon + 1, name="horizon")

    model_terms = [part.forecast_state.ahead.terms for part in parts]
    simulated = _simulated_columns(table, model_terms)
    n_paths = 0
    if simulated:
        n_paths = path_count
        _notice_simulation(model_terms, n_paths)

    table["origin"] = [datasets[0].y.index[-1]] * horizon
    table["target"] = targets
    table.attrs = {"simulated": simulated, "paths": n_paths}
    return table


def forecast_rows(
    parts: Sequence[WeightedModel],
    levels: Sequence[float],
    band: float | None = None,
    paths: int | None = None,
    seed: Seed = 0,
) -> list[dict[str, float]]:
    """Return the forecasts of a mixture of models, with a row for each period ahead.

    Each model's weight is shared equally among its parameter vectors. With ``band``, the moments
    and probabilities gain central intervals of that probability across the vectors.
    """
    band_quantiles = None
    if band is not None:
        band_quantiles = 0.5 + check_fraction("band", band) * np.array([-0.5, 0.5])
    rng = random_generator(seed)
    horizon = len(parts[0].covariates)

    model_weights = np.array([part.weight for part in parts]) / sum(part.weight for part in parts)
    vector_counts = [len(part.forecast_state.last) for part in parts]
    weight_per_vector = model_weights / vector_counts
    vector_weights = weight_per_vector.repeat(vector_counts)

    # Each model draws paths in proportion to its weight, so the pooled paths are equally likely.
    path_counts = np.ceil(model_weights * _path_count(horizon, paths)).astype(int)
    risk_of_sums = bool(levels) and horizon > 1
    forecasts_by_model = [
        part.forecast_state.steps(part.covariates, n_paths, rng, risk=risk_of_sums)
        for part, n_paths in zip(parts, path_counts, strict=True)
    ]

    rows = []
    for h, forecasts in enumerate(zip(*forecasts_by_model, strict=True)):
        by_vector = _values_by_vector(forecasts)
        row = _mixture_moments(forecasts, by_vector, vector_weights)
        if levels:
            row |= _risk_columns(forecasts, weight_per_vector, levels, is_first=h == 0)
        if band_quantiles is not None:
            row |= _band_columns(by_vector, vector_weights, band_quantiles)
        rows.append(row)
    return rows


def _path_count(horizon: int, paths: int | None) -> int:
    """Return how many paths to simulate: the user's number, or the default for this horizon."""
    if paths is not None:
        return check_paths(paths, _MIN_PATHS)
    return int(np.clip(_MAX_SIMULATED_PERIODS // horizon, _MIN_DEFAULT_PATHS, _DEFAULT_PATHS))


def _values_by_vector(forecasts: Sequence[PeriodForecast]) -> dict[str, np.ndarray]:
    """Return the table's moments and probabilities under every vector of every model."""
    values = {
        "mean": np.hstack([forecast.mean for forecast in forecasts]),
        "variance": np.hstack([forecast.variance for forecast in forecasts]),
        "cumulative_variance": np.hstack([forecast.cumulative_variance for forecast in forecasts]),
    }
    # Models with different numbers of regimes have no regimes in common.
    regime_counts = {forecast.regimes.shape[1] for forecast in forecasts}
    if len(regime_counts) == 1:
        regimes = np.vstack([forecast.regimes for forecast in forecasts])
        for s, probabilities in enumerate(regimes.T):
            values[f"regime_{s}"] = probabilities
    return values


def _mixture_moments(
    forecasts: Sequence[PeriodForecast], by_vector: dict[str, np.ndarray], weights: np.ndarray
) -> dict[str, float]:
    """Average over the vectors. A mixture's variance also has the variance of their means."""
    row = {name: float(weights @ values) for name, values in by_vector.items()}
    cumulative_means = np.hstack([forecast.cumulative_mean for forecast in forecasts])
    row["variance"] += _weighted_variance(by_vector["mean"], weights)
    row["cumulative_variance"] += _weighted_variance(cumulative_means, weights)
    return row


def _weighted_variance(values: np.ndarray, weights: np.ndarray) -> float:
    return float(weights @ (values - weights @ values) ** 2)


def _risk_columns(
    forecasts: Sequence[PeriodForecast],
    weight_per_vector: np.ndarray,
    levels: Sequence[float],
    is_first: bool,
) -> dict[str, float]:
    """Return the VaR and ES of one period's y, and of the sum up to it."""
    period_risk = _period_risk(forecasts, weight_per_vector, levels)
    if is_first:
        sum_risk = period_risk
    else:
        sums = np.hstack([forecast.simulated_sums for forecast in forecasts])
        sum_risk = sample_risk(sums, levels)

    by_measure = {
        "VaR": period_risk[0],
        "ES": period_risk[1],
        "cumulative_VaR": sum_risk[0],
        "cumulative_ES": sum_risk[1],
    }
    columns = {}
    for measure, values in by_measure.items():
        for level, value in zip(levels, values, strict=True):
            columns[f"{measure}_{level:g}"] = value
    return columns


def _period_risk(
    forecasts: Sequence[PeriodForecast], weight_per_vector: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Return `mixture_risk` for one period's y, from paths if any model has no closed form."""
    mixture = []
    for forecast, weight in zip(forecasts, weight_per_vector, strict=True):
        if forecast.components is not None:
            mixture.append(forecast.components.scaled(weight))
    if len(mixture) == len(forecasts):
        return mixture_risk(mixture, levels)
    return sample_risk(np.hstack([forecast.simulated_y for forecast in forecasts]), levels)


def _band_columns(
    by_vector: dict[str, np.ndarray], weights: np.ndarray, quantiles: np.ndarray
) -> dict[str, float]:
    """Return the ends of each quantity's interval across the vectors."""
    columns = {}
    for name, values in by_vector.items():
        lower, upper = np.quantile(values, quantiles, weights=weights, method="inverted_cdf")
        columns[f"{name}_lower"] = lower
        columns[f"{name}_upper"] = upper
    return columns


def _future_for(
    data: Data, future: Mapping[str, TableLike | None], datasets: Sequence[Data]
) -> dict[str, TableLike | None]:
    """Return the future covariates, less those that are meant only for other models.

    A table that no model has is left in, so that `future_rows` refuses it.
    """
    used_by_any = {name for dataset in datasets for name in dataset.covariates}
    for_others = used_by_any - set(data.covariates)
    return {name: values for name, values in future.items() if name not in for_others}


def _simulated_columns(table: pd.DataFrame, model_terms: Sequence[Terms]) -> list[str]:
    """Return the columns that come from paths after the first row."""
    if len(table) == 1:
        return []
    if not all(terms.linear for terms in model_terms):
        return list(table)
    if any(terms.order for terms in model_terms):
        return list(table.filter(regex="^(cumulative_)?(VaR|ES)_"))
    return list(table.filter(regex="^cumulative_(VaR|ES)_"))


def _notice_simulation(model_terms: Sequence[Terms], n_paths: int) -> None:
    """Tell the user if more than the risk of sums, which always needs paths, came from them."""
    if not any(terms.feeds_back for terms in model_terms):
        return
    exact_moments = all(terms.linear for terms in model_terms)
    what = "VaR and ES" if exact_moments else "forecasts"
    notice(f"Past one step the {what} have no closed form; they are from {n_paths:,} paths.")
