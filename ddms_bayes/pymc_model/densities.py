"""Each regime's log density of a `RegimeSwitching`'s values, for the filter to weigh.

- What is missing has the density 1, and nothing that fills its place is read.
- A value at which some regime has a mass has no density in a regime that has none there, since a
  mass outweighs any density.
- A density that is infinite at a value, or NaN at some values only, is 0 there: the value is on the
  edge of the support, or outside it. No gradient comes from where a density is 0.
"""

from collections.abc import Sequence
from functools import reduce
from types import EllipsisType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.gradient import disconnected_grad
from pytensor.graph import Constant
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import DataError
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.pymc_model.ages import positions_by_key
from ddms_bayes.pymc_model.arguments import (
    check_no_missing_data,
    first_position,
    folded,
    is_discrete,
    is_known,
    lengths_of,
    value_of,
)
from ddms_bayes.pymc_model.components import Layout, Part
from ddms_bayes.pymc_model.families import at_atom, elliptical_parameters, is_regular_at
from ddms_bayes.pymc_model.fillers import filled, shielded, without_fillers
from ddms_bayes.pymc_model.stay import floored


@in_double_precision
def log_densities_of(
    layout: Layout, dists: Sequence[TensorVariable], y: TensorVariable
) -> list[TensorVariable]:
    """Return each regime's log density, (*series, time), with a last axis if it depends on age."""
    outweighed = _outweighed(layout, dists, y)
    by_part = []
    for part, dist, is_outweighed in zip(layout.parts, dists, outweighed, strict=True):
        own = _with_age_axis(part.of(y), part)
        dtype = "int64" if layout.is_discrete(part) else "float64"
        by_part.append(_log_density(part, dist, folded(own), dtype, is_outweighed))

    by_regime: list[list[TensorVariable]] = [[] for _ in range(layout.regimes)]
    for group in positions_by_key((part.regime, part.columns) for part in layout.parts):
        parts = [layout.parts[i] for i in group]
        by_regime[parts[0].regime].append(_by_age(parts, [by_part[i] for i in group], layout.tau))
    return [terms[0] if len(terms) == 1 else floored(pt.add(*terms)) for terms in by_regime]


def where_observed(
    layout: Layout, dists: Sequence[TensorVariable], y: np.ndarray
) -> list[TensorVariable]:
    """Return distributions that can be drawn from, whatever fills their covariates in y's gaps."""
    cleaned = []
    for part, dist in zip(layout.parts, dists, strict=True):
        is_nan = np.isnan(part.of(y))
        missing = is_nan.all(tuple(range(-part.n_event_axes, 0)))
        if missing.any():
            needed = pt.shape_padright(~missing, len(part.age_axis) + part.n_event_axes)
            (dist,) = without_fillers({dist: needed})
        cleaned.append(dist)
    return cleaned


def _with_age_axis(values: TensorVariable, part: Part) -> TensorVariable:
    return pt.expand_dims(values, -part.n_event_axes - 1) if part.age_axis else values


def _by_age(parts: list[Part], log_densities: list[TensorVariable], tau: int) -> TensorVariable:
    """Join the log densities of one regime's variable at its different ages, if it has any."""
    if len(parts[0].ages) in (0, tau):
        return log_densities[0]
    pieces = [
        x if part.age_axis else x[..., None] for part, x in zip(parts, log_densities, strict=True)
    ]
    ages = [age for part in parts for age in part.ages]
    # At any other age, the variable is in a family with other variables.
    position = np.full(tau, len(ages))
    position[ages] = np.arange(len(ages))
    return pt.concatenate([*pieces, pt.zeros_like(pieces[0][..., :1])], axis=-1)[..., position]


def _outweighed(
    layout: Layout, dists: Sequence[TensorVariable], y: TensorVariable
) -> list[TensorVariable | None]:
    """For each part, mark where it has only a density and another has a mass; None if nowhere."""
    atoms: dict[Part, TensorVariable] = {}
    for part, dist in zip(layout.parts, dists, strict=True):
        if not part.n_event_axes and not layout.is_discrete(part):
            mark = at_atom(dist, _with_age_axis(part.of(y), part))
            if mark is not None:
                atoms[part] = mark

    variables = np.arange(len(layout.discrete))
    results: list[TensorVariable | None] = []
    for part in layout.parts:
        own = atoms.get(part)
        others = [
            mark.any(axis=-1) if other.age_axis else mark
            for other, mark in atoms.items()
            if np.isin(other.of(variables), part.of(variables)).any()
        ]
        if all(own is not None and equal_computations([own], [mark]) for mark in others):
            results.append(None)
            continue
        has_mass = pt.shape_padright(reduce(pt.or_, others), len(part.age_axis))
        mark = folded(has_mass if own is None else has_mass & ~own)
        if not isinstance(mark, Constant):
            # A limit of censoring may be computed from fillers.
            results.append(disconnected_grad(mark))
        else:
            results.append(mark if mark.data.any() else None)
    return results


def _log_density(
    part: Part,
    dist: TensorVariable,
    y: TensorVariable,
    dtype: str,
    outweighed: TensorVariable | None,
) -> TensorVariable:
    """Return one part's log density of its own variables, (*series, time, [age])."""
    values = value_of(y) if is_known(y) else None
    event_axes = tuple(range(y.ndim - part.n_event_axes, y.ndim))
    has_gaps = not is_discrete(y) and (values is None or np.isnan(values).any())
    n_batch_axes = y.ndim - len(event_axes + part.age_axis)
    shape = (*lengths_of(y)[:n_batch_axes], *part.age_axis)
    if values is not None and np.isnan(values).all():
        return pt.zeros(shape)

    if values is not None and part.undefined is not None:
        has_value = ~np.isnan(values).reshape(*values.shape[:n_batch_axes], -1).all(axis=-1)
        if (has_value & part.undefined).any():
            raise DataError(
                f"observed{first_position(has_value & part.undefined)} was missing when the model "
                f"was built, and {part.name} is computed from data that have NaNs. Build the model "
                "with the new data."
            )

    if values is None:
        may_be_partial = has_gaps and bool(event_axes)
    else:
        may_be_partial = _partly_missing(np.isnan(values), event_axes).any()
    if may_be_partial:
        if parameters := elliptical_parameters(dist):
            log_density = floored(_marginal_log_density(part.name, parameters, y))
            if outweighed is not None:
                log_density = pt.where(outweighed, LOG_ZERO, log_density)
            return pt.broadcast_to(log_density, shape)
        y = _in_whole_periods(part, y, event_axes)

    # Data that can change may be given gaps later.
    can_have_gaps = has_gaps or not (is_discrete(y) or isinstance(y, Constant))
    missing = folded(pt.isnan(y).all(event_axes)) if can_have_gaps else pt.constant(False)
    if can_have_gaps or outweighed is not None:
        needed = folded(~missing if outweighed is None else ~missing & ~outweighed)
        y = _with_stand_ins(y, needed.any(-1, keepdims=True) if part.age_axis else needed)
        values = value_of(y) if is_known(y) else None
        if has_gaps or outweighed is not None:
            (dist,) = without_fillers({dist: pt.shape_padright(needed, len(event_axes))})
    if values is not None:
        check_no_missing_data(part.name, dist)

    y = y.astype(dtype)
    if part.age_axis:
        # PyMC derives some densities only for a value of the distribution's own shape.
        y = pt.repeat(y, len(part.ages), axis=n_batch_axes)
    log_density = pm.logp(dist, y, warn_rvs=False).astype("float64")
    if not is_regular_at(dist, values):
        log_density = _within_support(log_density, y)
    if outweighed is not None:
        log_density = pt.where(outweighed, LOG_ZERO, log_density)
    return pt.where(missing, 0.0, floored(log_density)) if can_have_gaps else floored(log_density)


def _partly_missing[T: (np.ndarray, TensorVariable)](is_nan: T, event_axes: tuple[int, ...]) -> T:
    return is_nan.any(axis=event_axes) & ~is_nan.all(axis=event_axes)


def _in_whole_periods(part: Part, y: TensorVariable, event_axes: tuple[int, ...]) -> TensorVariable:
    """Refuse a period with only some variables missing: now, or when ``y`` comes to be known."""
    advice = (
        "Only pm.MvNormal, pm.MvStudentT and a list of families take that. Under any other family, "
        "a period must be wholly observed, or all NaN."
    )
    is_partial = _partly_missing(pt.isnan(y), event_axes)
    if is_known(y):
        position = first_position(value_of(is_partial[..., 0] if part.age_axis else is_partial))
        raise DataError(
            f"observed{position} has only some of its variables missing, among those of "
            f"{part.name}. {advice}"
        )
    message = f"A period has only some of its variables missing. {advice}"
    return check_parameters(y, ~is_partial, msg=message, can_be_replaced_by_ninf=False)


def _with_stand_ins(y: TensorVariable, needed: TensorVariable) -> TensorVariable:
    """Replace the values that are not needed, and could spoil the gradient, by one that is."""
    n_event_axes = y.ndim - needed.ndim
    if isinstance(y, Constant) and isinstance(needed, Constant) and needed.data.any():
        return filled(y, pt.shape_padright(needed, n_event_axes))
    # Where this is done at every evaluation, one value serves all the series.
    periods = y.reshape((-1, *lengths_of(y)[needed.ndim :]))
    first = periods[pt.argmax(needed.astype("int8"))]
    first = pt.where(pt.isnan(first), 1, first)
    return pt.where(pt.shape_padright(needed, n_event_axes), y, first)


def _within_support(log_density: TensorVariable, y: TensorVariable) -> TensorVariable:
    """Return a log density that is -inf, with no gradient, wherever it is not finite.

    One that is finite at no value stays NaN, since the fault is then in the parameters.
    """
    # Even a comparison sends back a gradient of 0, which an infinite derivative turns into NaN.
    value = disconnected_grad(log_density)
    is_nan = pt.isnan(value)
    is_finite = ~is_nan & ~pt.isinf(value)
    elsewhere = pt.where(is_nan & ~is_finite.any(), np.nan, -np.inf)
    return pt.where(is_finite, shielded(log_density, y, is_finite), elsewhere)


def _marginal_log_density(
    name: str, parameters: Sequence[TensorVariable], y: TensorVariable
) -> TensorVariable:
    """Return a multivariate normal's or t's log density of the entries of ``y`` that are not NaN.

    Theirs is the same family, with their own rows and columns of the matrix. A missing variable
    keeps its place, as one of unit scale that is unrelated to the rest and lies at its mean.
    """
    seen = folded(~pt.isnan(y))
    masks = [seen, seen[..., None] & seen[..., None, :], seen.any(axis=-1)]
    mean, scale, *nu = without_fillers(dict(zip(parameters, masks, strict=False)))
    if is_known(y):
        for parameter in (mean, scale, *nu):
            check_no_missing_data(name, parameter)

    n_variables = lengths_of(y)[-1]
    has_age_axis = y.type.broadcastable[-2]
    period_axes = scale.type.broadcastable[: -3 if has_age_axis else -2]
    patterns = seen
    pattern_of_period: np.ndarray | EllipsisType = ...
    if isinstance(seen, Constant) and all(period_axes):
        # One factor serves all the periods that have the same gaps.
        rows, inverse = np.unique(seen.data.reshape(-1, n_variables), axis=0, return_inverse=True)
        patterns = pt.constant(rows[:, None] if has_age_axis else rows)
        pattern_of_period = inverse.reshape(seen.data.shape[: -2 if has_age_axis else -1])
        scale = scale.squeeze(tuple(range(len(period_axes))))

    identity = pt.eye(n_variables)
    factor = pt.linalg.cholesky(
        pt.where(patterns[..., None] & patterns[..., None, :], scale, identity)
    )
    diagonal = pt.diagonal(factor, axis1=-2, axis2=-1)
    whitening = pt.linalg.solve_triangular(factor, identity, lower=True, b_ndim=2)
    deviation = pt.where(seen, pt.where(seen, y, 0.0) - mean, 0.0)
    whitened = (whitening[pattern_of_period] * deviation[..., None, :]).sum(axis=-1)
    distance = (whitened**2).sum(axis=-1)
    log_determinant = pt.log(diagonal).sum(axis=-1)[pattern_of_period]

    count = seen.sum(axis=-1)
    conditions = [diagonal > 0]
    if all(period_axes):
        # No period need show all the variables together.
        conditions.append(pt.diagonal(pt.linalg.cholesky(scale), axis1=-2, axis2=-1) > 0)
    if nu:
        (df,) = nu
        log_constant = pt.gammaln((df + count) / 2) - pt.gammaln(df / 2)
        log_constant -= count / 2 * pt.log(df * np.pi)
        log_density = log_constant - (df + count) / 2 * pt.log1p(distance / df)
        conditions.append(df > 0)
    else:
        log_density = -(count * np.log(2 * np.pi) + distance) / 2
    message = "The matrix is positive definite, and nu > 0"
    return check_parameters(log_density - log_determinant, *conditions, msg=message)
