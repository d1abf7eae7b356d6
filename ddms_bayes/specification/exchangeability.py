"""Whether a prior on the successors' shares says the same however the regimes are numbered.

Other priors do if their arguments are the same for all regimes. But a share belongs to "the first
of the other regimes", or the second, and which regime that is depends on the numbering.
"""

import numpy as np

from ddms_bayes.specification.prior_distribution import Prior

# Where two densities differ, they do so at nearly every point, so a few are enough.
_TEST_DRAWS = 20
# Nearer than this to 0 or 1, a share loses its precision when it is taken from 1.
_MARGIN = 1e-3


def treats_successors_alike(prior: Prior, shape: tuple[int, ...]) -> bool:
    """Tell whether the density of the successors' probabilities is the same in any order.

    ``shape`` is that of the shares: (regimes − 2, regimes).
    """
    shares = prior.draw((_TEST_DRAWS, *shape), np.random.default_rng(0))
    probabilities = _break_stick(shares.clip(_MARGIN, 1 - _MARGIN))

    # A rotation and a swap of the first two generate every permutation.
    identity = np.arange(probabilities.shape[1])
    orders = [np.roll(identity, 1), np.r_[1, 0, identity[2:]]]
    unmoved = _log_density(prior, probabilities)
    return all(
        np.allclose(_log_density(prior, probabilities[:, order]), unmoved) for order in orders
    )


def _break_stick(shares: np.ndarray) -> np.ndarray:
    """Return the probabilities of all the successors, along the second axis."""
    ones = np.ones_like(shares[:, :1])
    left_before = np.concatenate([ones, (1 - shares).cumprod(axis=1)], axis=1)
    return left_before * np.concatenate([shares, ones], axis=1)


def _log_density(prior: Prior, probabilities: np.ndarray) -> np.ndarray:
    """Return the log density of each regime's probabilities that a prior on the shares implies."""
    left_before = probabilities[:, ::-1].cumsum(axis=1)[:, ::-1][:, :-1]
    shares = probabilities[:, :-1] / left_before
    of_shares = np.where(prior.contains(shares), prior.log_density(shares), -np.inf)
    return (of_shares - np.log(left_before)).sum(axis=1)
