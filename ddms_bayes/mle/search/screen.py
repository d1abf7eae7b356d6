"""The paper's first two steps: random starts, crossed with values of λ, ranked by likelihood."""

import numpy as np

from ddms_bayes.mle.search.surface import Surface

SCREEN_SIZE = 100


def screen(surface: Surface, drawn: np.ndarray, lams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the parameters at each drawn point each λ in turn.

    Returns the points, of shape (drawn, λs, coordinates), and their log-likelihoods.
    """
    vectors = surface.standard_vectors(drawn).repeat(len(lams), axis=0)
    vectors[:, surface.is_lam] = np.tile(lams, len(drawn))[:, None]
    points = surface.standard_points(vectors)
    loglik = np.nan_to_num(surface.loglik(points, exact=False)[0], nan=-np.inf, neginf=-np.inf)
    return points.reshape(len(drawn), len(lams), -1), loglik.reshape(len(drawn), -1)
