"""SciPy's L-BFGS-B, without the wrappers that cost as much as one of our likelihoods."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.optimize import Bounds, minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

# The routine is private, so it is called only in releases where it is known to take these arrays.
_KNOWN_RELEASES = ("1.18.",)
_CORRECTIONS, _LINE_SEARCH_STEPS = 20, 20
_NEW_ITERATION, _WANTS_VALUE = 1, 3


def descend_by_minimize(
    objective: Objective, start: np.ndarray, box: np.ndarray, ftol: float, gtol: float, maxfun: int
) -> None:
    """Call ``objective`` along a descent within a finite ``box``, of shape (2, parameters)."""
    options = {"ftol": ftol, "gtol": gtol, "maxfun": maxfun}
    options |= {"maxcor": _CORRECTIONS, "maxls": _LINE_SEARCH_STEPS}
    minimize(objective, start, jac=True, method="L-BFGS-B", bounds=Bounds(*box), options=options)


def descend_directly(
    objective: Objective, start: np.ndarray, box: np.ndarray, ftol: float, gtol: float, maxfun: int
) -> None:
    """Make the same calls as `descend_by_minimize`."""
    from scipy.linalg.lapack import HAS_ILP64
    from scipy.optimize._lbfgsb import setulb

    n, m, integer = start.size, _CORRECTIONS, np.int64 if HAS_ILP64 else np.int32
    point, value, gradient = np.clip(start, *box), 0.0, np.zeros(n)
    limits = (*box, np.full(n, 2, integer))
    indices, task, flags, counters, line_task = (np.zeros(k, integer) for k in (3 * n, 2, 4, 44, 2))
    work = np.zeros(2 * m * n + 5 * n + 11 * m * m + 8 * m)
    settings = (ftol / np.finfo(float).eps, gtol, work, indices, task, flags, counters)
    settings += (np.zeros(29), _LINE_SEARCH_STEPS, line_task)  # type: ignore[assignment]
    evaluations, evaluated = 0, b""
    while True:
        setulb(m, point, *limits, value, gradient.copy(), *settings)
        if task[0] == _WANTS_VALUE:
            if evaluated != (evaluated := point.tobytes()):
                value, gradient = objective(point)
                evaluations += 1
        elif task[0] != _NEW_ITERATION or evaluations > maxfun:
            return


descend = descend_directly if scipy.__version__.startswith(_KNOWN_RELEASES) else descend_by_minimize
