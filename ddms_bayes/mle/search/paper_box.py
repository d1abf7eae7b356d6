"""Step 5 of the paper's strategy: ``pm.find_MAP`` within a box, and subject to the constraint."""

from math import isfinite, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from ddms_bayes.mle.search.paper_space import PaperSpace
from ddms_bayes.pymc_model.wrapped import as_named_model, run_find_map, split_by_name

# SLSQP's first guess of the Hessian is the identity. So it sees the parameters in units in which
# this many observations give an information of about 1. It is a tuning choice, as are the limits.
_OBSERVATIONS_PER_UNIT = 30
_MAXITER_UNCONSTRAINED = 300
_MAXITER_CONSTRAINED = 100
# Close to the precision of the log-likelihood, for each observation.
_FTOL_PER_OBSERVATION = 3e-15
# Stands in for a log-likelihood that is not finite, so that the line search backs away.
_PENALTY = -1e100


class BoxEnd(NamedTuple):
    """Where a search within a box ended, with the `PaperSpace.slack` there."""

    theta: np.ndarray
    slack: float
    evaluations: int


class BoxSearch:
    """The likelihood as a PyMC model with named parameters, to be maximised in one box or many.

    The variables are flat, so the model's mode is the maximum of the likelihood.

    Parameters
    ----------
    paper_space : PaperSpace
    by_find_map : bool
        If False, SciPy is called directly, with what ``pm.find_MAP`` would pass on to it. That
        takes a tenth of the time, which studies and backtests need.
    """

    def __init__(self, paper_space: PaperSpace, *, by_find_map: bool) -> None:
        self._space = paper_space
        self._n_obs = paper_space.search_space.n_obs
        self._units = paper_space.step_scale * sqrt(_OBSERVATIONS_PER_UNIT / self._n_obs)
        self._evaluations = 0
        self._model = None
        if by_find_map:
            self._model = as_named_model(self._loglik, paper_space.names, self._units)

    def maximise(self, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> BoxEnd:
        """Search from ``theta`` by sequential quadratic programming."""
        self._evaluations = 0
        # The constraint costs far more than the likelihood, and a maximum that meets it unasked is
        # a constrained maximum too. So the optimiser is given it only after a search that broke it.
        for constrained in (False, True):
            end = self._search(theta, lower, upper, constrained=constrained)
            (slack,) = self._space.slack(end)
            if slack >= 0:
                break
        return BoxEnd(end, slack, self._evaluations)

    def _search(
        self, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray, *, constrained: bool
    ) -> np.ndarray:
        units = self._units
        constraint = {
            "type": "ineq",
            "fun": lambda x: self._space.slack(x * units),
            "jac": lambda x: self._space.slack_gradient(x * units) * units,
        }
        optimiser = {
            "method": "SLSQP",
            "bounds": Bounds(lower / units, upper / units),
            "constraints": constraint if constrained else (),
            "options": {
                "ftol": _FTOL_PER_OBSERVATION * self._n_obs,
                "maxiter": _MAXITER_CONSTRAINED if constrained else _MAXITER_UNCONSTRAINED,
            },
        }
        if self._model is None:
            end = units * minimize(self._loss, theta / units, jac=True, **optimiser).x
        else:
            start = split_by_name(theta, self._space.names)
            named_end = run_find_map(self._model, start, **optimiser)
            end = np.concatenate([named_end[name] for name in start])
        return np.clip(end, lower, upper)

    def _loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        loglik, gradient = self._loglik(x * self._units)
        return -loglik, -gradient * self._units

    def _loglik(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        self._evaluations += 1
        # SLSQP may step past a bound by a rounding error.
        loglik, gradient = self._space.loglik(np.maximum(theta, self._space.lower))
        if not isfinite(loglik + gradient.sum()):
            return _PENALTY, np.zeros_like(theta)
        return loglik, gradient
