"""Statistics of each regime, such as its volatility, that keep their meaning whatever the link."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from ddms_bayes.prediction.spells import SpellTables


class RegimeStatistic(NamedTuple):
    """A statistic of each regime, transformed to have no bounds, as its intervals need.

    Attributes
    ----------
    values : (vectors, regimes) ndarray
    scale : {"plain", "log", "logit", "excess"}
        The transformation. "excess" is log(x − 1), for a quantity that is at least 1.
    """

    values: np.ndarray
    scale: Literal["plain", "log", "logit", "excess"]

    def natural(self, values: np.ndarray) -> np.ndarray:
        """Take values on this statistic's scale back to its own units."""
        with np.errstate(over="ignore"):
            if self.scale == "log":
                return np.exp(values)
            if self.scale == "logit":
                return expit(values)
            if self.scale == "excess":
                return 1 + np.exp(values)
        return values


def regime_statistics(tables: SpellTables) -> dict[str, RegimeStatistic]:
    """Return the statistics by name, whether or not the model lets them differ by regime."""
    n_regimes, tau = tables.sd.shape[1:]
    log_volatility = np.log(tables.average(tables.sd**2)) / 2
    statistics = {
        "mean": RegimeStatistic(tables.average(tables.level), "plain"),
        "volatility": RegimeStatistic(log_volatility, "log"),
    }

    if n_regimes > 1:
        statistics["long-run share"] = RegimeStatistic(_logit_long_run_shares(tables), "logit")
        statistics["expected duration"] = RegimeStatistic(log_excess_durations(tables), "excess")
        logit_stay = tables.log_stay - tables.log_leave
        for d in (1, tau):
            statistics[f"P(stay) at d = {d}"] = RegimeStatistic(logit_stay[..., d - 1], "logit")

    for d in (1, tau):
        statistics[f"mean at d = {d}"] = RegimeStatistic(tables.level[..., d - 1], "plain")
    log_sd = np.log(tables.sd)
    for d in (1, tau):
        statistics[f"std deviation at d = {d}"] = RegimeStatistic(log_sd[..., d - 1], "log")
    return statistics


def _logit_long_run_shares(tables: SpellTables) -> np.ndarray:
    """Return the log odds of being in each regime, under the stationary distribution."""
    log_shares = logsumexp(tables.log_stationary, axis=2)
    n_regimes = log_shares.shape[1]
    log_others = [logsumexp(np.delete(log_shares, s, axis=1), axis=1) for s in range(n_regimes)]
    return log_shares - np.stack(log_others, axis=1)


def log_excess_durations(tables: SpellTables) -> np.ndarray:
    """Return the logarithm of a spell's expected length after its first period, which is sure."""
    tau = tables.sd.shape[2]
    if tau > 1:
        return logsumexp(tables.log_occupancy[..., 1:], axis=2)
    # The length is geometric, and 1 / P(leave) − 1 = P(stay) / P(leave).
    return tables.log_stay[..., 0] - tables.log_leave[..., 0]


def stacked_statistics(tables: SpellTables) -> np.ndarray:
    """Return the statistics on their scales, of shape (vectors, statistics, regimes)."""
    statistics = regime_statistics(tables).values()
    return np.stack([statistic.values for statistic in statistics], axis=1)


def statistics_table(tables: SpellTables, ends: np.ndarray) -> pd.DataFrame:
    """Return a `regime_table`, in the statistics' own units.

    Parameters
    ----------
    tables : SpellTables
    ends : (3, statistics, regimes) ndarray
        The estimates, and the lower and upper ends of their intervals, on the statistics' scales.
    """
    blocks = {}
    for position, (name, statistic) in enumerate(regime_statistics(tables).items()):
        if _is_informative(name, tables):
            values = statistic.natural(ends[:, position]).T
            blocks[name] = pd.DataFrame(values, columns=["estimate", "lower", "upper"])
    return pd.concat(blocks, names=["quantity", "regime"])


def _is_informative(name: str, tables: SpellTables) -> bool:
    """Tell whether to show a statistic: not a mean of zero, nor a constant at each duration."""
    if name == "mean":
        return bool(tables.level.any())
    if name.startswith("mean at d"):
        return bool(np.ptp(tables.level, axis=2).any())
    if name.startswith("std deviation at d"):
        return bool(np.ptp(tables.sd, axis=2).any())
    return True


def log_survival(log_stay: np.ndarray, longest: int) -> np.ndarray:
    """Turn a last axis of durations into one of log P(L ≥ n), for n from 1 to ``longest``."""
    durations = np.minimum(np.arange(1, longest), log_stay.shape[-1])
    certain = np.zeros((*log_stay.shape[:-1], 1))
    return np.concatenate([certain, log_stay[..., durations - 1].cumsum(axis=-1)], axis=-1)


def spell_survival(
    tables: SpellTables, rows: np.ndarray, longest: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares of spells, and of time, in spells that last at least 1, 2, ... periods.

    For a spell's length L, these are P(L ≥ n) and E[L; L ≥ n] / E[L]. Each is of shape
    (longest, regimes), and is averaged over these ``rows`` of the tables.
    """
    n_regimes = tables.sd.shape[1]
    lengths = np.arange(1, longest + 1)

    spell_shares = np.zeros((n_regimes, longest))
    time_shares = np.zeros((n_regimes, longest))
    for row in rows:
        survival = np.exp(log_survival(tables.log_stay[row], longest))
        # Spells shorter than n take up E[L; L < n] = Σ_{m≤n} P(L ≥ m) − n·P(L ≥ n).
        time_in_shorter = survival.cumsum(axis=1) - lengths * survival
        inverse_mean_length = np.exp(-logsumexp(tables.log_occupancy[row], axis=1))
        spell_shares += survival
        time_shares += 1 - time_in_shorter * inverse_mean_length[:, None]
    # Rounding can take a share of time just below zero.
    return spell_shares.T / len(rows), time_shares.T.clip(min=0) / len(rows)
