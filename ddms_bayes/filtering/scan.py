"""The definition of the filter, as a PyTensor graph that runs on any backend."""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from ddms_bayes.filtering.chain import LOG_ZERO


def _add_by_target(flow: Any, target: Any, like: Any) -> TensorVariable:
    """Add up flows that are given as logarithms, for each state that they lead to."""
    # Written in rising order, each state's largest flow is the one that stays.
    level = disconnected_grad(flow)
    order = pt.argsort(level)
    peak = pt.full_like(disconnected_grad(like), LOG_ZERO)[target[order]].set(level[order])
    total = pt.full_like(peak, 1e-100)[target].inc(pt.exp(flow - peak[target]))
    return peak + pt.log(total)


def one_step_terms(
    log_initial: Any, log_emit: Any, log_edge: Any, source: Any, target: Any
) -> TensorVariable:
    """Return log p(y_t | y_1, ..., y_{t-1}) for each t, visiting each edge once a step."""

    def step(emit: Any, row: Any, predicted: Any, log_edge: Any, source: Any, target: Any) -> Any:
        joint = predicted + emit
        peak = disconnected_grad(joint.max())
        log_total = pt.log(pt.exp(joint - peak).sum())
        filtered = (joint - peak) - log_total
        following = _add_by_target(filtered[source] + log_edge[row], target, predicted)
        return pt.specify_shape(following, predicted.type.shape), peak + log_total

    next_rows = pt.minimum(pt.arange(1, log_emit.shape[0] + 1), log_edge.shape[0] - 1)
    _, terms = pytensor.scan(
        step,
        sequences=[log_emit, next_rows],
        outputs_info=[log_initial, None],
        non_sequences=[log_edge, source, target],
        strict=True,
        return_updates=False,
    )
    return terms
