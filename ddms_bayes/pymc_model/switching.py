"""Duration-dependent regimes around any PyMC distributions."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_shape, convert_size
from pytensor.tensor import TensorLike, TensorVariable
from scipy.sparse.csgraph import connected_components

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import DataError, ParameterError, SpecError
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.pymc_model.arguments import (
    Shape,
    as_floats,
    broadcasts_to,
    check_distributions,
    has_missing_data,
    is_discrete,
    is_known,
    is_random,
    known_entries,
    known_lengths,
    known_shape,
    shapes_broadcast,
    shapes_match,
    value_of,
)
from ddms_bayes.pymc_model.observed import read_observed
from ddms_bayes.pymc_model.stay import log_odds_of
from ddms_bayes.pymc_model.switching_chain import SwitchingChain
from ddms_bayes.pymc_model.switching_variable import SUM_TOLERANCE, SwitchingRV, check_observations
from ddms_bayes.support.limits import check_size, check_states
from ddms_bayes.support.options import check_choice, check_integer

type Lengths = tuple[int | TensorVariable, ...]

_LAYOUT = "The data's axes are (*series, time, *event)."


class RegimeSwitching(Distribution):
    """Series whose distribution switches among regimes, which end at a rate that depends on age.

    It is to a hidden semi-Markov chain what ``pm.Mixture`` is to a mixture. The regimes are summed
    out, so NUTS can sample the rest; `regime_probabilities` recovers them. Series are independent,
    each with its own path of regimes, and the log density has one number for each.

    Parameters
    ----------
    comp_dists : list of K distributions
        One ``.dist()`` a regime: continuous, discrete or multivariate. Each broadcasts against the
        data, so its parameters may vary with series and time.
    stay : tensor_like, ``(*series, tau, K)``
        P(stay) at durations 1 to τ; the last row holds from then on. See `stay_from_link` and
        `stay_from_spells`. Series may share one table.
    successor : tensor_like, (K, K), optional
        Where a regime goes when it ends. Rows sum to 1, and the diagonal is 0. By default the
        other regimes have equal chances.
    initial : tensor_like, (K,), optional
        The probabilities of the first regime, which is then at duration 1. By default the chain
        starts from its stationary distribution. An absorbing regime needs ``initial``.
    time_varying : bool
        Whether ``stay`` is ``(*series, time, tau, K)``. Its table t is for the move into period t,
        and the first gives the stationary start.
    observed : array_like, ``(*series, time, *event)``, optional
        A period that is all NaN passes unobserved, so pad shorter series at the end with NaN.
    steps : int, optional
        The number of periods, where ``observed``, ``shape`` or ``dims`` does not give it.
    dtype : str, optional
        By default the components' own, but "float64" where counts have gaps. Pass that to a
        variable of counts that ``pm.observe`` will give gaps.
    backend : {"numba", "scan"}
        The tuned kernel, or the plain ``scan``, which has second derivatives.

    Examples
    --------
    >>> counts = np.array([[2, 0, 1, 9, 12, 8], [11, 7, np.nan, 1, np.nan, np.nan]])
    >>> with pm.Model() as mine:
    ...     rate = pm.LogNormal("rate", np.log([1, 10]), 0.5)
    ...     stay = dd.stay_from_spells([pm.Poisson.dist(2), pm.Poisson.dist(3)], tau=8)
    ...     regimes = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", comp_dists=regimes, stay=stay, observed=counts)
    >>> [variable.name for variable in mine.free_RVs]  # the regimes and the gaps are summed out
    ['rate']
    """

    rv_type = SwitchingRV
    rv_op = SwitchingRV.rv_op

    def __new__(
        cls,
        name: str,
        comp_dists: Sequence[TensorVariable],
        *args: TensorLike | None,
        observed: TensorLike | None = None,
        **kwargs: object,
    ) -> TensorVariable:
        """Add the series to the model in context."""
        if observed is not None:
            _check_components(comp_dists)
            observed = _as_observations(observed, comp_dists[0])
            if not is_discrete(observed):
                kwargs.setdefault("dtype", observed.dtype)
            kwargs["data_shape"] = known_shape(observed)
        return super().__new__(cls, name, comp_dists, *args, observed=observed, **kwargs)

    @classmethod
    @in_double_precision
    def dist(
        cls,
        comp_dists: Sequence[TensorVariable],
        stay: TensorLike,
        successor: TensorLike | None = None,
        initial: TensorLike | None = None,
        *,
        time_varying: bool = False,
        steps: int | TensorVariable | None = None,
        shape: int | Lengths | None = None,
        size: int | Lengths | None = None,
        dtype: str | None = None,
        backend: Backend = "numba",
        data_shape: tuple[int | None, ...] | None = None,
    ) -> TensorVariable:
        """Return the distribution without adding it to a model. ``size`` is that of the series."""
        check_choice("backend", backend, BACKENDS)
        _check_components(comp_dists)
        regimes = len(comp_dists)
        stay = as_floats(stay)
        tau = _check_stay_table(stay, regimes, time_varying)
        chain = SwitchingChain(regimes, tau, bool(time_varying), stationary=initial is None)

        if successor is None:
            successor = (1 - np.eye(regimes)) / (regimes - 1)
        if initial is None:
            initial = np.full(regimes, 1 / regimes)
        successor = as_floats(successor)
        initial = as_floats(initial)
        _check_probabilities("successor", successor, (regimes, regimes))
        _check_probabilities("initial", initial, (regimes,))
        _check_moves(stay, successor, chain.stationary)

        if shape is None:
            shape = _implied_shape(comp_dists, stay, chain, size, steps)
        elif size is not None:
            raise SpecError("Give shape or size, not both.")
        shape = tuple(convert_shape(shape))
        batch_ndim = len(shape) - comp_dists[0].owner.op.ndim_supp

        lengths = known_lengths(shape)
        if data_shape is not None and not shapes_match(data_shape, lengths):
            raise SpecError(f"observed must have the shape {lengths}; got {data_shape}.")
        _check_component_shapes(comp_dists, lengths)
        _check_stay_shape(stay, lengths[:batch_ndim], time_varying)
        n_periods = lengths[batch_ndim - 1]
        if steps is not None and not shapes_match(known_lengths([steps]), (n_periods,)):
            raise SpecError(f"steps is {steps}, but the data have {n_periods} periods.")
        check_size(n_periods or 1, tau)
        check_states(regimes * tau, n_periods or 1)

        return cls.rv_op(
            pt.specify_shape(stay, (..., tau, regimes)),
            pt.specify_shape(successor, (regimes, regimes)),
            pt.specify_shape(initial, (regimes,)),
            *comp_dists,
            batch_shape=shape[:batch_ndim],
            chain=chain,
            dtype=dtype or ("int64" if is_discrete(comp_dists[0]) else "float64"),
            backend=backend,
        )


def _as_observations(observed: TensorLike, component: TensorVariable) -> TensorVariable:
    """Return the data as a tensor, whose NaNs reach the filter instead of PyMC's imputation."""
    n_event_axes = component.owner.op.ndim_supp
    if isinstance(observed, TensorVariable):
        if is_known(observed):
            check_observations(value_of(observed), n_event_axes, is_discrete(component))
        return observed

    values = read_observed(observed, n_event_axes, has_rows=False, dims=None).to_numpy()
    check_observations(values, n_event_axes, is_discrete(component))
    if is_discrete(component) and not np.isnan(values).any():
        values = values.astype("int64")
    return pt.as_tensor(values)


def _implied_shape(
    comp_dists: Sequence[TensorVariable],
    stay: TensorVariable,
    chain: SwitchingChain,
    size: int | Lengths | None,
    steps: int | TensorVariable | None,
) -> Lengths:
    """Return (*series, time, *event), from the parameters' shapes where it is not given."""
    n_event_axes = comp_dists[0].owner.op.ndim_supp
    # One entry of each period, and of each table, has the shape (*series, time).
    parts = [component[(..., *[0] * n_event_axes)] for component in comp_dists]
    parts.append(stay[..., 0, 0] if chain.time_varying else stay[..., 0, :1])
    if steps is not None:
        is_number = not isinstance(steps, TensorVariable)
        parts.append(pt.zeros((check_integer("steps", steps, 1) if is_number else steps,)))

    shapes = [known_shape(part) for part in parts]
    if steps is None and all(shape[-1:] in ((), (1,)) for shape in shapes):
        raise SpecError("Give the length of the series: steps, shape, dims or observed.")
    if not shapes_broadcast(*shapes):
        raise SpecError(
            "comp_dists, stay and steps must agree on (*series, time); their shapes there are "
            f"{', '.join(map(str, shapes))}."
        )

    *series_shape, n_periods = pt.broadcast_shape(*parts)
    if size is not None:
        series_shape = list(convert_size(size))
    event_shape = tuple(comp_dists[0].shape)[comp_dists[0].ndim - n_event_axes :]
    return (*series_shape, n_periods, *event_shape)


# The mistakes that are refused while the model is being built


def _check_components(comp_dists: Sequence[TensorVariable]) -> None:
    """Refuse components whose densities cannot be compared with each other."""
    check_distributions("comp_dists", comp_dists)
    if len({is_discrete(component) for component in comp_dists}) > 1:
        raise SpecError("comp_dists must be all discrete or all continuous.")

    events = [_event_shape(component) for component in comp_dists]
    if not all(shapes_match(event, events[0]) for event in events):
        raise SpecError(f"comp_dists must all have the same event shape; got {events}.")

    for regime, component in enumerate(comp_dists):
        _check_no_missing_data(f"comp_dists[{regime}]", component)


def _event_shape(component: TensorVariable) -> Shape:
    """Return the shape of one period's observation."""
    return known_shape(component)[component.ndim - component.owner.op.ndim_supp :]


def _check_no_missing_data(name: str, tensor: TensorVariable) -> None:
    if has_missing_data(tensor):
        raise DataError(
            f"{name} is computed from data that have a NaN. Only the observed values may be "
            "missing. Fill a covariate's gaps and padding with numbers, as np.nan_to_num does."
        )


def _check_component_shapes(comp_dists: Sequence[TensorVariable], shape: Shape) -> None:
    """Refuse components that do not fit a variable of this shape."""
    event = _event_shape(comp_dists[0])
    batch_ndim = len(shape) - len(event)
    if batch_ndim < 1 or not shapes_match(shape[batch_ndim:], event):
        expected = ", ".join(["*series", "time", *map(str, event)])
        raise SpecError(f"The data must have the shape ({expected}); got {shape}.")

    for regime, component in enumerate(comp_dists):
        own_shape = known_shape(component)
        if not broadcasts_to(own_shape, shape):
            raise SpecError(
                f"comp_dists[{regime}] has the shape {own_shape}, but must broadcast to the "
                f"data's, {shape}. {_LAYOUT} A parameter for each series has the shape (series, 1)."
            )


def _check_stay_table(stay: TensorVariable, regimes: int, time_varying: bool) -> int:
    """Refuse a ``stay`` whose last axes are wrong, and return its τ."""
    shape = known_shape(stay)
    own_axes = ["time", "tau"] if time_varying else ["tau"]
    if len(shape) <= len(own_axes) or shape[-1] not in (regimes, None) or shape[-2] == 0:
        raise SpecError(
            f"stay must have the shape (*series, {', '.join(own_axes)}, {regimes}): a row for each "
            f"duration, and a column for each regime; got {shape}."
        )
    tau = shape[-2]
    if tau is None:
        raise SpecError("The number of rows of stay must be known; use pt.specify_shape.")
    _check_no_missing_data("stay", stay)
    return tau


def _check_stay_shape(stay: TensorVariable, batch_shape: Shape, time_varying: bool) -> None:
    """Refuse a ``stay`` that does not fit data whose axes begin with (*series, time)."""
    shape = known_shape(stay)
    leading = batch_shape if time_varying else batch_shape[:-1]
    if broadcasts_to(shape[:-2], leading):
        return
    hint = _LAYOUT
    if broadcasts_to(shape[:-2], batch_shape):
        hint = "If it changes over time, pass time_varying=True."
    raise SpecError(
        f"stay has the shape {shape}, but must broadcast to {(*leading, *shape[-2:])}. {hint}"
    )


def _check_probabilities(name: str, tensor: TensorVariable, shape: Shape) -> None:
    """Refuse ``successor`` or ``initial``, unless it has this shape and its rows sum to 1."""
    own_shape = known_shape(tensor)
    if not shapes_match(own_shape, shape):
        raise SpecError(f"{name} must have the shape {shape}; got {own_shape}.")
    totals = _known_probabilities(name, tensor).sum(axis=-1)
    if (abs(totals - 1) > SUM_TOLERANCE).any():
        subject = f"Each row of {name}" if totals.ndim else name
        raise ParameterError(f"{subject} must sum to 1; got {totals}.")


def _known_probabilities(name: str, tensor: TensorVariable) -> np.ndarray:
    """Return the entries that are known, having refused any that is no probability."""
    entries = known_entries(tensor)
    is_wrong = (entries < 0) | (entries > 1) | (np.isnan(entries) & is_known(tensor))
    if is_wrong.any():
        raise ParameterError(f"{name} must lie between 0 and 1; got {entries[is_wrong][0]}.")
    return entries


def _check_moves(stay: TensorVariable, successor: TensorVariable, stationary: bool) -> None:
    """Refuse a regime that follows itself, and a stationary start that would leave one out."""
    stay_entries = _known_probabilities("stay", stay)
    moves = known_entries(successor)
    if is_random(successor):
        raise ParameterError(
            "The diagonal of successor must be 0, so it cannot be a random variable itself. Put a "
            "prior on the other entries, and set them into a matrix of zeros."
        )
    if (np.diagonal(moves) > SUM_TOLERANCE).any():
        raise ParameterError(
            "The diagonal of successor must be 0: it says where a regime goes once it has ended."
        )
    if not stationary:
        return

    advice = "so the chain has no stationary distribution over all the regimes. Give initial."
    can_reach_tau = (stay_entries[..., :-1, :] != 0).all(axis=-2)
    # A probability may round to 1, and still have finite log odds.
    is_certain = stay_entries == 1
    if is_certain.any():
        is_certain &= ~(known_entries(log_odds_of(stay)) < -LOG_ZERO / 2)
    never_ends = can_reach_tau & is_certain[..., -1, :]
    if never_ends.any():
        regime = np.nonzero(never_ends)[-1][0]
        raise ParameterError(f"Regime {regime} is absorbing, {advice}")
    n_classes, _ = connected_components(moves != 0, connection="strong")
    if n_classes > 1:
        raise ParameterError(f"Under successor, some regime cannot be reached again, {advice}")
