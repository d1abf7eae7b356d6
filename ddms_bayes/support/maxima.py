"""Which of many searches have found the same maximum."""

import numpy as np
from numpy.typing import ArrayLike

# Ends this close in log density are one maximum, approached along a flat direction.
SAME_LOGLIK = 2e-3


def group_maxima(logliks: ArrayLike) -> list[list[int]]:
    """Return the positions of the searches that ended at each maximum, all from the highest down.

    A search belongs to a maximum if it ends within `SAME_LOGLIK` of the best search there.
    """
    heights = np.asarray(logliks, dtype=float)
    groups: list[list[int]] = []
    for position in np.argsort(-heights, kind="stable").tolist():
        if groups and not heights[position] < heights[groups[-1][0]] - SAME_LOGLIK:
            groups[-1].append(position)
        else:
            groups.append([position])
    return groups
