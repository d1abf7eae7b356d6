"""What `RegimeSwitching` needs to know of PyMC's distributions, and of those that nest others.

While PyMC derives a model's density, it opens some of them up: a ``pm.Censored`` is then a clip of
the distribution inside it. So each question here is answered for both forms.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.distributions.continuous import BoundedContinuous, PositiveContinuous, UnitContinuous
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.mixture import _BaseMixtureRV, _HurdleRV
from pymc.distributions.multivariate import PrecisionMvNormalRV
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.truncated import TruncatedRV
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable

from ddms_bayes.pymc_model.arguments import is_random, replaced


def _opened(dist: TensorVariable) -> TensorVariable:
    """Return the graph that a distribution stands for, if PyMC takes its density from that."""
    while getattr(dist.owner_op, "inline_logprob", False):
        dist = dist.owner.op.fgraph.bind(dist.owner.inputs)[dist.index]
    return dist


def _censoring(dist: TensorVariable) -> list[TensorVariable]:
    """Return the distribution that an opened one censors, and then its limits; or nothing."""
    op = dist.owner_op
    if not isinstance(op, Elemwise) or not isinstance(
        op.scalar_op, ps.Clip | ps.Maximum | ps.Minimum
    ):
        return []
    inputs = dist.owner.inputs
    base = next((x for x in inputs if is_random(x) or _censoring(x)), inputs[0])
    return [base, *(limit for limit in inputs if limit is not base)]


def untruncated(dist: TensorVariable) -> TensorVariable:
    """Return the distribution inside a ``pm.Truncated``."""
    return dist.owner.op.base_rv_op.make_node(*dist.owner.inputs[:-2]).default_output()


def _nested(dist: TensorVariable) -> list[TensorVariable]:
    """Return the distributions that an opened one censors, truncates or mixes."""
    if isinstance(dist.owner_op, TruncatedRV):
        return [untruncated(dist)]
    if isinstance(dist.owner_op, _BaseMixtureRV):
        return dist.owner.inputs[2:]
    return _censoring(dist)[:1]


def family_of(dist: TensorVariable) -> tuple[object, ...]:
    """Return what two distributions share if they differ only in their parameters."""
    dist = _opened(dist)
    op = dist.owner_op
    return op if isinstance(op, Elemwise) else type(op), *map(family_of, _nested(dist))


def parameter_axes(dist: TensorVariable) -> dict[int, int]:
    """Return how many axes one draw's parameter has, by its position among the node's inputs."""
    op = dist.owner_op
    if isinstance(op, RandomVariable):
        return dict(enumerate(op.ndims_params, start=2))
    if isinstance(op, TruncatedRV):
        n_inputs = len(dist.owner.inputs)
        return parameter_axes(untruncated(dist)) | {n_inputs - 2: 0, n_inputs - 1: 0}
    if isinstance(op, SymbolicRandomVariable) and op.extended_signature:
        (_, _, positions), _ = op.get_input_output_type_idxs(op.extended_signature)
        return dict(zip(positions, op.ndims_params, strict=True))
    return {}


def resized(dist: TensorVariable, size: Sequence[TensorLike]) -> TensorVariable:
    """Return a distribution in another size, with a generator of its own.

    PyMC gives a resized ``pm.CustomDist(dist=...)`` the parameters that it was first made with.
    They may have been replaced since, so the present ones are put back.
    """
    present: dict[Variable, Variable] = {}
    for variable in ancestors([dist]):
        inner = untruncated(variable) if isinstance(variable.owner_op, TruncatedRV) else variable
        if isinstance(inner.owner_op, CustomSymbolicDistRV) and inner.index == 0:
            first = change_dist_size(inner, (1,), expand=True).owner.inputs
            now = inner.owner.inputs
            present |= {first[i]: now[i] for i in parameter_axes(inner) if first[i] is not now[i]}
    return replaced([change_dist_size(dist, tuple(size))], present)[0]


def is_point_mass(dist: TensorVariable) -> bool:
    """Tell whether a distribution is a ``pm.DiracDelta``."""
    return isinstance(_opened(dist).owner_op, pm.DiracDelta)


def at_atom(dist: TensorVariable, y: TensorVariable) -> TensorVariable | None:
    """Mark where a continuous variable's value has a mass and not a density; None if none can."""
    dist = _opened(dist)
    if is_point_mass(dist):
        return pt.eq(y, dist.owner.inputs[-1])
    if isinstance(dist.owner_op, _HurdleRV):
        return pt.eq(y, 0)

    marks = [pt.eq(y, limit) for limit in _censoring(dist)[1:]]
    for inner in _nested(dist):
        # A mixture may have all its components in one, along a last axis.
        is_stacked = isinstance(dist.owner_op, _BaseMixtureRV) and inner.ndim > dist.ndim
        mark = at_atom(inner, y[..., None] if is_stacked else y)
        if mark is not None:
            marks.append(mark.any(axis=-1) if is_stacked else mark)
    return reduce(pt.or_, marks) if marks else None


def _innermost(dist: TensorVariable) -> Iterator[TensorVariable]:
    dist = _opened(dist)
    nested = _nested(dist)
    if not nested:
        yield dist
    for inner in nested:
        yield from _innermost(inner)


def is_regular_at(dist: TensorVariable, values: np.ndarray | None) -> bool:
    """Tell whether a density is sure to have a finite gradient at these values; None is any."""
    lowest, highest = (-np.inf, np.inf) if values is None else (values.min(), values.max())
    if isinstance(dist.owner_op, _HurdleRV) and lowest >= 0:
        return True

    for inner in _innermost(dist):
        op = inner.owner_op
        if isinstance(op, CustomDistRV | CustomSymbolicDistRV | pm.Wald | pm.Triangular):
            # Their support can move with their parameters.
            is_regular = False
        elif isinstance(op, UnitContinuous):
            is_regular = lowest > 0 and highest < 1
        elif isinstance(op, pm.Uniform | pm.TruncatedNormal):
            is_regular = True
        elif isinstance(op, PositiveContinuous | BoundedContinuous | pm.Dirichlet):
            is_regular = lowest > 0
        else:
            is_regular = isinstance(op, pm.Continuous | pm.Discrete | PrecisionMvNormalRV)
        if not is_regular:
            return False
    return True


def elliptical_parameters(dist: TensorVariable) -> list[TensorVariable]:
    """Return a ``pm.MvNormal``'s mean and covariance, and then a ``pm.MvStudentT``'s ν.

    Any other distribution has none.
    """
    dist = _opened(dist)
    parameters = [dist.owner.inputs[position] for position in parameter_axes(dist)]
    if isinstance(dist.owner_op, PrecisionMvNormalRV):
        mean, precision = parameters
        return [mean, pt.linalg.inv(precision)]
    if isinstance(dist.owner_op, pm.MvStudentT):
        nu, mean, scale = parameters
        return [mean, scale, nu]
    return parameters if isinstance(dist.owner_op, pm.MvNormal) else []
