"""Which regime has which of a model's names, whatever numbers the estimation gave them."""

import numpy as np

from ddms_bayes.prediction.spells import SpellTables
from ddms_bayes.specification.spec import Spec


def regime_names(spec: Spec, tables: SpellTables) -> tuple[str, ...] | None:
    """Return the name of regime 0, 1, ..., or None if the model does not name them."""
    names = spec.names
    if names is None:
        return None
    ranks = _typical_ranks(_ranking_statistic(spec, tables))
    return tuple(names[rank] for rank in ranks)


def share_in_named_order(spec: Spec, tables: SpellTables) -> float:
    """Return the share of the parameter vectors that rank the regimes as their names say."""
    statistic = _ranking_statistic(spec, tables)
    agrees = (_ranks(statistic) == _typical_ranks(statistic)).all(axis=1)
    return float(agrees.mean())


def regimes_to_shade(spec: Spec, tables: SpellTables) -> list[int]:
    """Return the bad times: the regime with the lowest mean, or all but the calmest."""
    n_regimes = spec.k_regimes
    only_mean_switches = spec.scale == "constant" and spec.mean in ("switching", "duration")
    if n_regimes == 1 or not (spec.names or only_mean_switches):
        # Estimates number the regimes from the calmest.
        return list(range(1, n_regimes))

    ranks = _typical_ranks(_ranking_statistic(spec, tables))
    is_shaded = ranks > 0 if spec.names_by_volatility else ranks == 0
    return np.flatnonzero(is_shaded).tolist()


def _ranking_statistic(spec: Spec, tables: SpellTables) -> np.ndarray:
    """Return each regime's variance or mean over its ages, of shape (vectors, regimes)."""
    if spec.names_by_volatility:
        return tables.average(tables.sd**2)
    return tables.average(tables.level)


def _typical_ranks(statistic: np.ndarray) -> np.ndarray:
    """Rank the regimes by their medians, which are the figures in a posterior's summary."""
    return _ranks(np.median(statistic, axis=0))


def _ranks(values: np.ndarray) -> np.ndarray:
    return values.argsort(kind="stable").argsort()
