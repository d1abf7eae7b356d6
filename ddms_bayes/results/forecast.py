"""Forecasts, from one parameter vector or from a mixture of draws and models."""

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.calendar import following_labels
from ddms_bayes.filtering.paths import advance
from ddms_bayes.mixture import tail_risk
from ddms_bayes.pymc_model.tables import Tables
from ddms_bayes.results.filtered import mixture_moments
from ddms_bayes.support.limits import MAX_HORIZON
from ddms_bayes.support.options import check_fraction, check_integer

LEVELS = (0.01, 0.05)
_BANDED = ("mean", "variance", "cumulative_variance", "regime_0", "regime_1")


class Step(NamedTuple):
    """One period ahead. Every field has a leading axis of parameter vectors."""

    states: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    cumulative_mean: np.ndarray
    cumulative_variance: np.ndarray


class Outlook(NamedTuple):
    """A batch of parameter vectors, each with P(state_n | all y) in ``last``, (batch, 2, τ)."""

    tables: Tables
    last: np.ndarray

    def steps(self) -> Iterator[Step]:
        """Yield the moments 1, 2, ... periods ahead."""
        stay, leave = np.exp(self.tables.log_stay), np.exp(self.tables.log_leave)
        states, total_mean, total_variance = self.last, np.zeros(1), np.zeros(1)
        # E[(sum so far − its mean); state]: regimes persist, so their means are correlated.
        surprise = np.zeros_like(states)
        while True:
            states, surprise = advance(states, stay, leave), advance(surprise, stay, leave)
            mean, variance = mixture_moments(states, self.tables.mean, self.tables.sd)
            spread = (self.tables.mean - mean[:, None])[..., None]
            total_mean = total_mean + mean
            total_variance = total_variance + variance + 2 * (surprise * spread).sum(axis=(1, 2))
            surprise = surprise + states * spread
            yield Step(states, mean, variance, total_mean, total_variance)


def forecast_rows(
    outlooks: Sequence[Outlook],
    weights: Sequence[float],
    horizon: int,
    levels: Sequence[float] | float,
    band: float | None = None,
) -> list[dict[str, float]]:
    """Return the forecasts 1 to ``horizon`` periods ahead, of a mixture of outlooks.

    Each outlook's weight is shared equally among its parameter vectors. With ``band``, the
    moments and probabilities gain central intervals of that probability across the vectors.
    """
    horizon = check_integer("horizon", horizon, 1, MAX_HORIZON)
    levels = [levels] if isinstance(levels, Real | str) else levels  # type: ignore[list-item]
    levels = [check_fraction("Each of levels", level) for level in levels]  # type: ignore[union-attr]
    tails = None if band is None else 0.5 + check_fraction("band", band) * np.array([-0.5, 0.5])
    shares = [np.full(len(o.last), w / len(o.last)) for o, w in zip(outlooks, weights, strict=True)]
    share = np.concatenate(shares) / sum(weights)
    components = _components(outlooks)
    walks = [outlook.steps() for outlook in outlooks]

    rows = []
    for _ in range(horizon):
        steps = [next(walk) for walk in walks]
        each = {
            name: np.concatenate([getattr(s, name) for s in steps]) for name in Step._fields[1:]
        }
        regimes = np.concatenate([step.states.sum(axis=2) for step in steps])
        each["regime_0"], each["regime_1"] = (regimes / regimes.sum(axis=1, keepdims=True)).T
        row = {name: float(share @ each[name]) for name in _BANDED}
        for prefix in ("", "cumulative_"):
            means = each[f"{prefix}mean"]
            row[f"{prefix}variance"] += float(share @ (means - share @ means) ** 2)
        if levels:
            mass = [
                (s.states * w[:, None, None]).ravel() for s, w in zip(steps, shares, strict=True)
            ]
            risks = tail_risk(np.concatenate(mass), *components[:2], levels, components[2])
            for name, values in zip(("VaR", "ES"), risks, strict=True):
                row |= {f"{name}_{p:g}": value for p, value in zip(levels, values, strict=True)}
        if tails is not None:
            for name in _BANDED:
                ends = np.quantile(each[name], tails, weights=share, method="inverted_cdf")
                row[f"{name}_lower"], row[f"{name}_upper"] = ends
        rows.append(row)
    return rows


def forecast_table(
    outlooks: Sequence[Outlook],
    weights: Sequence[float],
    horizon: int,
    levels: Sequence[float] | float,
    index: pd.Index,
    dates: Any = None,
    band: float | None = None,
) -> pd.DataFrame:
    """Return `forecast_rows` by horizon, with the origin and the targets that follow ``index``."""
    rows = forecast_rows(outlooks, weights, horizon, levels, band)
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="horizon"))
    table["origin"] = [index[-1]] * len(table)
    table["target"] = following_labels(index, len(table), dates)
    return table


def _components(outlooks: Sequence[Outlook]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The mean, standard deviation and degrees of freedom of every state, flattened."""
    tables = [outlook.tables for outlook in outlooks]
    mean = np.concatenate([np.repeat(t.mean, t.sd.shape[2]) for t in tables])
    sd = np.concatenate([t.sd.ravel() for t in tables])
    if all(t.nu is None for t in tables):
        return mean, sd, None
    # Beside Student-t models, a normal one is the limit of many degrees of freedom.
    nu = [
        np.full(t.sd.size, 1e12) if t.nu is None else np.repeat(t.nu, t.sd[0].size) for t in tables
    ]
    return mean, sd, np.concatenate(nu)
