"""Which regime is which: their numbers at one vector and across many, and their names."""

import numpy as np

from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spell_tables import SpellTables, spell_tables
from ddms_bayes.regimes.labels import match_labels
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.panel import PanelTerms


def standard_order(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return for each parameter vector its regimes, from the one that should be called 0.

    Where a panel's series share nothing that switches, each has an order: (vectors, series, k).
    """
    if isinstance(terms, PanelTerms) and terms.labels_are_own:
        by_series = terms.by_series(vectors).reshape(-1, terms.one.size)
        return standard_order(terms.one, by_series, means).reshape(len(vectors), -1, terms.regimes)
    return np.argsort(_sort_keys(terms, vectors, means), axis=1, kind="stable")


def _sort_keys(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return what the regimes are numbered by, of shape (vectors, regimes).

    It is their long-run variance. Where the scale does not switch it is their mean, and where
    that is the same too, the first parameter that switches.
    """
    tables = spell_tables(terms, vectors, means)
    switching = [parameter for parameter in terms.parameters.values() if parameter.regimes > 1]
    if terms.switches("scale") or not switching:
        return tables.average(tables.sd**2)
    if switching[0].role == "level":
        return tables.average(tables.level)
    return terms.typical(vectors)[:, terms.one.slices[switching[0].name]][:, : terms.regimes]


def relabel(terms: Terms, vectors: np.ndarray, means: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return equivalent vectors in the standard order, unless ``held`` tells the regimes apart."""
    if len(vectors) == 0 or not terms.is_symmetric(held):
        return vectors
    return terms.relabelled(vectors, standard_order(terms, vectors, means))


def matched(
    model: Model,
    vectors: np.ndarray,
    weights: Weights,
    held: np.ndarray,
    numbered_as: int | None = None,
) -> tuple[np.ndarray, float]:
    """Return equivalent vectors whose labels match, and the weight that could not be matched.

    The ``vectors`` are each in the standard order. If that does not match them, `match_labels`
    does, and they are then sorted once, as a whole: by their median, or so that the vector in row
    ``numbered_as`` keeps its labels.
    """
    terms = model.terms
    run_filter = filter_of(terms, model.data.values)

    def smoothed_at(row: int) -> np.ndarray:
        # A regime is known by when it holds in each series, and not by which series have it most.
        smoothed = run_filter(vectors[row]).regimes("smoothed")
        return np.vstack([smoothed[span] - smoothed[span].mean(axis=0) for span in terms.spans])

    orders, unmatched = match_labels(smoothed_at, weights, terms.is_symmetric(held))
    if (orders == np.arange(terms.regimes)).all():
        return vectors, unmatched

    keys = _sort_keys(terms, vectors, np.nanmean(model.data.values, axis=0))
    keys = np.take_along_axis(keys, orders, axis=1)
    typical = weights.median(keys) if numbered_as is None else keys[numbered_as]
    return terms.relabelled(vectors, orders[:, typical.argsort(kind="stable")]), unmatched


def ranks_for_names(spec: Spec, tables: SpellTables, weights: Weights) -> tuple[np.ndarray, float]:
    """Rank the regimes by the mean or the variance that names them, whatever their numbers.

    Returns the ranks of the medians, which are the figures in a posterior's summary, and the weight
    of the vectors that rank the regimes alike.
    """
    statistic = tables.average(tables.sd**2 if spec.names_by_volatility else tables.level)
    typical = weights.median(statistic).argsort(kind="stable").argsort()
    agrees = (statistic.argsort(kind="stable").argsort() == typical).all(axis=1)
    return typical, float(np.average(agrees, weights=weights.shares))


def names_of_regimes(spec: Spec, tables: SpellTables, weights: Weights) -> tuple[str, ...] | None:
    """Return the name of regime 0, 1, ..., or None if the model does not name them."""
    if spec.names is None:
        return None
    ranks, _ = ranks_for_names(spec, tables, weights)
    return tuple(spec.names[rank] for rank in ranks)


def bad_times(spec: Spec, tables: SpellTables, weights: Weights) -> list[int]:
    """Return the regime with the lowest mean, or else all but the calmest."""
    only_mean_switches = spec.scale == "constant" and spec.mean in ("switching", "duration")
    if spec.k_regimes == 1 or not (spec.names or only_mean_switches):
        # Estimates number the regimes from the calmest.
        return list(range(1, spec.k_regimes))
    ranks, _ = ranks_for_names(spec, tables, weights)
    is_bad = ranks > 0 if spec.names_by_volatility else ranks == 0
    return np.flatnonzero(is_bad).tolist()
