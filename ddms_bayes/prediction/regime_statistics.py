"""What parameters say of each regime, in terms that keep their meaning whatever the link."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from ddms_bayes.prediction.spells import SpellTables

_NATURAL = {"plain": lambda x: x, "log": np.exp, "logit": expit, "excess": lambda x: 1 + np.exp(x)}


class RegimeStatistic(NamedTuple):
    """A quantity of shape (vectors, regimes), on a ``scale`` on which it has no bounds."""

    values: np.ndarray
    scale: str

    def natural(self, values: np.ndarray) -> np.ndarray:
        """Return values on its scale in its own units."""
        with np.errstate(over="ignore"):
            return _NATURAL[self.scale](values)


def regime_statistics(tables: SpellTables) -> dict[str, RegimeStatistic]:
    """Return each regime's traits by name, whether or not the model lets them differ."""
    regimes, tau = tables.sd.shape[1:]
    traits = {
        "mean": RegimeStatistic(tables.average(tables.level), "plain"),
        "volatility": RegimeStatistic(np.log(tables.average(tables.sd**2)) / 2, "log"),
    }
    if regimes > 1:
        shares = logsumexp(tables.log_shares, axis=2)
        others = np.stack([logsumexp(np.delete(shares, s, 1), axis=1) for s in range(regimes)], 1)
        odds = tables.log_stay - tables.log_leave
        # A spell's first period is certain, so only the later ones are uncertain.
        later = logsumexp(tables.log_visits[..., 1:], axis=2) if tau > 1 else odds[..., 0]
        traits["long-run share"] = RegimeStatistic(shares - others, "logit")
        traits["expected duration"] = RegimeStatistic(later, "excess")
        traits |= {
            f"P(stay) at d = {d}": RegimeStatistic(odds[..., d - 1], "logit") for d in (1, tau)
        }
    by_duration = {"mean": (tables.level, "plain"), "std deviation": (np.log(tables.sd), "log")}
    for name, (table, scale) in by_duration.items():
        traits |= {
            f"{name} at d = {d}": RegimeStatistic(table[..., d - 1], scale) for d in (1, tau)
        }
    return traits


def statistics_table(tables: SpellTables, ends: np.ndarray) -> pd.DataFrame:
    """Label estimates and intervals, given on the traits' scales as (3, traits, regimes).

    It leaves out a mean of zero, and values by duration that duration does not change.
    """
    traits, columns = regime_statistics(tables), ["estimate", "lower", "upper"]
    idle = {
        "mean": not tables.level.any(),
        "mean at": not np.ptp(tables.level, axis=2).any(),
        "std deviation at": not np.ptp(tables.sd, axis=2).any(),
    }
    parts = {
        name: pd.DataFrame(trait.natural(ends[:, k]).T, columns=columns)
        for k, (name, trait) in enumerate(traits.items())
        if not idle.get(name.partition(" d =")[0])
    }
    return pd.concat(parts, names=["quantity", "regime"])


def stacked_statistics(tables: SpellTables) -> np.ndarray:
    """Return the traits on their scales, of shape (vectors, traits, regimes)."""
    return np.stack([trait.values for trait in regime_statistics(tables).values()], axis=1)


def lasting_shares(tables: SpellTables, rows: np.ndarray, longest: int) -> np.ndarray:
    """Return the shares of spells, and of time, in spells that last at least 1, 2, ... periods.

    They are averaged over these ``rows`` of parameters, and of shape (2, longest, regimes).
    """
    tau, lengths = tables.sd.shape[2], np.arange(1, longest + 1)
    total = np.zeros((2, tables.sd.shape[1], longest))
    for row in rows:
        log_stay = tables.log_stay[row][:, np.minimum(lengths, tau) - 1]
        spells = np.exp(np.c_[np.zeros(len(log_stay)), log_stay[:, :-1].cumsum(axis=1)])
        # Spells shorter than n take up E[L; L < n] = Σ_{m<n} P(L ≥ m) − (n − 1)·P(L ≥ n).
        shorter = spells.cumsum(axis=1) - lengths * spells
        total += spells, 1 - shorter * np.exp(-logsumexp(tables.log_visits[row], axis=1))[:, None]
    return total.mT.clip(min=0) / len(rows)
