"""The paper's first two steps: random starts, crossed with values of λ, ranked by likelihood."""

import numpy as np

from ddms_bayes.mle.search.space import SearchSpace

# The paper's number of random vectors, and of values of λ.
SCREEN_SIZE = 100


def screen(
    space: SearchSpace, candidates: np.ndarray, lams: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate the parameters of each candidate point with each value of λ.

    Returns
    -------
    points : (candidates, lams, size) ndarray
    loglik : (candidates, lams) ndarray
        Minus infinity where it is undefined.
    """
    vectors = space.to_vectors(candidates).repeat(len(lams), axis=0)
    vectors[:, space.is_lam] = np.tile(lams, len(candidates))[:, None]
    points = space.to_points(vectors)

    loglik, _ = space.loglik(points, exact=False)
    loglik = np.nan_to_num(loglik, nan=-np.inf, neginf=-np.inf)

    shape = (len(candidates), len(lams))
    return points.reshape(*shape, -1), loglik.reshape(shape)
