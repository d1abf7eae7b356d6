"""What parameters say of each regime at each duration, and the rule that names the regimes."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from ddms_bayes.compiling.function import for_each
from ddms_bayes.terms.assembly import Terms


class SpellTables(NamedTuple):
    """Tables of shape (vectors, regimes, τ), for a typical period; see `Period` for their meaning.

    ``log_edge`` is of shape (vectors, edges).
    """

    level: np.ndarray
    sd: np.ndarray
    log_stay: np.ndarray
    log_leave: np.ndarray
    log_visits: np.ndarray
    log_shares: np.ndarray
    log_edge: np.ndarray

    def average(self, table: np.ndarray) -> np.ndarray:
        """Return a table's long-run mean within each regime."""
        return (softmax(self.log_visits, axis=-1) * table).sum(axis=-1)


def spell_tables(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> SpellTables:
    """Evaluate rows of parameters in a period in which y and the covariates are at their means."""

    def graph(given: Any) -> list[Any]:
        row = terms.rows(pt.stack([given[terms.size :]] * (terms.lags + 1)))[-1:]
        period = terms.period(terms.named(given), row, row[0], carried=pt.zeros((1, 1), "float64"))
        spells = terms.states.spells
        sd = period.sd(spells) * pt.exp(period.log_factor)
        tables = [period.level(spells, period.data[0]), sd]
        tables += [getattr(period, name) for name in SpellTables._fields[2:]]
        return [table.ravel() for table in tables]

    vectors = np.atleast_2d(vectors)
    evaluate = terms.cached("spells", lambda: for_each(graph, terms.size + terms.n_columns))
    *tables, log_edge = evaluate(np.hstack([vectors, np.tile(means, (len(vectors), 1))]))
    return SpellTables._make([*(x.reshape(len(x), terms.regimes, -1) for x in tables), log_edge])


def standard_order(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return for each row of parameters its regimes, from the one that should be called 0.

    They go by their long-run variance. Where the scale does not switch they go by their mean, and
    where that is the same too, by the first parameter that switches.
    """
    tables = spell_tables(terms, vectors, means)
    switching = [each for each in terms.parameters.values() if each.regimes > 1]
    if terms.switches("scale") or not switching:
        rank = tables.average(tables.sd**2)
    elif switching[0].role == "level":
        rank = tables.average(tables.level)
    else:
        rank = vectors[:, terms.slices[switching[0].name]][:, : terms.regimes]
    return np.argsort(rank, axis=1, kind="stable")


def is_symmetric(terms: Terms, held: np.ndarray) -> bool:
    """Tell whether the regimes can be exchanged without moving a value that is held."""
    same = np.arange(terms.regimes)
    orders = np.array([same, np.roll(same, 1), np.r_[same[:2][::-1], same[2:]]])
    with np.errstate(invalid="ignore"):
        unmoved, *moved = terms.relabelled(np.tile(held, (3, 1)), orders)
    return all(np.allclose(each, unmoved, rtol=1e-12, atol=0, equal_nan=True) for each in moved)


def relabel(terms: Terms, vectors: np.ndarray, means: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return equivalent rows of parameters in the standard order, unless ``held`` names regimes."""
    if not len(vectors) or not is_symmetric(terms, held):
        return vectors
    return terms.relabelled(vectors, standard_order(terms, vectors, means))
