"""`RegimeSwitching` as a random variable of PyMC's: its draws, and its density."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size
from pymc.logprob.abstract import _logprob
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import DataError
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import Backend, log_likelihood
from ddms_bayes.pymc_model.arguments import is_discrete, is_known, value_of
from ddms_bayes.pymc_model.draws import DrawRegimes
from ddms_bayes.pymc_model.stay import floored
from ddms_bayes.pymc_model.switching_chain import SwitchingChain

# How far from 1 a sum of probabilities may be: enough for seven decimals, or single precision.
SUM_TOLERANCE = 1e-6


class SwitchingRV(SymbolicRandomVariable):
    """Series, (*series, time, *event), that switch among components.

    The inputs are a generator, ``stay``, ``successor``, ``initial``, and then the components. Each
    of those has the variable's own shape, as in ``pm.Mixture``.

    Attributes
    ----------
    chain : SwitchingChain
    backend : {"numba", "scan"}
    observed : DataArray or None
        The data that it was made with, and their labels.
    """

    _print_name = ("RegimeSwitching", "\\operatorname{RegimeSwitching}")
    chain: SwitchingChain
    backend: Backend
    observed: xr.DataArray | None = None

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
        rng, *probabilities = inner_inputs[:4]
        first, *others = inner_inputs[4:]

        # Draw the regimes, and take each period's value from its regime's component.
        next_rng, uniforms = rng.uniform(size=tuple(first.shape)[: len(batch_shape)])
        regime = DrawRegimes(chain)(uniforms, *chain.moves(*probabilities))
        regime = pt.shape_padright(regime, first.ndim - len(batch_shape))
        series = first
        for number, component in enumerate(others, start=1):
            series = pt.where(pt.eq(regime, number), component, series)
        series = pt.specify_shape(series, first.type.shape)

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

    # What results ask of it. ``inputs`` are a node's, in which parameters or data may be replaced.

    def moves(self, inputs: Sequence[Variable]) -> tuple[TensorVariable, ...]:
        """Return the chain's three `SwitchingChain.moves`."""
        return self.chain.moves(*inputs[1:4])

    def log_densities(self, inputs: Sequence[Variable], y: TensorVariable) -> list[TensorVariable]:
        """Return each regime's log density of ``y``, which may have any number of periods."""
        batch_shape = tuple(y.shape)[: y.ndim - self.ndim_supp + 1]
        return log_densities_of(self, y, [change_dist_size(c, batch_shape) for c in inputs[4:]])

    def filter_inputs(self, inputs: Sequence[Variable], y: TensorVariable) -> list[TensorVariable]:
        """Return the inputs of the chain's filter for the variable's own data."""
        return [*self.moves(inputs), *log_densities_of(self, y, inputs[4:])]

    def missing(self, inputs: Sequence[Variable], y: TensorVariable) -> TensorVariable:
        """Mark the periods of which nothing is known, (*series, time)."""
        return missing_periods(self, y)

    def values_in(self, inputs: Sequence[Variable], states: TensorVariable) -> TensorVariable:
        """Draw values given the chain's ``states``, (*series, any number of periods)."""
        first, *others = [change_dist_size(c, tuple(states.shape)) for c in inputs[4:]]
        regime = pt.shape_padright(states // self.chain.tau, first.ndim - states.ndim)
        for number, component in enumerate(others, start=1):
            first = pt.where(pt.eq(regime, number), component, first)
        return first

    def are_alike(self, inputs: Sequence[Variable]) -> bool:
        """Tell whether nothing but their parameters tells the regimes apart."""
        return len({type(component.owner.op) for component in inputs[4:]}) == 1


@in_double_precision
def log_densities_of(
    op: SwitchingRV, y: TensorVariable, components: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """Return each component's log density of ``y``, (*series, time); 0 in a missing period."""
    missing = missing_periods(op, y)
    if not is_discrete(y):
        # The first observation stands in for the NaNs, which would spoil the gradient.
        event_shape = tuple(y.shape)[missing.ndim :]
        first_observation = y.reshape((-1, *event_shape))[pt.argmin(missing.astype("int8"))]
        y = pt.where(pt.shape_padright(missing, len(event_shape)), first_observation, y)
    log_densities = [pm.logp(part, y.astype(part.dtype)) for part in components]
    return [pt.where(missing, 0.0, floored(part.astype("float64"))) for part in log_densities]


def missing_periods(op: SwitchingRV, y: TensorVariable) -> TensorVariable:
    """Mark the periods that are all NaN, in the shape (*series, time)."""
    event_axes = tuple(range(y.ndim - op.ndim_supp + 1, y.ndim))
    return pt.isnan(y).all(axis=event_axes)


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
    loglik = log_likelihood(op.chain, [*moves, *log_densities], op.backend)
    loglik = pt.where(loglik < LOG_ZERO / 2, -np.inf, loglik)

    conditions = [(stay >= 0) & (stay <= 1), pt.diagonal(successor) <= SUM_TOLERANCE]
    for probabilities in (successor, initial):
        conditions += [probabilities >= 0, abs(probabilities.sum(axis=-1) - 1) <= SUM_TOLERANCE]
    # Left where it is, a component's check on its parameters would only rule out its own regime.
    for variable in ancestors(log_densities):
        check = variable.owner_op
        if isinstance(check, CheckParameterValue) and check.can_be_replaced_by_ninf:
            conditions += variable.owner.inputs[1:]
    message = "stay, successor and initial are probabilities, and the components' parameters valid"
    return check_parameters(loglik, *conditions, msg=message)


@_support_point.register(SwitchingRV)
def _switching_support_point(
    op: SwitchingRV, rv: TensorVariable, *inputs: Variable
) -> TensorVariable:
    _rng, _stay, _successor, _initial, first_component, *_ = inputs
    return support_point(first_component)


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


def check_observations(y: np.ndarray, n_event_axes: int, discrete: bool) -> None:
    """Refuse values that no component could give, and periods that are missing in part."""
    is_nan = np.isnan(y)
    if is_nan.all():
        raise DataError("observed has no values: it is empty, or every period is missing.")
    if np.isinf(y).any():
        raise DataError(f"observed{_first(np.isinf(y))} is infinite. Mark a gap with NaN.")

    is_fraction = ~is_nan & (y != np.floor(y))
    if discrete and is_fraction.any():
        raise DataError(
            f"The components are discrete, but observed{_first(is_fraction)} is "
            f"{y[is_fraction][0]:g}, which is not a whole number."
        )

    event_axes = tuple(range(y.ndim - n_event_axes, y.ndim))
    is_partial = is_nan.any(axis=event_axes) & ~is_nan.all(axis=event_axes)
    if is_partial.any():
        raise DataError(
            f"observed{_first(is_partial)} has only some of its variables missing. A period must "
            "be wholly observed, or all NaN."
        )


def _first(is_marked: np.ndarray) -> str:
    """Return the position of the first true entry, as "[1, 4]"."""
    return str(np.argwhere(is_marked)[0].tolist())
