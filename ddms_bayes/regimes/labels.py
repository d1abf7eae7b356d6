"""Matching the regimes' labels across parameter vectors, by the periods that the regimes explain.

Sorting by one statistic, such as the variance, fails where regimes are alike in it. So, after
Stephens (2000), each vector's regimes are permuted until its smoothed probabilities agree best with
the mean of them all. Agreement is covariance over time, so that a regime is known by *when* it
holds, and not by how often.

References
----------
Stephens, M. (2000). Dealing with label switching in mixture models. *JRSS B* 62, 795-809.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ddms_bayes.regimes.weights import Weights

# Two regimes are told apart if the difference of their probabilities has this correlation with the
# common one. Below it, less than a tenth of its variance is shared.
_CLEAR_CORRELATION = 0.3
# Labels that are wrong for less weight than this move no probability by more, and are left alone.
_NEGLIGIBLE_WEIGHT = 0.01
# With more weight than this unmatched, no period could reach the threshold of a turning point.
_NOTABLE_WEIGHT = 0.2


class Matching(NamedTuple):
    """How to label each vector's regimes.

    Attributes
    ----------
    orders : (vectors, regimes) ndarray
        Regime ``orders[k, s]`` of vector k is to be called s.
    unmatched : float
        The weight of the vectors whose regimes answer to the others' in no clear way.
    """

    orders: np.ndarray
    unmatched: float


def match_labels(
    smoothed_at: Callable[[int], np.ndarray], weights: Weights, exchangeable: bool = True
) -> Matching:
    """Match the regimes of weighted vectors. The commonest labels stay as they are.

    Parameters
    ----------
    smoothed_at : callable
        From a vector's number to its smoothed probabilities, of shape (n, regimes).
    weights : Weights
    exchangeable : bool
        If False, no label may change, and a vector that needs a change counts as unmatched.
    """
    rows, shares = weights.thinned()
    centred = np.array([_centred(smoothed_at(row)) for row in rows])
    unchanged = np.tile(np.arange(centred.shape[2]), (len(weights), 1))

    # From the mean itself, two vectors with opposite labels would cancel and both stay.
    common = centred[np.argmax(shares * np.linalg.norm(centred, axis=(1, 2)))]
    orders = np.empty((0, 0), int)
    # No round lowers the agreement, so a few settle it. The cap is against ties in rounding.
    for _ in range(100):
        previous = orders
        orders = np.array([_best_order(each, common) for each in centred])
        ordered = np.take_along_axis(centred, orders[:, None], axis=2)
        common = np.tensordot(shares, ordered, axes=1)
        if np.array_equal(orders, previous):
            break

    is_clear = np.array([_is_clear(each, common) for each in ordered])
    distinct, group = np.unique(orders, axis=0, return_inverse=True)
    commonest = np.bincount(group, weights=shares).argmax()
    unmatched = float(shares @ ~is_clear)
    mislabelled = float(shares @ (is_clear & (group != commonest)))
    if not exchangeable:
        return Matching(unchanged, unmatched + mislabelled)
    if mislabelled <= _NEGLIGIBLE_WEIGHT:
        return Matching(unchanged, unmatched)

    common = common[:, np.argsort(distinct[commonest])]
    every_order = [_best_order(_centred(smoothed_at(row)), common) for row in range(len(weights))]
    return Matching(np.array(every_order), unmatched)


def unmatched_notes(unmatched: float, among: str) -> list[str]:
    """Return a caution if too much of the weight of ``among``, such as "draws", is unmatched."""
    if unmatched <= _NOTABLE_WEIGHT:
        return []
    return [
        f"The regimes could not be matched across the {among}: for {unmatched:.0%} of the weight, "
        "they do not mark out the same periods as for the rest. So probabilities, spells and "
        "turning points mix unlike regimes. Forecasts of y are not affected. Try fewer regimes."
    ]


def _centred(probabilities: np.ndarray) -> np.ndarray:
    return probabilities - probabilities.mean(axis=0)


def _best_order(centred: np.ndarray, common: np.ndarray) -> np.ndarray:
    _, order = linear_sum_assignment(common.T @ centred, maximize=True)
    return order


def _is_clear(centred: np.ndarray, common: np.ndarray) -> bool:
    """Tell whether a vector tells each pair of regimes apart as the mean of them all does."""
    first, second = np.triu_indices(centred.shape[1], k=1)
    own_contrast = centred[:, first] - centred[:, second]
    common_contrast = common[:, first] - common[:, second]
    covariance = (own_contrast * common_contrast).sum(axis=0)
    scale = np.linalg.norm(own_contrast, axis=0) * np.linalg.norm(common_contrast, axis=0)
    return bool((covariance >= _CLEAR_CORRELATION * scale).all())
