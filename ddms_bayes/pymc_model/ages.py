"""One distribution with an axis of ages, from a distribution for each age.

A component that is a function of age is called with each whole number from 1 to τ, so that it can
be any Python. The graphs that it returns mostly differ only in their constants. Those are gathered
into arrays here, so that what is compiled does not grow with τ.
"""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.mixture import _BaseMixtureRV
from pymc.distributions.truncated import TruncatedRV
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.scalar import ScalarConstant
from pytensor.tensor import TensorConstant, TensorVariable
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle
from pytensor.tensor.math import Dot
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.special import LogSoftmax, Softmax
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor

from ddms_bayes.pymc_model.arguments import ELEMENTWISE, is_random, lengths_of
from ddms_bayes.pymc_model.families import parameter_axes, untruncated

# The shapes of their results follow from the shapes of their inputs, whatever the values.
_VECTORISED = (
    ELEMENTWISE | DimShuffle | CAReduce | Dot | Blockwise | Join | MakeVector | Softmax | LogSoftmax
)


def positions_by_key(keys: Iterable[Hashable]) -> list[list[int]]:
    """Return the positions of each distinct key."""
    groups: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys):
        groups.setdefault(key, []).append(position)
    return list(groups.values())


def form_of(dist: TensorVariable) -> tuple[object, ...]:
    """Return what distributions must share for `along_ages` to make one of them."""
    op = dist.owner.op
    shapes = [dist.owner.inputs[position].type.shape for position in parameter_axes(dist)]
    if isinstance(op, TruncatedRV):
        return TruncatedRV, form_of(untruncated(dist)), *shapes
    if isinstance(op, RandomVariable):
        return op, dist.type.shape, *shapes
    if not op.extended_signature or not hasattr(op, "rv_op"):
        return (dist,)
    nested = [form_of(dist.owner.inputs[position]) for position in _nested_positions(dist)]
    return type(op), dist.type.shape, *shapes, *nested


def _nested_positions(dist: TensorVariable) -> range:
    """Return the positions of the node's inputs that are distributions, and not parameters."""
    if isinstance(dist.owner.op, _BaseMixtureRV):
        return range(2, len(dist.owner.inputs))
    return range(1 if isinstance(dist.owner.op, CensoredRV) else 0)


def along_ages(dists: Sequence[TensorVariable], n_later_axes: int = 0) -> TensorVariable:
    """Return distributions of one form as one, whose size ends in an axis along them.

    That axis comes before the last ``n_later_axes`` of the size, which a mixture has for itself.
    """
    first = dists[0]
    op = first.owner.op
    size = list(lengths_of(first)[: first.ndim - op.ndim_supp])
    size.insert(len(size) - n_later_axes, len(dists))

    parameters = []
    for position, n_own_axes in parameter_axes(first).items():
        by_age = [dist.owner.inputs[position] for dist in dists]
        n_axes = n_own_axes + n_later_axes
        if position in _nested_positions(first):
            parameters.append(along_ages(by_age, n_axes - by_age[0].owner.op.ndim_supp))
        else:
            parameters.append(_parameter_along_ages(by_age, n_axes))

    if isinstance(op, TruncatedRV):
        base = along_ages([untruncated(dist) for dist in dists], n_later_axes)
        return op.rv_op(base, *parameters[-2:], op.max_n_steps, size=size)
    if isinstance(op, RandomVariable):
        rng = pt.random.shared_rng(seed=None)
        return op(*parameters, size=size, rng=rng, return_next_rng=True)[1]
    return op.rebuild_rv(*parameters, size=size)


def _parameter_along_ages(by_age: Sequence[TensorVariable], n_later_axes: int) -> TensorVariable:
    """Return one parameter, with an axis of ages before its last ``n_later_axes``."""
    groups = positions_by_key(_structures(by_age))
    gathered: dict[tuple[Variable, ...], Variable] = {}
    pieces = [_gathered(tuple(by_age[age] for age in ages), gathered) for ages in groups]
    if len(groups) == 1 and pieces[0] is by_age[0]:
        if by_age[0].ndim <= n_later_axes:
            return by_age[0]
        return pt.expand_dims(by_age[0], -n_later_axes - 1)

    parameter = pieces[0]
    if len(groups) > 1:
        # A piece that is the same at all its ages has one row for them.
        rows = [piece[None] if piece.ndim == by_age[0].ndim else piece for piece in pieces]
        row_of_age = np.zeros(len(by_age), int)
        n_rows = 0
        for ages, piece in zip(groups, pieces, strict=True):
            varies = piece.ndim > by_age[0].ndim
            row_of_age[ages] = n_rows + varies * np.arange(len(ages))
            n_rows += len(ages) if varies else 1
        parameter = pt.concatenate(rows)[row_of_age]
    return pt.moveaxis(_padded(parameter, n_later_axes + 1), 0, -n_later_axes - 1)


def _padded(by_age: TensorVariable, ndim: int) -> TensorVariable:
    """Add axes after the first, which is of ages, until there are at least ``ndim``."""
    return pt.expand_dims(by_age, tuple(range(1, 1 + ndim - by_age.ndim)))


def _structures(outputs: Sequence[Variable]) -> list[int]:
    """Number some graphs, so that those that `_gathered` can join have the same number."""
    numbers: dict[Hashable, int] = {}
    # Each variable has a number for exactly what it is, and one that overlooks its constants.
    exact: dict[Variable, int] = {}
    loose: dict[Variable, int] = {}

    def record(variable: Variable, exact_key: Hashable, loose_key: Hashable) -> None:
        exact[variable] = numbers.setdefault(exact_key, len(numbers))
        loose[variable] = numbers.setdefault(loose_key, len(numbers))

    def record_root(root: Variable) -> None:
        if isinstance(root, TensorConstant | ScalarConstant):
            data = np.asarray(root.data)
            record(root, (data.shape, data.dtype, data.tobytes()), ("constant", data.shape))
        else:
            record(root, root, root)

    nodes = list(toposort(outputs))
    for variable in {*outputs, *(x for node in nodes for x in node.inputs)}:
        if variable.owner is None or is_random(variable):
            record_root(variable)
    for node in nodes:
        for output in node.outputs:
            if is_random(output):
                continue
            exact_key = (node.op, output.index, *(exact[x] for x in node.inputs))
            may_vary = _inputs_that_may_vary(node)
            inputs = [loose[x] if x in may_vary else exact[x] for x in node.inputs]
            record(output, exact_key, (node.op, output.index, *inputs))
    return [loose[output] for output in outputs]


def _inputs_that_may_vary(node: Apply) -> list[Variable]:
    if isinstance(node.op, Subtensor):
        table, *positions = node.inputs
        index = indices_from_subtensor(positions, node.op.idx_list)
        return [table, *(entry for entry in index if not isinstance(entry, slice))]
    return node.inputs if isinstance(node.op, _VECTORISED) else []


def _gathered(
    by_age: tuple[Variable, ...], gathered: dict[tuple[Variable, ...], Variable]
) -> Variable:
    """Join graphs of one structure along a new first axis. If all are equal, return the first."""
    first = by_age[0]
    if all(variable is first for variable in by_age):
        return first
    if isinstance(first, Constant):
        values = np.array([variable.data for variable in by_age])
        if np.array_equal(values, np.broadcast_to(first.data, values.shape), equal_nan=True):
            return first
        # PyTensor stores a small number in a small type, in which its logarithm would be coarse.
        wide = {"i": "int64", "f": "float64"}.get(values.dtype.kind, values.dtype)
        return pt.constant(values.astype(wide))

    if by_age not in gathered:
        node = first.owner
        may_vary = _inputs_that_may_vary(node)
        columns = zip(*(variable.owner.inputs for variable in by_age), strict=True)
        inputs = [_gathered(x, gathered) if x[0] in may_vary else x[0] for x in columns]
        gathered[by_age] = _applied(first, inputs, len(by_age))
    return gathered[by_age]


def _applied(output: TensorVariable, inputs: list[Variable], n_ages: int) -> TensorVariable:
    """Compute ``output`` from other inputs. Any that differs has a first axis of ages."""
    node = output.owner
    varies = [new is not old for new, old in zip(inputs, node.inputs, strict=True)]
    if not any(varies):
        return output

    if isinstance(node.op, ELEMENTWISE):
        pairs = zip(inputs, varies, strict=True)
        return node.op(*(_padded(x, output.ndim + 1) if by_age else x for x, by_age in pairs))
    if isinstance(node.op, Subtensor) and any(varies[1:]):
        table, *positions = inputs
        index = indices_from_subtensor(positions, node.op.idx_list)
        rows = np.arange(n_ages) if varies[0] else np.zeros(n_ages, int)
        # An array that indexes the first axis keeps the ages there.
        return (table if varies[0] else table[None])[(rows, *index)]

    # One variable can be two of the inputs, of which only one varies.
    stand_ins = [x.type() if by_age else x for x, by_age in zip(node.inputs, varies, strict=True)]
    template = node.clone_with_new_inputs(stand_ins).outputs[output.index]
    return vectorize_graph(template, dict(zip(stand_ins, inputs, strict=True)))
