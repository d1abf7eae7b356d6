"""The table of forecasts, from one parameter vector or from a mixture of draws and models."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.future import future_rows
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
    central_tails,
    check_fraction,
    check_tail_levels,
    random_generator,
)

# The customary tail probabilities of a Value-at-Risk.
LEVELS = (0.01, 0.05)


class WeightedModel(NamedTuple):
    """One model in a mixture, with its weight and a row of covariates for each period ahead.

    Its regime ``order[s]`` is the mixture's regime s, if it numbers them otherwise.
    """

    forecast_state: ForecastState
    weight: float
    covariates: np.ndarray
    order: np.ndarray | slice = slice(None)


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
    orders: np.ndarray | None = None,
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
    orders : (models, regimes) ndarray, optional
        Each model's `WeightedModel.order`.
    """
    horizon = check_horizon(horizon)
    n_paths = _path_count(horizon, paths)
    levels = check_tail_levels(levels)

    used_by_any = {name for _, _, data in models for name in data.covariates}
    parts = []
    for number, (forecast_state, weight, data) in enumerate(models):
        # A table that no model has is left in, so that `future_rows` refuses it.
        for_others = used_by_any - set(data.covariates)
        given = {name: values for name, values in future.items() if name not in for_others}
        covariates, targets = future_rows(data, given, horizon, dates)
        order = slice(None) if orders is None else orders[number]
        parts.append(WeightedModel(forecast_state, weight, covariates, order))

    rows = forecast_rows(parts, levels, band=band, paths=paths, seed=seed)
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, horizon + 1, name="horizon"))

    model_terms = [part.forecast_state.ahead.terms for part in parts]
    origin = f"have no closed form; they are from {n_paths:,} paths."
    if horizon == 1:
        simulated = []
    elif not all(terms.linear for terms in model_terms):
        simulated = list(table)
        notice(f"Past one step the forecasts {origin}")
    elif levels and any(terms.order for terms in model_terms):
        simulated = list(table.filter(regex="^(cumulative_)?(VaR|ES)_"))
        notice(f"Past one step the VaR and ES {origin}")
    else:
        # The risk of sums always needs paths, which goes without saying.
        simulated = list(table.filter(regex="^cumulative_(VaR|ES)_"))

    _, _, first_data = models[0]
    table["origin"] = [first_data.y.index[-1]] * horizon
    table["target"] = targets
    table.attrs = {"simulated": simulated, "paths": n_paths if simulated else 0}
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
    tails = None if band is None else central_tails(check_fraction("band", band))
    rng = random_generator(seed)
    horizon = len(parts[0].covariates)

    model_weights = np.array([part.weight for part in parts]) / sum(part.weight for part in parts)
    vector_counts = [len(part.forecast_state.last) for part in parts]
    weight_per_vector = model_weights / vector_counts
    weights = weight_per_vector.repeat(vector_counts)

    # Each model draws paths in proportion to its weight, so the pooled paths are equally likely.
    path_counts = np.ceil(model_weights * _path_count(horizon, paths)).astype(int)
    risk_of_sums = bool(levels) and horizon > 1
    forecasts_by_model = [
        part.forecast_state.steps(part.covariates, n_paths, rng, risk=risk_of_sums)
        for part, n_paths in zip(parts, path_counts, strict=True)
    ]

    rows = []
    for h, forecasts in enumerate(zip(*forecasts_by_model, strict=True)):
        by_vector = {
            name: np.hstack([getattr(forecast, name) for forecast in forecasts])
            for name in ("mean", "variance", "cumulative_variance")
        }
        # Models with different numbers of regimes have no regimes in common.
        regimes = [each.regimes[:, part.order] for each, part in zip(forecasts, parts, strict=True)]
        if len({table.shape[1] for table in regimes}) == 1:
            for s, probabilities in enumerate(np.vstack(regimes).T):
                by_vector[f"regime_{s}"] = probabilities

        row = {name: float(weights @ values) for name, values in by_vector.items()}
        # A mixture's variance also has the variance of the vectors' means.
        sum_means = np.hstack([forecast.cumulative_mean for forecast in forecasts])
        row["variance"] += float(weights @ (by_vector["mean"] - row["mean"]) ** 2)
        row["cumulative_variance"] += float(weights @ (sum_means - weights @ sum_means) ** 2)

        if levels:
            row |= _risk_columns(forecasts, weight_per_vector, levels, is_first=h == 0)
        if tails is not None:
            for name, values in by_vector.items():
                ends = np.quantile(values, tails, weights=weights, method="inverted_cdf")
                row[f"{name}_lower"], row[f"{name}_upper"] = ends
        rows.append(row)
    return rows


def _path_count(horizon: int, paths: int | None) -> int:
    """Return how many paths to simulate: the user's number, or the default for this horizon."""
    if paths is not None:
        # With fewer than 100, not even one path would lie beyond a 1% VaR.
        return check_paths(paths, minimum=100)
    # 200,000 paths give a 1% VaR a standard error of about 0.5%. Distant horizons get fewer, to
    # bound the time, but 20 still lie beyond it.
    return int(np.clip(5_000_000 // horizon, 2_000, 200_000))


def _risk_columns(
    forecasts: Sequence[PeriodForecast],
    weight_per_vector: np.ndarray,
    levels: Sequence[float],
    is_first: bool,
) -> dict[str, float]:
    """Return the VaR and ES of one period's y, and of the sum up to it."""
    mixture = [
        forecast.components.scaled(weight)
        for forecast, weight in zip(forecasts, weight_per_vector, strict=True)
        if forecast.components is not None
    ]
    if len(mixture) == len(forecasts):
        period_risk = mixture_risk(mixture, levels)
    else:
        # Some model has no closed form.
        period_risk = sample_risk(np.hstack([each.simulated_y for each in forecasts]), levels)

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
