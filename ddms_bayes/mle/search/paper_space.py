"""What the paper's strategy maximises, and its constraint, in the paper's own parameters.

Here ``theta`` is the vector of the parameters that are not held.
"""

import numpy as np

from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.prediction.spells import spell_tables
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.likelihood import plain_likelihood

# The paper's limit on the reciprocal condition number.
SMALLEST_RCOND = 1e-9
# Keeps the logarithm finite for a singular matrix.
_RCOND_OFFSET = 1e-20
# Rounding in the smallest eigenvalue needs a far longer finite difference than usual.
_SLACK_STEP = 1e-3


class PaperSpace:
    """The likelihood and the constraint as functions of ``theta``.

    Attributes
    ----------
    search_space : SearchSpace
    free : ndarray
        Marks the entries of the whole vector that make up ``theta``.
    names : list of str
        The name of the parameter to which each entry of ``theta`` belongs.
    lower, upper, step_scale, in_transitions : ndarray
        For each entry of ``theta``: its own limits, the size of a large move, and whether it
        belongs to the transitions, which alone enter the constraint.
    """

    def __init__(self, space: SearchSpace) -> None:
        terms = space.terms
        self.search_space = space
        lam = np.nan if space.lam is None else space.lam
        self._held = np.where(space.is_lam, lam, space.held)
        self.free = np.isnan(self._held)

        parameters = [terms.entries[k] for k in np.flatnonzero(self.free)]
        self.names = [parameter.name for parameter in parameters]
        limits = [parameter.limits or parameter.range for parameter in parameters]
        self.lower, self.upper = np.transpose(limits)
        self.step_scale = np.array([parameter.large_change for parameter in parameters])
        self.in_transitions = terms.of_part("transitions")[self.free]
        self._likelihood = plain_likelihood(terms, space.values, space.backend)

    def to_vector(self, theta: np.ndarray) -> np.ndarray:
        """Return ``theta``, or each row of it, with the held values filled in."""
        vector = np.tile(self._held, (*theta.shape[:-1], 1))
        vector[..., self.free] = theta
        return vector

    def box(self, centre: np.ndarray, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper sides of a box, cut to the parameters' own limits."""
        return np.maximum(centre - radius, self.lower), np.minimum(centre + radius, self.upper)

    def loglik(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient."""
        loglik, gradient = self._likelihood(self.to_vector(theta))
        return loglik, gradient[self.free]

    def slack(self, theta: np.ndarray) -> np.ndarray:
        """Return the powers of ten by which step 4's condition number clears its limit, by row."""
        space = self.search_space
        rcond = reciprocal_condition(space.terms, self.to_vector(theta), space.means)
        return np.log10(rcond + _RCOND_OFFSET) - np.log10(SMALLEST_RCOND)

    def slack_gradient(self, theta: np.ndarray) -> np.ndarray:
        """Return the gradient of `slack`, by forward differences."""
        steps = _SLACK_STEP * np.eye(theta.size)[self.in_transitions]
        slack = self.slack(np.vstack([theta, theta + steps]))
        gradient = np.zeros(theta.size)
        gradient[self.in_transitions] = (slack[1:] - slack[0]) / _SLACK_STEP
        return gradient


def reciprocal_condition(terms: Terms, vectors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the reciprocal condition number of A'A, with A = [I − P'; 1'], for each vector.

    P is the transition matrix of the extended states, whose long-run probabilities solve a system
    in A. So A'A = (I − P)(I − P)' + 11'.
    """
    edge_probabilities = np.exp(spell_tables(terms, vectors, means).log_edge)
    identity = np.eye(len(terms.states.spell))
    transition = terms.states.chain.advance(identity, edge_probabilities[:, None])
    difference = identity - transition
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(difference @ difference.mT + 1.0))
    return np.maximum(eigenvalues[:, 0] / eigenvalues[:, -1], 0.0)
