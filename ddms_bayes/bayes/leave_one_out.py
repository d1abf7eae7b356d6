"""Leave-one-out terms, log p(y_t | all other y, θ), which `arviz.loo` needs.

The observations depend on each other through the hidden states, so the terms of the likelihood,
log p(y_t | earlier y, θ), will not do. If y_t enters no later period, Bayes' rule gives the
leave-one-out identity, in which s runs over the states:

    1 / p(y_t | all other y) = Σ_s P(state_t = s | all y) / p(y_t | state_t = s).

`Filtered.leave_one_out` computes that. Under AR terms, y_t also enters the next ``order`` periods.
Write L(u) for the likelihood with y_t moved by a shift u. Then

    p(y_t | all other y) = L(0) / ∫ L(u) du.

Only the window of periods t to t + order changes with u. So L(u) is the filter run through that
window, between its prediction before the window and the backward pass after it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp

from ddms_bayes.prediction.filtered import Filtered
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Values

# The end of a message that begins with the name of a model.
HAS_NO_LOO_TERMS = (
    "has a GARCH factor or leverage, under which each observation changes the later ones' "
    "distributions, so it has no leave-one-out terms. dd.compare scores such a model by its "
    "one-step terms, unless it is told otherwise."
)
# The closed form follows every path through a window, whose number grows as regimes^order. With
# more paths than this from each state, quadrature is used.
_MAX_PATHS = 128
# The quadrature evaluates this many nodes at a time, to bound its memory.
_NODES_AT_ONCE = 64


class _Windows(NamedTuple):
    """The filter's tables over the periods t to t + order, with a row for each t.

    Attributes
    ----------
    z, dz_du, log_sd : (windows, states, order + 1) ndarray
        With y_t moved by u, the standardised errors are ``z + dz_du * u``.
    present : (windows, 1, order + 1) ndarray
        One for a period within the series, and zero for one past its end.
    log_edge : (windows, edges, order + 1) ndarray
        The log probability of each edge into the period.
    log_before : (windows, states) ndarray
        The log probability of the window's first state, given the earlier y.
    log_after : (windows, states) ndarray
        The log of the backward pass at its last state: smoothed over filtered probability.
    """

    z: np.ndarray
    dz_du: np.ndarray
    log_sd: np.ndarray
    present: np.ndarray
    log_edge: np.ndarray
    log_before: np.ndarray
    log_after: np.ndarray

    def select(self, rows: np.ndarray | slice) -> "_Windows":
        return _Windows._make(table[rows] for table in self)


def leave_one_out(
    terms: Terms, filtered: Filtered, vector: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Return a term for each period, from the filter's results at the parameters in ``vector``.

    The terms of periods that the likelihood leaves out mean nothing.
    """
    if not terms.order:
        return filtered.leave_one_out()

    windows = _make_windows(terms, filtered, y)
    n_windows, n_states, _ = windows.z.shape

    paths_per_state = terms.regimes**terms.order
    has_closed_form = terms.choices.dist == "normal" and paths_per_state <= _MAX_PATHS
    cells_per_state = paths_per_state if has_closed_form else _NODES_AT_ONCE
    # A batch's tables have about a million cells, which is 8 MB each.
    batch_size = max(1_000_000 // (n_states * cells_per_state), 1)

    log_integrals = []
    for first in range(0, n_windows, batch_size):
        batch = windows.select(slice(first, first + batch_size))
        if has_closed_form:
            log_integrals.append(_log_integral_in_closed_form(terms, batch))
        else:
            log_integrals.append(_log_integral_by_quadrature(terms, terms.named(vector), batch))

    # On the scale of those integrals, L(0) is the product of the window's one-step densities.
    one_step = _sliding(filtered.loglik_obs[:, None], len(y), terms.order)
    log_at_zero = one_step.sum(axis=(1, 2))
    return np.concatenate([np.zeros(terms.order), log_at_zero - np.hstack(log_integrals)])


def _make_windows(terms: Terms, filtered: Filtered, y: np.ndarray) -> _Windows:
    n = len(y)
    order = terms.order
    n_states = len(terms.states.spell)

    sd = _sliding(filtered.sd, n, order, padding=1.0)
    present = _sliding(np.ones((1, 1)), n, order)
    # A shift of 1 in y_t moves its own error by 1, and the k-th after it by minus the k-th AR term.
    error_shift = np.vstack([np.ones(n_states), -filtered.ar]).T

    with np.errstate(divide="ignore"):
        z = (y[:, None] - filtered.mean) / filtered.sd
        log_backward = filtered.log_smoothed - filtered.log_filtered
        return _Windows(
            z=_sliding(z, n, order),
            dz_du=error_shift / sd * present,
            log_sd=np.log(sd),
            present=present,
            # Past the end, a state's edges are equally likely, so that they still sum to one.
            log_edge=_sliding(filtered.log_edge, n, order, padding=-np.log(terms.regimes)),
            log_before=np.log(filtered.states("predicted")[order:]),
            log_after=_sliding(log_backward, n, order)[:, :, -1],
        )


def _sliding(table: np.ndarray, n: int, order: int, padding: float = 0.0) -> np.ndarray:
    """Turn a table of n rows, or of one for all, into windows: (n − order, columns, order + 1)."""
    by_period = np.broadcast_to(table, (n, table.shape[1]))[order:]
    padded = np.pad(by_period, ((0, order), (0, 0)), constant_values=padding)
    return sliding_window_view(padded, order + 1, axis=0)


def _log_integral_in_closed_form(terms: Terms, windows: _Windows) -> np.ndarray:
    """Return log ∫ L(u) du for normal errors, as a sum over the paths of states in each window.

    Along a path, log L(u) is c − b·u − a·u²/2. So its integral is exp(c + b²/2a)·√(2π/a).
    """
    n_regimes = terms.regimes
    # Each period's part of c, b and a, of shape (3, windows, states, order + 1).
    by_period = np.stack(
        [-windows.log_sd - windows.z**2 / 2, windows.z * windows.dz_du, windows.dz_du**2]
    )

    # Their sums along each path so far, of shape (3, windows, paths), and each path's last state.
    by_path = by_period[..., 0].copy()
    by_path[0] += windows.log_before
    state = np.arange(windows.z.shape[1])
    for lag in range(1, terms.order + 1):
        # Every path branches along its state's edges, of which there is one for each regime.
        edge = (state[:, None] * n_regimes + np.arange(n_regimes)).ravel()
        state = terms.states.chain.target[edge]
        by_path = by_path.repeat(n_regimes, axis=2) + by_period[..., lag][:, :, state]
        by_path[0] += windows.log_edge[:, edge, lag]

    c, b, a = by_path
    log_path_integrals = c + windows.log_after[:, state] + (b**2 / a - np.log(a)) / 2
    largest = log_path_integrals.max(axis=1)
    log_total = largest + np.log(np.exp(log_path_integrals - largest[:, None]).sum(axis=1))

    # Each period's density has a factor 1/√(2π), and the integral gives one of them back.
    n_periods = windows.present.sum(axis=(1, 2))
    return log_total - (n_periods - 1) * np.log(2 * np.pi) / 2


def _log_integral_by_quadrature(terms: Terms, params: Values, windows: _Windows) -> np.ndarray:
    """Return log ∫ L(u) du by the trapezoid rule in v, where u = centre + width·sinh(sinh(v)).

    This is double-exponential quadrature (Takahasi and Mori, 1974), which suits heavy tails.
    """
    # The shift that puts y_t at each state's mean, and each state's standard deviation.
    state_means = -windows.z[:, :, 0] / windows.dz_du[:, :, 0]
    state_sds = 1 / windows.dz_du[:, :, 0]
    centre = (state_means.max(axis=1) + state_means.min(axis=1)) / 2
    width = np.ptp(state_means, axis=1) + 2 * state_sds.max(axis=1)

    def log_riemann_sum(rows: np.ndarray, nodes: np.ndarray, step: float) -> np.ndarray:
        """Return log Σ L(u)·(du/dv)·step over the nodes, for these rows of the windows."""
        log_sums = []
        for v in np.array_split(nodes, math.ceil(len(nodes) / _NODES_AT_ONCE)):
            shifts = centre[rows, None] + width[rows, None] * np.sinh(np.sinh(v))
            loglik = _shifted_loglik(terms, params, windows.select(rows), shifts)
            log_sums.append(logsumexp(loglik, axis=1, b=np.cosh(np.sinh(v)) * np.cosh(v)))
        return logsumexp(log_sums, axis=0) + np.log(width[rows]) + np.log(step)

    # At the outermost nodes sinh(sinh(v)) is about 11,000, far out in the tails. The first nodes
    # are close enough that the narrowest state cannot hide between them.
    max_node = 3.0
    width_in_sds = (width / state_sds.min(axis=1)).max()
    nodes_per_side = int(np.clip(max_node * width_in_sds / 2, 12, 2000))
    step = max_node / nodes_per_side
    nodes = step * np.arange(-nodes_per_side, nodes_per_side + 1)
    unsettled = np.arange(len(centre))
    log_integral = log_riemann_sum(unsettled, nodes, step)

    # Halving the step cuts the error eightfold at a kink in the density, and squares it elsewhere.
    # It also doubles the work, so it is done eight times at most.
    for _ in range(8):
        # The rule at half the step is the mean of this one and the one on its midpoints.
        midpoints = step * (np.arange(-nodes_per_side, nodes_per_side) + 0.5)
        on_nodes = log_integral[unsettled]
        on_midpoints = log_riemann_sum(unsettled, midpoints, step)
        log_integral[unsettled] = np.logaddexp(on_nodes, on_midpoints) - np.log(2)

        unsettled = unsettled[abs(on_midpoints - on_nodes) > 2e-6]
        if not unsettled.size:
            break
        step /= 2
        nodes_per_side *= 2
    return log_integral


def _shifted_loglik(
    terms: Terms, params: Values, windows: _Windows, shifts: np.ndarray
) -> np.ndarray:
    """Return log L(u) for ``shifts`` of shape (windows, nodes), by the scaled forward filter."""
    # The forward probabilities, of shape (windows, nodes, states), are over exp(log_scale).
    forward = np.exp(windows.log_before)[:, None]
    log_scale = 0.0
    for lag in range(terms.order + 1):
        if lag > 0:
            edges = np.exp(windows.log_edge[:, None, :, lag])
            forward = terms.states.chain.advance(forward, edges)

        z = windows.z[:, None, :, lag] + windows.dz_du[:, None, :, lag] * shifts[:, :, None]
        log_emit = terms.errors.log_density(params, z) - windows.log_sd[:, None, :, lag]
        log_emit = log_emit * windows.present[..., lag, None]

        largest = log_emit.max(axis=2)
        forward = forward * np.exp(log_emit - largest[:, :, None])
        log_scale = log_scale + largest

    largest_after = windows.log_after.max(axis=1, keepdims=True)
    backward = np.exp(windows.log_after - largest_after)
    total = (forward * backward[:, None]).sum(axis=2)
    # The integrand may underflow.
    return np.log(np.maximum(total, 1e-300)) + largest_after + log_scale
