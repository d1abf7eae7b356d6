"""The definition of the filter, as a PyTensor graph that runs on any backend."""

import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable


def _logsumexp(x: TensorVariable, axis: int | None = None) -> TensorVariable:
    # Written out so that the graph and its gradient are stable without any rewrite.
    peak = pytensor.gradient.disconnected_grad(x.max(axis=axis, keepdims=True))
    return peak.squeeze(axis) + pt.log(pt.exp(x - peak).sum(axis=axis))


def log_stationary(log_stay: TensorVariable, log_leave: TensorVariable) -> TensorVariable:
    """Return the log stationary probability of each extended state, of shape (2, τ).

    The weight of (s, d) is the probability of lasting d - 1 periods; the last state also
    collects every longer spell, so its weight is divided by its leave probability.
    """
    lasted = pt.concatenate([pt.zeros((2, 1)), log_stay[:, :-1].cumsum(axis=1)], axis=1)
    weight = lasted[:, -1].inc(-log_leave[:, -1])
    weight = weight - weight.max()
    return weight - pt.log(pt.exp(weight).sum())


def one_step_terms(
    log_emit: TensorVariable, log_stay: TensorVariable, log_leave: TensorVariable
) -> TensorVariable:
    """Return log p(y_t | y_1, ..., y_{t-1}) for each t, at O(τ) a step."""

    def step(
        emit: TensorVariable, predicted: TensorVariable, stay: TensorVariable, leave: TensorVariable
    ) -> tuple[TensorVariable, TensorVariable]:
        joint = predicted + emit
        term = _logsumexp(joint)
        filtered = joint - term
        entering = _logsumexp(filtered + leave, axis=1)[::-1]
        # Durations 1 to τ + 1, of which the last two merge.
        aged = pt.concatenate([entering[:, None], filtered + stay], axis=1)
        capped = _logsumexp(aged[:, -2:], axis=1)
        following = pt.concatenate([aged[:, :-2], capped[:, None]], axis=1)
        return pt.specify_shape(following, predicted.type.shape), term

    _, terms = pytensor.scan(
        step,
        sequences=[log_emit.reshape((log_emit.shape[0], 2, -1))],
        outputs_info=[log_stationary(log_stay, log_leave), None],
        non_sequences=[log_stay, log_leave],
        strict=True,
        return_updates=False,
    )
    return terms
