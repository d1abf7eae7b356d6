"""What parameters say of each regime at each duration, and the rule that numbers the regimes."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import softmax

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.terms.assembly import Terms

# Held values count as unmoved by a relabelling if they differ by no more than rounding error.
_SYMMETRY_TOLERANCE = 1e-12


class SpellTables(NamedTuple):
    """A model in a typical period. All but ``log_edge`` are of shape (vectors, regimes, τ).

    Attributes
    ----------
    level, sd : ndarray
        The mean of y before AR terms, and its standard deviation.
    log_stay, log_leave : ndarray
        The logarithms of the probabilities that the regime continues, and that it ends.
    log_occupancy : ndarray
        The logarithm of the number of periods that a spell is expected to spend at each duration.
    log_stationary : ndarray
        The logarithm of the stationary distribution.
    log_edge : (vectors, edges) ndarray
        The logarithm of the probability of each of the chain's transitions.
    """

    level: np.ndarray
    sd: np.ndarray
    log_stay: np.ndarray
    log_leave: np.ndarray
    log_occupancy: np.ndarray
    log_stationary: np.ndarray
    log_edge: np.ndarray

    def average(self, table: np.ndarray) -> np.ndarray:
        """Return a table's long-run mean within each regime, of shape (vectors, regimes)."""
        return (softmax(self.log_occupancy, axis=-1) * table).sum(axis=-1)


def spell_tables(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> SpellTables:
    """Evaluate parameter vectors in a period in which y and the covariates are at their means."""

    def graph(inputs: TensorVariable) -> list[TensorVariable]:
        # The inputs are the parameters, and then the means. Those stand for every lag too.
        values = pt.stack([inputs[terms.size :]] * (terms.lags + 1))
        row = terms.rows(values)[-1:]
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
    by_duration = [table.reshape(len(vectors), terms.regimes, -1) for table in flat_tables]
    return SpellTables._make([*by_duration, log_edge])


def standard_order(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return for each parameter vector its regimes, from the one that should be called 0.

    They go by their long-run variance. Where the scale does not switch they go by their mean, and
    where that is the same too, by the first parameter that switches.
    """
    tables = spell_tables(terms, vectors, means)
    switching = [parameter for parameter in terms.parameters.values() if parameter.regimes > 1]
    if terms.switches("scale") or not switching:
        sort_key = tables.average(tables.sd**2)
    elif switching[0].role == "level":
        sort_key = tables.average(tables.level)
    else:
        first_switching = vectors[:, terms.slices[switching[0].name]]
        sort_key = first_switching[:, : terms.regimes]
    return np.argsort(sort_key, axis=1, kind="stable")


def is_symmetric(terms: Terms, held: np.ndarray) -> bool:
    """Tell whether the regimes can be exchanged without moving a value that is held."""
    return terms.cached(("symmetric", held.tobytes()), lambda: _is_symmetric(terms, held))


def _is_symmetric(terms: Terms, held: np.ndarray) -> bool:
    # A rotation and a swap of the first two generate every permutation, so they are test enough.
    identity = np.arange(terms.regimes)
    rotation = np.roll(identity, 1)
    swap = np.r_[identity[:2][::-1], identity[2:]]
    orders = np.array([identity, rotation, swap])

    with np.errstate(invalid="ignore"):
        unmoved, *permuted = terms.relabelled(np.tile(held, (len(orders), 1)), orders)
    return all(
        np.allclose(vector, unmoved, rtol=_SYMMETRY_TOLERANCE, atol=0, equal_nan=True)
        for vector in permuted
    )


def relabel(terms: Terms, vectors: np.ndarray, means: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return equivalent vectors in the standard order, unless ``held`` tells the regimes apart."""
    if len(vectors) == 0 or not is_symmetric(terms, held):
        return vectors
    return terms.relabelled(vectors, standard_order(terms, vectors, means))
