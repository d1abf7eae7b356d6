"""One step of `bfgs`, whose docstring has the equations, for each search that is running.

In NumPy a step would cost as much as the likelihood, so these are kernels. They are written as
loops, because Numba takes far longer to compile expressions on arrays.
"""

import math

import numpy as np

from ddms_bayes.compiling.jit import helper, kernel

# These keep the step's equations solvable where the information is singular, or is zero.
_RELATIVE_RIDGE = 1e-13
_ABSOLUTE_RIDGE = 1e-100
# A step to a bound is longer by this share, so that rounding does not leave it short.
_OVERSHOOT = 1e-9
# The relative rounding error that is allowed for in the objective.
_ROUNDING = 1e-14
# Powell's choice: an update keeps at least this share of the curvature along the step.
_MIN_CURVATURE_SHARE = 0.2

# The rest are tuning choices. The "gain ratio" is the actual gain over the predicted one.
# Above this ratio the quadratic model is good, and the trust radius doubles.
_GOOD_GAIN_RATIO = 0.5
# Below this ratio the step went too far to say anything about the curvature.
_WILD_GAIN_RATIO = -20
# Such a step shrinks the trust radius by this further factor.
_WILD_SHRINKAGE = 0.3
# The trust radius may pass its usual maximum, up to this multiple of the last step's length.
_MAX_RADIUS_IN_STEPS = 10


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def _solve_for_step(
    information: np.ndarray,
    gradient: np.ndarray,
    is_free: np.ndarray,
    trust_radius: float,
    matrix: np.ndarray,
    step: np.ndarray,
) -> None:
    """Fill ``step`` with s, which is 0 where it is not free. ``matrix`` is room to work in."""
    size = len(step)
    ridge = _ABSOLUTE_RIDGE
    for i in range(size):
        step[i] = is_free[i] * gradient[i]
        ridge += _RELATIVE_RIDGE * information[i, i]
        for j in range(size):
            matrix[i, j] = is_free[i] * is_free[j] * information[i, j]
    ridge += math.sqrt(_dot(step, step)) / trust_radius

    # Gaussian elimination. The matrix is positive definite, so no rows need be exchanged.
    for i in range(size):
        matrix[i, i] += ridge
        for below in range(i + 1, size):
            factor = matrix[below, i] / matrix[i, i]
            step[below] -= factor * step[i]
            for j in range(i + 1, size):
                matrix[below, j] -= factor * matrix[i, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= matrix[i, j] * step[j]
        step[i] /= matrix[i, i]


@kernel
def propose_steps(
    rows: np.ndarray,
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    trust_radius: np.ndarray,
    step: np.ndarray,
    expected_gain: np.ndarray,
    free_gradient_norm: np.ndarray,
    is_free: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """Fill these rows of ``step``, ``expected_gain`` and ``free_gradient_norm``.

    The last is the largest gradient that no bound blocks. ``is_free``, (size,), and ``matrix``,
    (size, size), are room to work in. The other arrays are those of a `BatchSearch`.
    """
    size = x.shape[1]
    for k in rows:
        free_gradient_norm[k] = 0.0
        for i in range(size):
            blocked_below = x[k, i] <= lower[k, i] and gradient[k, i] <= 0
            blocked_above = x[k, i] >= upper[k, i] and gradient[k, i] >= 0
            is_free[i] = not (blocked_below or blocked_above)
            if is_free[i] and abs(gradient[k, i]) > free_gradient_norm[k]:
                free_gradient_norm[k] = abs(gradient[k, i])

        # The step may point out through a bound although the gradient does not. Such a coordinate
        # is held too, and the step is solved for again.
        points_out = True
        while points_out:
            _solve_for_step(information[k], gradient[k], is_free, trust_radius[k], matrix, step[k])
            points_out = False
            for i in range(size):
                out_below = x[k, i] <= lower[k, i] and step[k, i] < 0
                out_above = x[k, i] >= upper[k, i] and step[k, i] > 0
                if out_below or out_above:
                    is_free[i] = False
                    points_out = True
        expected_gain[k] = _dot(gradient[k], step[k]) / 2

        # The step goes only as far as the first bound in its way.
        share = 1.0
        for i in range(size):
            if step[k, i] != 0:
                bound = upper[k, i] if step[k, i] > 0 else lower[k, i]
                share = min(share, (bound - x[k, i]) / step[k, i] * (1 + _OVERSHOOT))
        for i in range(size):
            step[k, i] *= share


@helper
def _update_information(
    information: np.ndarray, step: np.ndarray, actual_fall: np.ndarray, predicted_fall: np.ndarray
) -> bool:
    """Update B in place, given s, y and Bs, and tell whether that was possible.

    It overwrites y with r.
    """
    size = len(step)
    predicted_curvature = _dot(step, predicted_fall)  # s'Bs
    actual_curvature = _dot(step, actual_fall)  # s'y

    damped_fall = actual_fall
    if actual_curvature < _MIN_CURVATURE_SHARE * predicted_curvature:
        shortfall = predicted_curvature - actual_curvature
        theta = (1 - _MIN_CURVATURE_SHARE) * predicted_curvature / shortfall
        for i in range(size):
            damped_fall[i] = theta * actual_fall[i] + (1 - theta) * predicted_fall[i]
    damped_curvature = _dot(step, damped_fall)  # s'r

    size_of_update = _dot(damped_fall, damped_fall) / damped_curvature
    if not (predicted_curvature > 0 and 0 < size_of_update < math.inf):
        return False
    for i in range(size):
        for j in range(size):
            information[i, j] += damped_fall[i] * damped_fall[j] / damped_curvature
            information[i, j] -= predicted_fall[i] * predicted_fall[j] / predicted_curvature
    return True


@kernel
def judge_steps(
    rows: np.ndarray,
    trial: np.ndarray,
    trial_value: np.ndarray,
    trial_gradient: np.ndarray,
    step: np.ndarray,
    x: np.ndarray,
    value: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    trust_radius: np.ndarray,
    max_trust_radius: float,
    falls: np.ndarray,
) -> None:
    """Update the information and the trust radius of these rows, and move those that gain.

    The three arrays of trials have an entry for each of ``rows``, and the rest for every search.
    ``falls``, (2, size), is room to work in.
    """
    size = x.shape[1]
    actual_fall = falls[0]  # y
    predicted_fall = falls[1]  # Bs
    for n in range(len(rows)):
        k = rows[n]
        for i in range(size):
            actual_fall[i] = gradient[k, i] - trial_gradient[n, i]
            predicted_fall[i] = _dot(information[k, i], step[k])

        predicted_gain = _dot(step[k], gradient[k]) - _dot(step[k], predicted_fall) / 2
        # Values that differ by rounding alone count as a gain.
        actual_gain = trial_value[n] - value[k] + _ROUNDING * abs(value[k])
        gain_ratio = actual_gain / predicted_gain

        informative = gain_ratio > _WILD_GAIN_RATIO and _update_information(
            information[k], step[k], actual_fall, predicted_fall
        )

        length = math.sqrt(_dot(step[k], step[k]))
        if gain_ratio > _GOOD_GAIN_RATIO:
            ceiling = max(max_trust_radius, _MAX_RADIUS_IN_STEPS * length)
            trust_radius[k] = min(2 * trust_radius[k], ceiling)

        if gain_ratio > 0:
            value[k] = trial_value[n]
            for i in range(size):
                x[k, i] = trial[n, i]
                gradient[k, i] = trial_gradient[n, i]
        else:
            shrinkage = 1.0 if informative else _WILD_SHRINKAGE
            trust_radius[k] = shrinkage * min(length, trust_radius[k] / 2)
