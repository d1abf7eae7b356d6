"""One search for a maximum by `pm.find_MAP`, and a test of its end that is free of units.

A coordinate's *width* is how far it can move before the log density changes by 1. Measured in
widths, let g be the gradient and λ the curvatures along the Hessian's principal axes. A point is a
maximum if a Newton step promises next to nothing,

    Σ g² / 2|λ| ≈ 0,

and trial steps gain nothing along the axes that do not curve down. That holds on a flat ridge, and
where a transform only approaches its bound. It fails on a slope, at a saddle, and where the density
rises for ever.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from ddms_bayes.pymc_model.wrapped import COMPILE_KWARGS, LogDensity, as_model, quiet_search
from ddms_bayes.support.maxima import SAME_LOGLIK


class Climb(NamedTuple):
    """Where a search ended.

    Attributes
    ----------
    point : (size,) ndarray
    logp : float
    converged : bool
    widths : (size,) ndarray
    result : DataTree
        From `pm.find_MAP`, on the model of one vector.
    """

    point: np.ndarray
    logp: float
    converged: bool
    widths: np.ndarray
    result: xr.DataTree


def climb(
    density: LogDensity, start: np.ndarray, scale: np.ndarray, is_transformed: ArrayLike = False
) -> Climb:
    """Search from a point that has a density. ``scale`` is a first guess of the widths.

    ``is_transformed`` marks the coordinates that are logarithms, or the like.
    """
    previous, _ = density(start)
    widths = scale
    units = scale
    # Each round begins in the units in which the last one ended. Most searches need one.
    for attempt in range(12):
        point, result = ascend(density, start, units)
        logp, _ = density(point)
        widths = _widths(density, point, widths)
        gain, start, units = _next_round(density, point, widths)

        is_stuck = attempt > 0 and logp - previous < 1e-6 and start is point
        if gain < 1e-6 or is_stuck:
            break
        previous = logp

    # A scale that shrinks for ever is stopped only by underflow, which passes for a wall.
    _, gradient = density(point)
    has_run_away = (abs(point) > 100) & (abs(gradient * widths) > 0.01) & np.asarray(is_transformed)
    converged = gain < SAME_LOGLIK / 4 and not has_run_away.any()
    return Climb(point, logp, bool(converged), widths, result)


def ascend(
    density: LogDensity, start: np.ndarray, units: np.ndarray, max_steps: int = 2000
) -> tuple[np.ndarray, xr.DataTree]:
    """Run `pm.find_MAP` on the distance from the start, in these units. A unit of 0 holds still."""
    at_start, _ = density(start)

    def in_units(distance: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(start + units * distance)
        # L-BFGS-B gives up where there is no density, but steps back from a low one.
        if not np.isfinite(logp):
            return at_start - 1 - abs(at_start), gradient
        return logp, gradient * units

    with quiet_search():
        result = pm.find_MAP(
            model=as_model(in_units, len(start)),
            jitter=False,
            # The default ftol would stop on the flat ridges that these models have.
            options={"ftol": 1e-13, "gtol": 1e-6, "maxiter": max_steps},
            return_inferencedata=True,
            progressbar=False,
            compile_kwargs=dict(COMPILE_KWARGS),
        )
        point = start + units * result["fit"]["mean_vector"].to_numpy()
    if not density(point)[0] >= at_start:
        point = start

    # What it reports goes back to the point's own units.
    report = result["optimizer_result"]
    result["fit"]["mean_vector"].values = point
    report["x"].values = point
    report["jac"].values = -density(point)[1]
    if "hess_inv_sk" in report:
        report["hess_inv_sk"] = report["hess_inv_sk"] * units
        report["hess_inv_yk"] = report["hess_inv_yk"] / np.where(units > 0, units, 1)
    return point, result


def _widths(density: LogDensity, point: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Return each coordinate's width, to within a factor of 4."""
    logp, _ = density(point)

    def is_within(coordinate: int, distance: float) -> bool:
        step = distance * (np.arange(len(point)) == coordinate)
        changes = np.array([abs(density(point + sign * step)[0] - logp) for sign in (1, -1)])
        # Beside a wall, the other side decides.
        changes = changes[np.isfinite(changes)]
        return len(changes) > 0 and changes.max() < 1

    widths = guess.copy()
    for coordinate in range(len(point)):
        grows = is_within(coordinate, widths[coordinate])
        # A coordinate that has no effect would grow for ever.
        for _ in range(30):
            trial = widths[coordinate] * (4 if grows else 1 / 4)
            fits = is_within(coordinate, trial)
            if fits or not grows:
                widths[coordinate] = trial
            if fits != grows:
                break
        else:
            if grows:
                widths[coordinate] = guess[coordinate]
    return widths


def _next_round(
    density: LogDensity, point: np.ndarray, widths: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return what more can be gained, where to go on from, and in what units."""
    logp, gradient = density(point)
    difference = 1e-4
    hessian = np.empty((len(point), len(point)))
    at_wall = np.empty(len(point), bool)
    for coordinate, step in enumerate(np.diag(difference * widths)):
        above, gradient_above = density(point + step)
        below, gradient_below = density(point - step)
        hessian[coordinate] = widths * (gradient_above - gradient_below) / (2 * difference)
        at_wall[coordinate] = np.isinf(above if gradient[coordinate] > 0 else below)
        if np.isinf(above + below):
            hessian[coordinate] = 0

    # A wall that stops the coordinates one by one may still let them slide along it together.
    free = ~at_wall
    units = widths * free
    for coordinate in np.flatnonzero(at_wall).tolist():
        step = (np.arange(len(point)) == coordinate) * np.sign(gradient) * difference * widths
        others = np.delete(np.diag(widths), coordinate, axis=0) / 4
        if any(np.isfinite(density(point + step + move)[0]) for move in [*others, *-others]):
            return np.inf, point, widths
    if not np.isfinite(hessian).all():
        return np.inf, point, widths

    curvatures, axes = np.linalg.eigh(-(hessian + hessian.T)[np.ix_(free, free)] / 2)
    slopes = axes.T @ (gradient * widths)[free]
    # A smaller curvature is lost in the differences' rounding.
    promised = float((slopes**2 / np.maximum(abs(curvatures), 1e-6)).sum() / 2)

    best, best_logp = point, logp + 1e-6
    for axis in axes.T[curvatures < 0.01][:5]:
        direction = np.zeros(len(point))
        direction[free] = axis * widths[free]
        # A transform is flat far from 0, so the way back there is tried too.
        to_zero = -(point @ direction) / (direction @ direction) * np.linspace(0.25, 1, 4)
        for length in [*np.outer([1, -1], np.geomspace(1 / 16, 4, 25)).ravel(), *to_zero]:
            trial_logp, _ = density(point + length * direction)
            if trial_logp > best_logp:
                best, best_logp = point + length * direction, trial_logp
    return promised if best is point else max(promised, best_logp - logp), best, units
