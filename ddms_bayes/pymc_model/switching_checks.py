"""The mistakes in a `RegimeSwitching`'s arguments that are found while the model is being built."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy.sparse.csgraph import connected_components

from ddms_bayes.errors import DataError, DataWarning, ParameterError, SpecError, warn
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.pymc_model.arguments import (
    Shape,
    broadcasts_to,
    first_position,
    is_known,
    is_random,
    known_entries,
    known_shape,
    shapes_match,
)
from ddms_bayes.pymc_model.components import Layout
from ddms_bayes.pymc_model.stay import log_odds_of

# How far from 1 a sum of probabilities may be: enough for seven decimals, or single precision.
SUM_TOLERANCE = 1e-6

LAYOUT = "The data's axes are (*series, time, *event)."


def check_observations(y: np.ndarray, layout: Layout) -> None:
    """Refuse values that no component could give."""
    is_nan = np.isnan(y)
    if is_nan.all():
        raise DataError("observed has no values: it is empty, or every period is missing.")
    if np.isinf(y).any():
        raise DataError(f"observed{first_position(np.isinf(y))} is infinite. Mark a gap with NaN.")

    is_fraction = ~is_nan & (y != np.floor(y)) & layout.discrete
    if is_fraction.any():
        subject = "The components" if all(layout.discrete) else "That variable's families"
        raise DataError(
            f"observed{first_position(is_fraction)} is {y[is_fraction][0]:g}, which is not a whole "
            f"number. {subject} are discrete."
        )


def check_component_shapes(layout: Layout, dists: Sequence[TensorVariable], shape: Shape) -> None:
    """Refuse components that do not fit a variable of this shape."""
    event = layout.event_shape
    batch_ndim = len(shape) - len(event)
    if batch_ndim < 1 or not shapes_match(shape[batch_ndim:], event):
        expected = ", ".join(["*series", "time", *map(str, event)])
        raise SpecError(f"The data must have the shape ({expected}); got {shape}.")

    for part, entries in zip(layout.parts, layout.batch_entries(dists), strict=True):
        own_shape = known_shape(entries)
        if not broadcasts_to(own_shape, shape[:batch_ndim]):
            raise SpecError(
                f"{part.name} has the size {own_shape}, but must broadcast to the data's series "
                f"and time, {shape[:batch_ndim]}. {LAYOUT} A parameter for each series has the "
                "shape (series, 1)."
            )


def warn_of_transition_matrix(stay: TensorVariable) -> None:
    """Warn of a square ``stay`` whose rows, or columns, sum to 1 whatever the parameters are."""
    *_, tau, regimes = known_shape(stay)
    if tau != regimes:
        return
    # Any values will do that are in no special relation, other than the one that a prior imposes.
    rng = np.random.default_rng(0)
    stand_ins = {}
    for variable in ancestors([stay]):
        if is_random(variable) and isinstance(variable, TensorVariable):
            values = rng.uniform(0.1, 0.4, [length or 1 for length in known_shape(variable)])
            if isinstance(variable.owner.op, pm.Dirichlet | pm.StickBreakingWeights):
                values /= values.sum(axis=-1, keepdims=True)
            stand_ins[variable] = variable.type.filter_variable(np.asarray(values, variable.dtype))
    table = known_entries(clone_replace(stay, stand_ins))

    # With equal rows, or equal columns, it is more likely to be meant as it is read.
    if np.allclose(table, table[..., :1, :]) or np.allclose(table, table[..., :1]):
        return
    # Numbers may have been copied from a table with two decimals.
    tolerance = SUM_TOLERANCE if stand_ins else 0.011
    for lines, axis in (("rows", -1), ("columns", -2)):
        if (abs(table.sum(axis) - 1) < tolerance).all():
            warn(
                f"stay is square and its {lines} sum to 1, like a transition matrix's. But it is "
                f"read as P(stay) at durations 1 to {tau}, with a row for each duration and a "
                "column for each regime. For a Markov chain, pass the matrix's diagonal as the one "
                "row of stay, and the rest of each row, scaled to sum to 1, as successor. If the "
                "table is meant, repeat its last row, which changes no move's chance.",
                DataWarning,
            )
            return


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
    return tau


def check_stay_shape(stay: TensorVariable, batch_shape: Shape, time_varying: bool) -> None:
    """Refuse a ``stay`` that does not fit data whose axes begin with (*series, time)."""
    shape = known_shape(stay)
    leading = batch_shape if time_varying else batch_shape[:-1]
    if broadcasts_to(shape[:-2], leading):
        return
    hint = LAYOUT
    if broadcasts_to(shape[:-2], batch_shape):
        hint = "If it changes over time, pass time_varying=True."
    raise SpecError(
        f"stay has the shape {shape}, but must broadcast to {(*leading, *shape[-2:])}. {hint}"
    )


def check_probabilities(name: str, tensor: TensorVariable, own: Shape, series: Shape) -> None:
    """Refuse ``successor`` or ``initial``, unless its shape fits and its rows sum to 1."""
    shape = known_shape(tensor)
    if not shapes_match(shape[-len(own) :], own) or not broadcasts_to(shape[: -len(own)], series):
        by_series = f", or {(*series, *own)} by series" if series else ""
        raise SpecError(f"{name} must have the shape {own}{by_series}; got {shape}.")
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
    if (np.diagonal(moves, axis1=-2, axis2=-1) > SUM_TOLERANCE).any():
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
    for can_follow in np.unique(moves.reshape(-1, *moves.shape[-2:]) != 0, axis=0):
        n_classes, _ = connected_components(can_follow, connection="strong")
        if n_classes > 1:
            raise ParameterError(f"Under successor, some regime cannot be reached again, {advice}")
