"""The definition of the filter, as a PyTensor graph that runs on any backend.

It is the filter of Hamilton (1989), in logarithms. In each period,

    joint(j)     = predicted(j)·emit(j)
    filtered(j)  = joint(j) / Σᵢ joint(i)
    predicted(j) = Σ filtered(i)·edge(i → j), over the edges into j, for the next period,

and Σᵢ joint(i) is the period's term of the likelihood. The series of a panel are filtered side by
side: their chains are laid end to end as one, and each is normalised by itself.
"""

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from ddms_bayes.filtering.chain import LOG_ZERO


def _logsumexp_by_target(
    log_flow: TensorVariable, target: TensorVariable, like: TensorVariable
) -> TensorVariable:
    """Add up the flows, (edges,), into each state, in logarithms. ``like`` is (states,)."""
    # Written in rising order, each state's largest flow is the one that stays.
    constant_flow = disconnected_grad(log_flow)
    order = pt.argsort(constant_flow)
    no_flow = pt.full_like(disconnected_grad(like), LOG_ZERO)
    largest = no_flow[target[order]].set(constant_flow[order])

    # Each sum begins above 0, so that its logarithm is finite even if no flow arrives.
    total = pt.full_like(largest, 1e-100)[target].inc(pt.exp(log_flow - largest[target]))
    return largest + pt.log(total)


def _filter_period(
    log_emit: TensorVariable,
    next_edge_row: TensorVariable,
    log_predicted: TensorVariable,
    log_edge: TensorVariable,
    source: TensorVariable,
    target: TensorVariable,
) -> tuple[TensorVariable, TensorVariable]:
    """Return the next period's prediction, and each series' term of the log-likelihood."""
    log_joint = log_predicted.reshape(log_emit.shape) + log_emit
    largest = disconnected_grad(log_joint.max(axis=1))
    log_scaled = log_joint - largest[:, None]
    log_total = pt.log(pt.exp(log_scaled).sum(axis=1))
    log_filtered = (log_scaled - log_total[:, None]).ravel()

    log_flow = log_filtered[source] + log_edge[next_edge_row]
    log_next = _logsumexp_by_target(log_flow, target, like=log_predicted)
    return pt.specify_shape(log_next, log_predicted.type.shape), largest + log_total


def one_step_terms(
    log_initial: TensorVariable,
    log_emit: TensorVariable,
    log_edge: TensorVariable,
    source: TensorVariable,
    target: TensorVariable,
    column: TensorVariable,
) -> TensorVariable:
    """Return log p(y_t | y_1, ..., y_{t-1}), (n, series), from the fields of a `PanelTables`."""
    n_series, n_states = log_initial.shape
    first_state = n_states * pt.arange(n_series)[:, None]
    all_sources = (first_state + source).ravel()
    all_targets = (first_state + target).ravel()
    all_edges = log_edge.swapaxes(0, 1).reshape((log_edge.shape[1], -1))

    next_edge_rows = pt.minimum(pt.arange(log_emit.shape[1]) + 1, log_edge.shape[1] - 1)
    _, loglik_terms = pytensor.scan(
        _filter_period,
        sequences=[log_emit[:, :, column].swapaxes(0, 1), next_edge_rows],
        outputs_info=[log_initial.ravel(), None],
        non_sequences=[all_edges, all_sources, all_targets],
        strict=True,
        return_updates=False,
    )
    return loglik_terms
