"""Forecasts, from one parameter vector or from a mixture of draws and models."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.continuing import future_rows
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import notice
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState, Step
from ddms_bayes.prediction.forecasting.tail_risk import mixture_risk, sample_risk
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import MAX_HORIZON
from ddms_bayes.support.options import (
    Seed,
    check_fraction,
    check_integer,
    check_tail_levels,
    random_generator,
)

LEVELS = (0.01, 0.05)
# These give a 1% VaR a standard error of about 0.5%. Distant horizons get fewer, to bound the time.
PATHS, _MOST_PERIODS, _FEWEST_PATHS = 200_000, 5_000_000, 2_000


class Part(NamedTuple):
    """One model in a mixture, with its weight and a row of covariates a period ahead."""

    forecast_state: ForecastState
    weight: float
    covariates: np.ndarray


def forecast_rows(
    parts: Sequence[Part],
    levels: Sequence[float],
    band: float | None = None,
    paths: int | None = None,
    seed: Seed = 0,
) -> list[dict[str, float]]:
    """Return the forecasts of a mixture, for each period ahead.

    Each part's weight is shared equally among its parameter vectors. With ``band``, the moments
    and probabilities gain central intervals of that probability across the vectors.
    """
    tails: Any = (
        None if band is None else 0.5 + check_fraction("band", band) * np.array([-0.5, 0.5])
    )
    horizon, counts = len(parts[0].covariates), [len(part.forecast_state.last) for part in parts]
    weights = np.array([part.weight for part in parts]) / sum(part.weight for part in parts)
    shares, rng = weights / counts, random_generator(seed)
    share, sums = shares.repeat(counts), bool(levels) and horizon > 1
    drawn = np.ceil(weights * path_count(horizon, paths)).astype(int)
    walks: list[Iterator[Step]] = [
        part.forecast_state.steps(part.covariates, count, rng, sums)
        for part, count in zip(parts, drawn, strict=True)
    ]

    rows = []
    for h, steps in enumerate(zip(*walks, strict=True)):
        each = {name: np.hstack([getattr(s, name) for s in steps]) for name in Step._fields[:4]}
        # Models with different numbers of regimes have no regimes in common.
        if len({step.regimes.shape[1] for step in steps}) == 1:
            regimes = np.vstack([step.regimes for step in steps])
            each |= {f"regime_{s}": chances for s, chances in enumerate(regimes.T)}
        row = {name: float(share @ x) for name, x in each.items() if name != "cumulative_mean"}
        banded = list(row) if tails is not None else []
        for prefix in ("", "cumulative_"):
            means = each[f"{prefix}mean"]
            row[f"{prefix}variance"] += float(share @ (means - share @ means) ** 2)
        if levels:
            if all(step.components for step in steps):
                pairs: Any = zip((step.components for step in steps), shares, strict=True)
                single = mixture_risk([x._replace(weight=x.weight * w) for x, w in pairs], levels)
            else:
                single = sample_risk(np.hstack([step.values for step in steps]), levels)
            total = sample_risk(np.hstack([step.totals for step in steps]), levels) if h else single
            names = "VaR", "ES", "cumulative_VaR", "cumulative_ES"
            for name, values in zip(names, (*single, *total), strict=True):
                row |= {f"{name}_{p:g}": value for p, value in zip(levels, values, strict=True)}
        for name in banded:
            ends = np.quantile(each[name], tails, weights=share, method="inverted_cdf")
            row[f"{name}_lower"], row[f"{name}_upper"] = ends
        rows.append(row)
    return rows


def path_count(horizon: int, paths: int | None) -> int:
    """Return how many paths to simulate."""
    if paths is not None:
        return check_integer("paths", paths, 100, 10_000_000)
    return int(np.clip(_MOST_PERIODS // horizon, _FEWEST_PATHS, PATHS))


@interruptible()
def forecast_table(
    models: Sequence[tuple[ForecastState, float, Data]],
    horizon: int,
    levels: Sequence[float] | float,
    dates: Any,
    future: dict[str, Any],
    **options: Any,
) -> pd.DataFrame:
    """Return `forecast_rows` for weighted models of one series, by horizon and with dates."""
    horizon, levels = check_integer("horizon", horizon, 1, MAX_HORIZON), check_tail_levels(levels)
    parts, used = [], {name for _, _, data in models for name in data.covariates}
    for forecast_state, weight, data in models:
        own = {k: x for k, x in future.items() if k in data.covariates or k not in used}
        covariates, targets = future_rows(data, own, horizon, dates)
        parts.append(Part(forecast_state, weight, covariates))
    table = pd.DataFrame(forecast_rows(parts, levels, **options))
    table.index, index = pd.RangeIndex(1, horizon + 1, name="horizon"), models[0][2].y.index

    terms = [part.forecast_state.ahead.terms for part in parts]
    pattern = "^(cumulative_)?(VaR|ES)_" if any(t.order for t in terms) else "^cumulative_(VaR|ES)_"
    pattern = "" if not all(t.linear for t in terms) else pattern
    simulated = list(table.filter(regex=pattern or ".")) if horizon > 1 else []
    count = path_count(horizon, options.get("paths")) if simulated else 0
    if simulated and any(t.feeds_back for t in terms):
        what = "VaR and ES" if pattern else "forecasts"
        notice(f"Past one step the {what} have no closed form; they are from {count:,} paths.")
    table["origin"] = [index[-1]] * horizon
    table["target"] = targets
    table.attrs = {"simulated": simulated, "paths": count}
    return table
