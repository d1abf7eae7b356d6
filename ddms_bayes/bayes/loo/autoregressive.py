"""Leave-one-out terms under AR terms, where y_t also enters the next ``order`` periods.

p(y_t | all other y) is the likelihood over its integral in y_t. Only a window of periods changes
with y_t, between the filter's prediction before it and the backward pass after it.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp

from ddms_bayes.prediction.filtered import Filtered
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Values

_CELLS_AT_ONCE, _MOST_BRANCHES = 1_000_000, 128
# Halving the step cuts the error eightfold at a kink in the density, and squares it elsewhere.
_SETTLED, _MOST_HALVINGS, _WIDEST = 2e-6, 8, 3.0


class _Windows(NamedTuple):
    """Tables over each period t to t + order, of shape (periods, states or edges, order + 1).

    If y_t moves by u, each standardised error is ``z + slope·u``. Past the end it is absent.
    """

    z: np.ndarray
    slope: np.ndarray
    log_sd: np.ndarray
    present: np.ndarray
    log_edge: np.ndarray
    log_before: np.ndarray
    log_after: np.ndarray

    def rows(self, chosen: np.ndarray | slice) -> "_Windows":
        return _Windows(*(table[chosen] for table in self))


def leave_one_out_with_lags(
    terms: Terms, filtered: Filtered, p: Values, y: np.ndarray
) -> np.ndarray:
    """Return log p(y_t | all other y), with zeros for the periods that are conditioned on."""
    order, n, states = terms.order, len(y), len(terms.states.spell)

    def windows(table: np.ndarray, padding: float = 0.0) -> np.ndarray:
        whole = np.broadcast_to(table, (n, table.shape[1]))[order:]
        return sliding_window_view(
            np.pad(whole, ((0, order), (0, 0)), constant_values=padding), order + 1, 0
        )

    sd = windows(filtered.sd, 1.0)
    effect = np.vstack([np.ones(states), -filtered.ar]).T
    present = windows(np.ones((1, 1)))
    with np.errstate(divide="ignore"):
        table = _Windows(
            windows((y[:, None] - filtered.mean) / filtered.sd),
            effect / sd * present,
            np.log(sd),
            present,
            windows(filtered.log_edge, -np.log(terms.regimes)),
            np.log(filtered.states("predicted")[order:]),
            windows(filtered.log_smoothed - filtered.log_filtered)[:, :, -1],
        )
    branches = terms.regimes**order
    exact = terms.choices.dist == "normal" and branches <= _MOST_BRANCHES
    step = max(_CELLS_AT_ONCE // (states * (branches if exact else 64)), 1)
    pieces = [table.rows(slice(first, first + step)) for first in range(0, n - order, step)]
    integrals = [_over_paths(terms, x) if exact else _by_quadrature(terms, p, x) for x in pieces]
    return np.r_[
        np.zeros(order), windows(filtered.terms[:, None]).sum(axis=(1, 2)) - np.hstack(integrals)
    ]


def _over_paths(terms: Terms, w: _Windows) -> np.ndarray:
    """With normal errors, the integral along each path through the window has a closed form."""
    state, regimes = np.arange(w.z.shape[1]), terms.regimes
    # Along each path: what does not depend on u, and the coefficients of −u and of −u²/2.
    parts = np.stack([-w.log_sd - w.z**2 / 2, w.z * w.slope, w.slope**2])
    sums = parts[..., 0].copy()
    sums[0] += w.log_before
    for k in range(1, terms.order + 1):
        edge = (state[:, None] * regimes + np.arange(regimes)).ravel()
        state = terms.states.chain.target[edge]
        sums = sums.repeat(regimes, axis=2) + parts[..., k][:, :, state]
        sums[0] += w.log_edge[:, edge, k]
    constant, linear, square = sums
    each = constant + w.log_after[:, state] + (linear**2 / square - np.log(square)) / 2
    peak = each.max(axis=1)
    total = peak + np.log(np.exp(each - peak[:, None]).sum(axis=1))
    return total - (w.present.sum(axis=(1, 2)) - 1) * np.log(2 * np.pi) / 2


def _by_quadrature(terms: Terms, p: Values, w: _Windows) -> np.ndarray:
    """Use the trapezoid rule in v, where u is sinh(sinh(v)) about the states' means."""
    means, sds = -w.z[:, :, 0] / w.slope[:, :, 0], 1 / w.slope[:, :, 0]
    centre, width = (means.max(1) + means.min(1)) / 2, np.ptp(means, axis=1) + 2 * sds.max(axis=1)

    def sums(rows: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        pieces = []
        for v in np.array_split(nodes, -(-len(nodes) // 64)):
            u = centre[rows, None] + width[rows, None] * np.sinh(np.sinh(v))
            heights = _log_integrand(terms, p, w.rows(rows), u)
            pieces.append(logsumexp(heights, 1, b=np.cosh(np.sinh(v)) * np.cosh(v)))
        return logsumexp(pieces, axis=0) + np.log(width[rows])

    # The first nodes are close enough that the narrowest state cannot hide between them.
    count = int(np.clip(_WIDEST * (width / sds.min(axis=1)).max() / 2, 12, 2000))
    rows, step = np.arange(len(centre)), _WIDEST / count
    total = sums(rows, step * np.arange(-count, count + 1)) + np.log(step)
    for _ in range(_MOST_HALVINGS):
        between = sums(rows, step * (np.arange(-count, count) + 0.5)) + np.log(step)
        unsettled = abs(between - total[rows]) > _SETTLED
        total[rows] = np.logaddexp(total[rows], between) - np.log(2)
        rows, step, count = rows[unsettled], step / 2, 2 * count
        if not rows.size:
            break
    return total


def _log_integrand(terms: Terms, p: Values, w: _Windows, u: np.ndarray) -> np.ndarray:
    """Run the filter through each window, for each of its row of moves ``u``."""
    mass, log_scale = np.exp(w.log_before)[:, None], 0.0
    for k in range(terms.order + 1):
        if k:
            mass = terms.states.chain.advance(mass, np.exp(w.log_edge[:, None, :, k]))
        z = w.z[:, None, :, k] + w.slope[:, None, :, k] * u[:, :, None]
        log_emit = (terms.errors.log_density(p, z) - w.log_sd[:, None, :, k]) * w.present[
            ..., k, None
        ]
        peak = log_emit.max(axis=2)
        mass, log_scale = mass * np.exp(log_emit - peak[:, :, None]), log_scale + peak
    after = w.log_after.max(axis=1, keepdims=True)
    total = (mass * np.exp(w.log_after - after)[:, None]).sum(axis=2)
    return np.log(np.maximum(total, 1e-300)) + after + log_scale
