"""The paper's checks on a local search."""

import numpy as np

from ddms_bayes.prediction.spells import spell_tables
from ddms_bayes.terms.assembly import Terms

SMALLEST_RCOND = 1e-9


def projected_gradient(
    point: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> float:
    """Return the first-order optimality measure of a maximisation within bounds."""
    return float(abs(np.clip(point + gradient, lower, upper) - point).max())


def near_box(point: np.ndarray, start: np.ndarray, radius: np.ndarray, delta: float) -> np.ndarray:
    """Mark the coordinates that fail the proximity criterion of the paper's step 6.

    The distance to the box is measured against the estimate's size. Sizes below 0.01 count as
    that, so that an estimate of 0 on the box's side still fails.
    """
    return radius - abs(point - start) <= delta * np.maximum(abs(point), 0.01)


def reciprocal_condition(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the reciprocal condition number of A'A, with A = [I − P'; 1'], for each vector."""
    edges, identity = (
        np.exp(spell_tables(terms, vectors, means).log_edge),
        np.eye(len(terms.states.spell)),
    )
    gap = identity - terms.states.chain.advance(identity, edges[:, None])
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(gap @ gap.mT + 1.0))
    return np.maximum(eigenvalues[:, 0] / eigenvalues[:, -1], 0.0)
