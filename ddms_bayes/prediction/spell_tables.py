"""What parameters say of each regime: tables by duration, and statistics such as its volatility."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import expit, logsumexp, softmax

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.regimes.lengths import StayTables
from ddms_bayes.terms.assembly import Terms


@dataclass(frozen=True)
class SpellTables(StayTables):
    """A model in a typical period: its chain's tables, and these, of shape (vectors, regimes, τ).

    Attributes
    ----------
    level, sd : ndarray
        The mean of y before AR terms, and its standard deviation.
    log_stationary : ndarray
        The logarithm of the stationary distribution.
    """

    level: np.ndarray
    sd: np.ndarray
    log_stationary: np.ndarray

    def average(self, table: np.ndarray) -> np.ndarray:
        """Return a table's long-run mean within each regime, of shape (vectors, regimes)."""
        return (softmax(self.log_occupancy, axis=-1) * table).sum(axis=-1)


def spell_tables(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> SpellTables:
    """Evaluate parameter vectors in a period in which y and the covariates are at their means.

    The tables of a panel are those of its `Terms.typical` series.
    """
    vectors = terms.typical(vectors)
    terms = terms.one

    def graph(inputs: TensorVariable) -> list[TensorVariable]:
        # The inputs are the parameters, and then the means. Those stand for every lag too.
        is_observed = np.ones(1)
        row = pt.concatenate([*[inputs[terms.size :]] * (terms.lags + 1), is_observed])[None]
        period = terms.period(terms.named(inputs), row, row[0], memory=pt.zeros((1, 1), "float64"))
        spells = terms.states.spells
        sd = period.sd(spells) * pt.exp(period.log_factor)
        tables = [
            period.level(spells, period.data[0]),
            sd,
            period.log_stay,
            period.log_leave,
            period.log_occupancy,
            period.log_stationary,
            period.log_edge,
        ]
        return [table.ravel() for table in tables]

    evaluate = terms.cached("spells", lambda: rowwise(graph, terms.size + terms.n_columns))
    vectors = np.atleast_2d(vectors)
    inputs = np.hstack([vectors, np.tile(means, (len(vectors), 1))])
    *flat_tables, log_edge = evaluate(inputs)
    level, sd, log_stay, log_leave, log_occupancy, log_stationary = (
        table.reshape(len(vectors), terms.regimes, -1) for table in flat_tables
    )
    return SpellTables(log_stay, log_leave, log_occupancy, log_edge, level, sd, log_stationary)


class _Statistic(NamedTuple):
    """A statistic of each regime, (vectors, regimes), on a scale without bounds for intervals."""

    unbounded: np.ndarray
    to_units: Callable[[np.ndarray], np.ndarray] = np.asarray
    is_shown: bool = True


def _statistics(tables: SpellTables) -> dict[str, _Statistic]:
    """Return the statistics that keep their meaning whatever the link.

    A mean of zero is not shown, and nor is a constant at each duration.
    """
    n_regimes, tau = tables.sd.shape[1:]
    statistics = {
        "mean": _Statistic(tables.average(tables.level), is_shown=bool(tables.level.any())),
        "volatility": _Statistic(np.log(tables.average(tables.sd**2)) / 2, np.exp),
    }
    if n_regimes > 1:
        log_shares = logsumexp(tables.log_stationary, axis=2)
        log_others = [logsumexp(np.delete(log_shares, s, 1), axis=1) for s in range(n_regimes)]
        statistics["long-run share"] = _Statistic(log_shares - np.transpose(log_others), expit)
        excess = tables.log_excess_duration
        statistics["expected duration"] = _Statistic(excess, lambda x: 1 + np.exp(x))
        logit_stay = tables.log_stay - tables.log_leave
        for d in (1, tau):
            statistics[f"P(stay) at d = {d}"] = _Statistic(logit_stay[..., d - 1], expit)

    mean_ages = bool(np.ptp(tables.level, axis=2).any())
    for d in (1, tau):
        statistics[f"mean at d = {d}"] = _Statistic(tables.level[..., d - 1], is_shown=mean_ages)
    sd_ages = bool(np.ptp(tables.sd, axis=2).any())
    for d in (1, tau):
        log_sd = np.log(tables.sd[..., d - 1])
        statistics[f"std deviation at d = {d}"] = _Statistic(log_sd, np.exp, is_shown=sd_ages)
    return statistics


def stacked_statistics(tables: SpellTables) -> np.ndarray:
    """Return the statistics on their unbounded scales, of shape (vectors, statistics, regimes)."""
    return np.stack([statistic.unbounded for statistic in _statistics(tables).values()], axis=1)


def in_units(tables: SpellTables, stacked: np.ndarray) -> np.ndarray:
    """Take values on the scales of `stacked_statistics` back to the statistics' own units."""
    statistics = _statistics(tables).values()
    with np.errstate(over="ignore"):
        return np.stack([each.to_units(stacked[:, k]) for k, each in enumerate(statistics)], axis=1)


def statistics_table(tables: SpellTables, ends: np.ndarray) -> pd.DataFrame:
    """Return a `regime_table`.

    ``ends``, of shape (3, statistics, regimes), has the estimates and the lower and upper ends of
    their intervals, `in_units`.
    """
    blocks = {
        name: pd.DataFrame(ends[:, k].T, columns=["estimate", "lower", "upper"])
        for k, (name, statistic) in enumerate(_statistics(tables).items())
        if statistic.is_shown
    }
    return pd.concat(blocks, names=["quantity", "regime"])
