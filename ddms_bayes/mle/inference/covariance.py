"""The covariance of the maximum likelihood estimate: classical, and sandwich.

With I the observed information, and s_t the score of period t, they are

    classical:  I⁻¹
    sandwich:   I⁻¹ (Σ s_t s_t') I⁻¹    (White 1982)

Both are worked out in the search's scaled coordinates. The delta method, J V J', carries them to
the user's parameters or to any function of those. In a panel, each quantity's variance is then
multiplied by its design effect, which `dependence` explains.

References
----------
White, H. (1982). Maximum likelihood estimation of misspecified models. *Econometrica* 50, 1-25.
"""

from collections.abc import Callable
from copy import copy
from functools import cache

import numpy as np

from ddms_bayes.mle.inference.dependence import Dependence
from ddms_bayes.mle.search.standardise import StandardisedProblem
from ddms_bayes.prediction.filtered import filter_of

# The step of the central differences, in the search's scaled coordinates, where 1 is a large move.
_STEP = 1e-4

# A function that gives a row of results for each row of its argument.
type RowFunction = Callable[[np.ndarray], np.ndarray]


class ObservedInformation:
    """Minus the Hessian at a regular maximum, from differences of the exact gradient.

    Coordinates on a bound are left out, so the errors are conditional on them. A flat direction
    takes away the errors of just those quantities that change along it.
    ``vector`` is the estimate, as the user's parameters.
    """

    def __init__(
        self, problem: StandardisedProblem, vector: np.ndarray, dependence: Dependence | None = None
    ) -> None:
        space = problem.space
        self._dependence = dependence
        self._to_user: RowFunction = problem.to_user
        # They are worked out when first needed, and once for this and any copy.
        self._scores = cache(self._period_scores)
        self._problem = problem
        self._point = problem.points_from_user(vector)

        regime_sd = space.regime_sd_or_usual(self._point)
        (scale,) = space.step_scale(regime_sd)
        lower, upper = space.bounds(regime_sd, [space.lam])
        (interior,) = (self._point - _STEP * scale > lower) & (self._point + _STEP * scale < upper)
        self._steps = _STEP * np.diag(scale)[interior]

        def scaled_gradient(points: np.ndarray) -> np.ndarray:
            _, gradient = space.loglik(points)
            return gradient * scale

        hessian = self._differentiate(scaled_gradient)[interior]
        information = np.nan_to_num(-(hessian + hessian.T) / 2, posinf=0.0, neginf=0.0)

        # The inverse is kept as R R', with one root R for the determined directions and another
        # for the flat ones, whose standard error would be above 30.
        eigenvalues, directions = np.linalg.eigh(information)
        determined = eigenvalues >= 1e-3
        # Differences cannot measure less information than this.
        flat_eigenvalues = np.maximum(eigenvalues[~determined], 1e-6)
        self._root = directions[:, determined] / np.sqrt(eigenvalues[determined])
        self._flat_root = directions[:, ~determined] / np.sqrt(flat_eigenvalues)

    def of(self, parameters: RowFunction) -> "ObservedInformation":
        """Return the information about other ``parameters``, which follow from the user's."""
        other = copy(self)
        other._to_user = lambda vectors: parameters(self._to_user(vectors))
        return other

    def covariance(self, sandwich: bool) -> np.ndarray:
        """Return that of the user's parameters: NaN for any held, on a bound, or not determined."""
        root, unknown = self._covariance_root(sandwich)
        return np.where(unknown | unknown[:, None], np.nan, root @ root.T)

    def stderr(self, sandwich: bool, of: RowFunction) -> np.ndarray:
        """Return the standard errors ``of`` a function of the user's parameters, flattened."""
        root, unknown = self._covariance_root(sandwich, of)
        return np.where(unknown, np.nan, np.linalg.norm(root, axis=1))

    def _covariance_root(
        self, sandwich: bool, of: RowFunction | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return R, where the covariance is R R', and a mask of the quantities that have none."""
        jacobian = self._jacobian(of)
        root = jacobian @ self._root
        if self._dependence is not None:
            # A period's influence on a quantity is its score, carried by the inverse information.
            influence = self._dependence.by_cell(self._scores()) @ root.T
            widening = np.sqrt(self._dependence.design_effects(influence))[:, None]
            root = widening * root
        if sandwich:
            # This is a small F with F F' = R' (Σ s_t s_t') R.
            root = root @ np.linalg.qr(self._scores(), mode="r").T

        constant = ~jacobian.any(axis=1)
        return root, constant | self._is_flat(jacobian)

    def _period_scores(self) -> np.ndarray:
        """Return each period's score, as s_t' R, where I⁻¹ = R R'."""
        space = self._problem.space
        run_filter = filter_of(space.terms, space.values)

        def loglik_by_period(points: np.ndarray) -> np.ndarray:
            return np.array([run_filter(vector).loglik_obs for vector in space.to_vectors(points)])

        return self._differentiate(loglik_by_period) @ self._root

    @property
    def flat(self) -> np.ndarray:
        """A mask of the parameters that the data do not determine."""
        return self._is_flat(self._jacobian())

    def _is_flat(self, jacobian: np.ndarray) -> np.ndarray:
        """Mark the quantities that would get most of their variance from the flat directions."""
        flat_variance = ((jacobian @ self._flat_root) ** 2).sum(axis=1)
        determined_variance = ((jacobian @ self._root) ** 2).sum(axis=1)
        return flat_variance > determined_variance

    def _jacobian(self, of: RowFunction | None = None) -> np.ndarray:
        """Return the Jacobian of the user's parameters, or ``of`` a function of them."""

        def quantities(points: np.ndarray) -> np.ndarray:
            vectors = self._to_user(self._problem.space.to_vectors(points))
            return vectors if of is None else of(vectors).reshape(len(vectors), -1)

        return self._differentiate(quantities)

    def _differentiate(self, function: RowFunction) -> np.ndarray:
        """Return the Jacobian of a function of points, with a column for each step."""
        n_steps = len(self._steps)
        # The last row is the estimate itself, so that there is a row even if there are no steps.
        offsets = np.vstack([self._steps, -self._steps, 0 * self._point])
        values = function(self._point + offsets)
        forward = values[:n_steps]
        backward = values[n_steps:-1]
        return (forward - backward).T / (2 * _STEP)
