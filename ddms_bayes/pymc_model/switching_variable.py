"""`RegimeSwitching` as a random variable of PyMC's: its draws, and its density."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size
from pymc.logprob.abstract import _logprob
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.arguments import is_discrete, is_known, value_of
from ddms_bayes.pymc_model.draws import DrawRegimes
from ddms_bayes.pymc_model.stay import floored
from ddms_bayes.pymc_model.switching_chain import SwitchingChain
from ddms_bayes.pymc_model.switching_checks import SUM_TOLERANCE, check_observations
from ddms_bayes.pymc_model.switching_density import switching_log_likelihood


class SwitchingRV(SymbolicRandomVariable):
    """Series, (*series, time, *event), that switch among components.

    The inputs are a generator, ``stay``, ``successor``, ``initial``, and then the components. Each
    of those has the variable's own shape, as in ``pm.Mixture``.

    Attributes
    ----------
    chain : SwitchingChain
    backend : {"numba", "scan"}
    """

    _print_name = ("RegimeSwitching", "\\operatorname{RegimeSwitching}")
    chain: SwitchingChain
    backend: Backend

    # Two of these can differ in their backend, whatever their inner graphs look like.
    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__

    @classmethod
    @in_double_precision
    def rv_op(
        cls,
        stay: TensorVariable,
        successor: TensorVariable,
        initial: TensorVariable,
        *components: TensorVariable,
        batch_shape: tuple[TensorLike, ...],
        chain: SwitchingChain,
        dtype: str,
        backend: Backend,
    ) -> TensorVariable:
        """Make the variable. ``batch_shape`` is (*series, time)."""
        resized = [change_dist_size(component, batch_shape) for component in components]
        inputs = [pt.random.shared_rng(seed=None), stay, successor, initial, *resized]

        # The inner graph is built on new variables of the same types.
        inner_inputs = [outer.type() for outer in inputs]
        next_rng, series = _draw(chain, len(batch_shape), *inner_inputs)

        event = "".join(f",e{axis}" for axis in range(series.ndim - len(batch_shape)))
        table = "(n,d,k)" if chain.time_varying else "(d,k)"
        each_series = f",(n{event})"
        op = cls(
            inputs=inner_inputs,
            outputs=[next_rng, series.astype(dtype)],
            extended_signature=(
                f"[rng],{table},(k,k),(k){each_series * chain.regimes}->[rng]{each_series}"
            ),
        )
        op.chain = chain
        op.backend = backend
        return op(*inputs)

    def update(self, node: Apply) -> dict[Variable, Variable]:
        """Advance the generator of the regimes. The components advance their own."""
        return {node.inputs[0]: node.outputs[0]}


def _draw(
    chain: SwitchingChain,
    batch_ndim: int,
    rng: Variable,
    stay: TensorVariable,
    successor: TensorVariable,
    initial: TensorVariable,
    *components: TensorVariable,
) -> tuple[Variable, TensorVariable]:
    """Draw the regimes, and take each period's value from its regime's component."""
    batch_shape = tuple(components[0].shape)[:batch_ndim]
    next_rng, uniforms = rng.uniform(size=batch_shape)
    regime = DrawRegimes(chain)(uniforms, *chain.moves(stay, successor, initial))

    regime = pt.shape_padright(regime, components[0].ndim - batch_ndim)
    series = components[0]
    for number, component in enumerate(components[1:], start=1):
        series = pt.where(pt.eq(regime, number), component, series)
    return next_rng, pt.specify_shape(series, components[0].type.shape)


@in_double_precision
def log_densities_of(
    op: SwitchingRV, y: TensorVariable, components: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """Return each component's log density of ``y``, (*series, time); 0 in a missing period."""
    missing = missing_periods(op, y)
    filled = _fill_missing(y, missing)
    log_densities = [pm.logp(part, filled.astype(part.dtype)) for part in components]
    return [pt.where(missing, 0.0, floored(part.astype("float64"))) for part in log_densities]


def missing_periods(op: SwitchingRV, y: TensorVariable) -> TensorVariable:
    """Mark the periods that are all NaN, in the shape (*series, time)."""
    event_axes = tuple(range(y.ndim - op.ndim_supp + 1, y.ndim))
    return pt.isnan(y).all(axis=event_axes)


def _fill_missing(y: TensorVariable, missing: TensorVariable) -> TensorVariable:
    """Put the first observation in the missing periods, where a NaN would spoil the gradient."""
    if is_discrete(y):
        return y
    event_shape = tuple(y.shape)[missing.ndim :]
    first_observation = y.reshape((-1, *event_shape))[pt.argmin(missing.astype("int8"))]
    return pt.where(pt.shape_padright(missing, len(event_shape)), first_observation, y)


@_logprob.register(SwitchingRV)
@in_double_precision
def _switching_logp(
    op: SwitchingRV,
    values: Sequence[TensorVariable],
    rng: Variable,
    stay: TensorVariable,
    successor: TensorVariable,
    initial: TensorVariable,
    *components: TensorVariable,
    **kwargs: object,
) -> TensorVariable:
    """Return the log-likelihood of each series."""
    (y,) = values
    if is_known(y):
        # Data from `pm.observe` have not been seen before.
        check_observations(value_of(y), op.ndim_supp - 1, is_discrete(components[0]))

    log_densities = log_densities_of(op, y, components)
    moves = op.chain.moves(stay, successor, initial)
    loglik = switching_log_likelihood(op.chain, moves, log_densities, op.backend)
    loglik = pt.where(loglik < LOG_ZERO / 2, -np.inf, loglik)

    return check_parameters(
        loglik,
        (stay >= 0) & (stay <= 1),
        *_conditions_of_probabilities(successor),
        pt.diagonal(successor) <= SUM_TOLERANCE,
        *_conditions_of_probabilities(initial),
        *_conditions_within(log_densities),
        msg="stay, successor and initial are probabilities, and the components' parameters valid",
    )


def _conditions_of_probabilities(probabilities: TensorVariable) -> list[TensorVariable]:
    return [probabilities >= 0, abs(probabilities.sum(axis=-1) - 1) <= SUM_TOLERANCE]


def _conditions_within(log_densities: Sequence[TensorVariable]) -> list[TensorVariable]:
    """Return the components' checks on their parameters.

    Left where they are, a failed one would only rule out its own regime.
    """
    conditions = []
    for variable in ancestors(log_densities):
        op = variable.owner_op
        if isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
            conditions.extend(variable.owner.inputs[1:])
    return conditions


@_support_point.register(SwitchingRV)
def _switching_support_point(
    op: SwitchingRV,
    rv: TensorVariable,
    rng: Variable,
    stay: TensorVariable,
    successor: TensorVariable,
    initial: TensorVariable,
    *components: TensorVariable,
) -> TensorVariable:
    return support_point(components[0])


@_change_dist_size.register(SwitchingRV)
def _resize_switching(
    op: SwitchingRV, rv: TensorVariable, new_size: tuple[TensorLike, ...], expand: bool
) -> TensorVariable:
    _rng, stay, successor, initial, *components = rv.owner.inputs
    *series_shape, n_periods = tuple(components[0].shape)[: rv.ndim - op.ndim_supp + 1]
    kept = series_shape if expand else []
    return op.rv_op(
        stay,
        successor,
        initial,
        *components,
        batch_shape=(*new_size, *kept, n_periods),
        chain=op.chain,
        dtype=rv.dtype,
        backend=op.backend,
    )
