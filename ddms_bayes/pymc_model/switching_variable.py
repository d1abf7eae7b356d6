"""`RegimeSwitching` as a random variable of PyMC's: its draws, and its density."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.distributions.shape_utils import _change_dist_size
from pymc.logprob.abstract import _logprob
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import Backend, log_likelihood
from ddms_bayes.pymc_model.arguments import (
    check_no_missing_data,
    folded,
    is_known,
    known_shape,
    lengths_of,
    value_of,
)
from ddms_bayes.pymc_model.components import Layout
from ddms_bayes.pymc_model.densities import log_densities_of, where_observed
from ddms_bayes.pymc_model.draws import DrawStates
from ddms_bayes.pymc_model.fillers import unchecked, without_fillers
from ddms_bayes.pymc_model.known import check_known, given_known
from ddms_bayes.pymc_model.switching_chain import SwitchingChain
from ddms_bayes.pymc_model.switching_checks import SUM_TOLERANCE, check_observations


class SwitchingRV(SymbolicRandomVariable):
    """Series, (*series, time, *event), that switch among components.

    The inputs are a generator, ``stay``, ``successor``, ``initial``, ``known`` if it has labels,
    and then the distributions of its `Layout`. Each of those has the variable's own series and
    periods, as in ``pm.Mixture``.

    Attributes
    ----------
    chain : SwitchingChain
    layout : Layout
    has_labels : bool
    backend : {"numba", "scan"}
    observed : DataArray or None
        The data that it was made with, and their labels.
    """

    _print_name = ("RegimeSwitching", "\\operatorname{RegimeSwitching}")
    chain: SwitchingChain
    layout: Layout
    has_labels: bool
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
        known: TensorVariable | None,
        *dists: TensorVariable,
        batch_shape: tuple[TensorLike, ...],
        chain: SwitchingChain,
        layout: Layout,
        dtype: str,
        backend: Backend,
        observed: xr.DataArray | None,
    ) -> TensorVariable:
        """Make the variable. ``batch_shape`` is (*series, time)."""
        labels = [] if known is None else [known]
        resized = layout.resized(dists, batch_shape)
        inputs = [pt.random.shared_rng(seed=None), stay, successor, initial, *labels, *resized]

        # The inner graph is built on new variables of the same types.
        inner_inputs = [outer.type() for outer in inputs]
        rng, *probabilities = inner_inputs[:4]
        draws = inner_inputs[-len(dists) :]

        # Draw the states, and take each period's value from its state's component.
        next_rng, uniforms = rng.uniform(size=lengths_of(draws[0])[: len(batch_shape)])
        may_end = chain.time_varying and np.dtype(dtype).kind == "f"
        states = DrawStates(chain, may_end)(uniforms, *chain.moves(*probabilities))
        series = layout.select(draws, states)
        if may_end:
            series = pt.where(
                pt.shape_padright(states < 0, len(layout.event_shape)), np.nan, series
            )
        static_event = [
            length if isinstance(length, int) else None for length in layout.event_lengths(draws)
        ]
        series = pt.specify_shape(series, (*draws[0].type.shape[: len(batch_shape)], *static_event))

        own_axes = ["(n,d,k)" if chain.time_varying else "(d,k)", "(k,k)", "(k)"]
        own_axes += ["(n)" for _ in labels]
        for number, draw in enumerate(draws):
            own_axes.append(_signature(f"c{number}_", draw.ndim - len(batch_shape)))
        result = _signature("e", len(layout.event_shape))
        op = cls(
            inputs=inner_inputs,
            outputs=[next_rng, series.astype(dtype)],
            extended_signature=f"[rng],{','.join(own_axes)}->[rng],{result}",
        )
        op.chain = chain
        op.layout = layout
        op.has_labels = known is not None
        op.backend = backend
        op.observed = observed
        return op(*inputs)

    def update(self, node: Apply) -> dict[Variable, Variable]:
        """Advance the generator of the regimes. The components advance their own."""
        return {node.inputs[0]: node.outputs[0]}

    def known(self, inputs: Sequence[Variable]) -> TensorVariable | None:
        """Return the labels among a node's inputs, if it has any."""
        return inputs[4] if self.has_labels else None

    def dists(self, inputs: Sequence[Variable]) -> Sequence[TensorVariable]:
        """Return the distributions among a node's inputs."""
        return inputs[-len(self.layout.parts) :]

    # What results ask of it. ``inputs`` are a node's, in which parameters or data may be replaced.

    def moves(self, inputs: Sequence[Variable]) -> tuple[TensorVariable, ...]:
        """Return the chain's three `SwitchingChain.moves`."""
        return self.chain.moves(*inputs[1:4])

    def log_densities(self, inputs: Sequence[Variable], y: TensorVariable) -> list[TensorVariable]:
        """Return each regime's log density of ``y``, which may have any number of periods.

        It is (*series, time), with a last axis of τ ages for the regimes in ``chain.by_age``.
        """
        batch_shape = lengths_of(y)[: y.ndim - self.ndim_supp + 1]
        return log_densities_of(
            self.layout, self.layout.resized(self.dists(inputs), batch_shape), y
        )

    def joint_log_densities(
        self, inputs: Sequence[Variable], y: TensorVariable
    ) -> list[TensorVariable]:
        """Return each regime's log density of the variable's own data and labels."""
        log_densities = log_densities_of(self.layout, self.dists(inputs), y)
        known = self.known(inputs)
        return log_densities if known is None else given_known(log_densities, known, self.chain)

    def filter_inputs(self, inputs: Sequence[Variable], y: TensorVariable) -> list[TensorVariable]:
        """Return the inputs of the chain's filter for the variable's own data."""
        log_odds, *others = self.moves(inputs)
        stay = stay_until_end(inputs[1], self.chain, self.missing(inputs, y))
        if stay is not inputs[1]:
            # After a series' end its own table still holds, wherever that is one of probabilities.
            (own,) = unchecked([log_odds])
            stand_in, *_ = self.chain.moves(stay, *inputs[2:4])
            log_odds = pt.where(pt.isnan(own), stand_in, own)
        return [log_odds, *others, *self.joint_log_densities(inputs, y)]

    def missing(self, inputs: Sequence[Variable], y: TensorVariable) -> TensorVariable:
        """Mark the periods of which nothing is known, (*series, time)."""
        return missing_periods(self.layout, y, self.known(inputs))

    def values_in(
        self, inputs: Sequence[Variable], states: TensorVariable, y: np.ndarray | None = None
    ) -> TensorVariable:
        """Draw values given the chain's ``states``, (*series, any number of periods).

        If the periods are those of the data ``y``, the values in its gaps mean nothing.
        """
        dists = self.dists(inputs)
        if y is not None:
            dists = where_observed(self.layout, dists, y)
        return self.layout.select(self.layout.resized(dists, lengths_of(states)), states)

    def are_alike(self, inputs: Sequence[Variable]) -> bool:
        """Tell whether nothing but their parameters tells the regimes apart."""
        known = self.known(inputs)
        has_none = known is None or (is_known(known) and np.isnan(value_of(known)).all())
        return bool(has_none) and self.layout.are_alike(self.dists(inputs))


def _signature(prefix: str, n_axes: int) -> str:
    """Return the signature of an axis of time and ``n_axes`` after it, as "(n,e0,e1)"."""
    return f"({','.join(['n', *(f'{prefix}{axis}' for axis in range(n_axes))])})"


def missing_periods(
    layout: Layout, y: TensorVariable, known: TensorVariable | None
) -> TensorVariable:
    """Mark the periods that have neither a value nor a label, in the shape (*series, time)."""
    missing = pt.isnan(y).all(axis=tuple(range(y.ndim - len(layout.event_shape), y.ndim)))
    return missing if known is None else missing & pt.isnan(known)


def stay_until_end(
    stay: TensorVariable, chain: SwitchingChain, missing: TensorVariable
) -> TensorVariable:
    """Return ``stay`` without what fills its tables after each series' end.

    The first table is not needed either, unless it gives the stationary start.
    """
    if not chain.time_varying:
        return stay
    needed = (~missing)[..., ::-1].cumsum(axis=-1)[..., ::-1] > 0
    if not chain.stationary:
        needed = needed[..., 0].set(np.False_)
    if is_known(needed) and value_of(needed).all():
        return stay
    (stay,) = without_fillers({stay: folded(needed)[..., None, None]})
    return stay


@_logprob.register(SwitchingRV)
@in_double_precision
def _switching_logp(
    op: SwitchingRV, values: Sequence[TensorVariable], *inputs: Variable, **kwargs: object
) -> TensorVariable:
    """Return the log-likelihood of each series."""
    (y,) = values
    _rng, stay, successor, initial, *_ = inputs
    stay = stay_until_end(stay, op.chain, op.missing(inputs, y))
    if is_known(y):
        # Data from `pm.observe` or `pm.set_data` have not been seen before.
        check_observations(value_of(y), op.layout)
        check_no_missing_data("stay", stay)
        if (known := op.known(inputs)) is not None:
            check_known(known, op.chain.regimes, known_shape(y)[: y.ndim - op.ndim_supp + 1])

    log_densities = op.joint_log_densities(inputs, y)
    moves = op.chain.moves(stay, successor, initial)
    loglik = log_likelihood(op.chain, [*moves, *log_densities], op.backend)
    loglik = pt.where(loglik < LOG_ZERO / 2, -np.inf, loglik)

    diagonal = pt.diagonal(successor, axis1=-2, axis2=-1)
    conditions = [(stay >= 0) & (stay <= 1), diagonal <= SUM_TOLERANCE]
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
    points = [support_point(dist) for dist in op.dists(inputs)]
    batch_shape = lengths_of(points[0])[: rv.ndim - op.ndim_supp + 1]
    return op.layout.select(points, pt.zeros(batch_shape, "int64"))


@_change_dist_size.register(SwitchingRV)
def _resize_switching(
    op: SwitchingRV, rv: TensorVariable, new_size: tuple[TensorLike, ...], expand: bool
) -> TensorVariable:
    inputs = rv.owner.inputs
    dists = op.dists(inputs)
    *series_shape, n_periods = lengths_of(dists[0])[: rv.ndim - op.ndim_supp + 1]
    kept = series_shape if expand else []
    return op.rv_op(
        *inputs[1:4],
        op.known(inputs),
        *dists,
        batch_shape=(*new_size, *kept, n_periods),
        chain=op.chain,
        layout=op.layout,
        dtype=rv.dtype,
        backend=op.backend,
        observed=op.observed,
    )
