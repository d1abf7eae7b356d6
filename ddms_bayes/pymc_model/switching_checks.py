"""The mistakes that `RegimeSwitching` refuses while the model is being built."""

from collections.abc import Sequence

import numpy as np
from pytensor.tensor import TensorVariable
from scipy.sparse.csgraph import connected_components

from ddms_bayes.errors import DataError, ParameterError, SpecError
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.pymc_model.arguments import (
    Shape,
    broadcasts_to,
    check_distributions,
    has_missing_data,
    is_discrete,
    is_known,
    is_random,
    known_entries,
    known_shape,
    shapes_match,
)
from ddms_bayes.pymc_model.stay import log_odds_of

# How far from 1 a sum of probabilities may be: enough for seven decimals, or single precision.
SUM_TOLERANCE = 1e-6

_LAYOUT = "The data's axes are (*series, time, *event)."


def check_components(comp_dists: Sequence[TensorVariable]) -> None:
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


def check_component_shapes(comp_dists: Sequence[TensorVariable], shape: Shape) -> None:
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


def check_stay_table(stay: TensorVariable, regimes: int, time_varying: bool) -> int:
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


def check_stay_shape(stay: TensorVariable, batch_shape: Shape, time_varying: bool) -> None:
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


def check_probabilities(name: str, tensor: TensorVariable, shape: Shape) -> None:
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


def check_moves(stay: TensorVariable, successor: TensorVariable, stationary: bool) -> None:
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
