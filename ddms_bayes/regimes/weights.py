"""The weights of a result's parameter vectors, and how to take fewer of them."""

import numpy as np

from ddms_bayes.support.options import check_integer

# What takes a pass of the filter for each vector, and has no ``draws=``, is averaged over so many.
THINNED_DRAWS = 200


class Weights:
    """One vector for a fit, a few with ``shares`` for an average, or many equal ones for draws.

    Attributes
    ----------
    shares : (vectors,) ndarray
        They add up to 1.
    are_equal : bool
    equally_likely : ndarray of int
        Rows of the vectors, repeated in proportion to their shares, to half a percent.
    """

    def __init__(self, count: int, shares: np.ndarray | None = None) -> None:
        self.are_equal = shares is None
        if shares is None:
            self.shares = np.full(count, 1 / count)
            self.equally_likely = np.arange(count)
        else:
            self.shares = shares / shares.sum()
            quantiles = (np.arange(THINNED_DRAWS) + 0.5) / THINNED_DRAWS
            self.equally_likely = np.searchsorted(self.shares.cumsum(), quantiles)

    def __len__(self) -> int:
        return len(self.shares)

    def thinned(self, draws: int = THINNED_DRAWS) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of at most ``draws`` vectors that stand for all, and their shares."""
        if check_integer("draws", draws, 1) >= len(self):
            return np.arange(len(self)), self.shares
        rows = self.equally_likely[evenly_spaced(draws, among=len(self.equally_likely))]
        return rows, np.full(draws, 1 / draws)

    def mean(self, by_vector: np.ndarray) -> np.ndarray:
        """Return the weighted mean over the first axis, which has a row for every vector."""
        return np.tensordot(self.shares, by_vector, axes=1)

    def median(self, by_vector: np.ndarray) -> np.ndarray:
        """Return the weighted median over the first axis."""
        return np.median(by_vector[self.equally_likely], axis=0)


def evenly_spaced(count: int, among: int) -> np.ndarray:
    """Return ``count`` evenly spaced positions below ``among``. They repeat if they must."""
    return np.arange(count) * among // max(count, 1)
