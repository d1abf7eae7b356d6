"""Keeping what is not needed of a graph out of its value and its gradient.

It is not enough to drop an entry of the result. PyMC checks parameters in every period, and a
gradient of 0 times an infinite or NaN derivative is NaN. So a *mask* of the entries that are needed
is carried back through the graph. It has a tensor's number of axes, and broadcasts against it.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc, ExtractDiag, Join
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot, Max, Min, Prod, Sum
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
)

from ddms_bayes.pymc_model.arguments import (
    ELEMENTWISE,
    folded,
    is_discrete,
    is_known,
    is_random,
    lengths_of,
    replaced,
)
from ddms_bayes.pymc_model.families import parameter_axes

# None stands for every entry.
type Mask = TensorVariable | None

# Each entry of their result is an entry of their first input, which they may broadcast.
_COPIES = ViewOp | SpecifyShape | CheckAndRaise | Alloc
# Where their inputs are all 1, their gradient is positive in just the entries that they read.
_READS_ONE = Subtensor | AdvancedSubtensor | Reshape | JoinDims | SplitDims | ExtractDiag | CumOp
_READS_TWO = IncSubtensor | AdvancedIncSubtensor | Dot


def filled(values: TensorVariable, needed: TensorVariable) -> TensorVariable:
    """Replace each entry that is not needed by the first that is, on the last axis that has any."""
    for axis in reversed(range(values.ndim)):
        if not needed.type.broadcastable[axis]:
            first = pt.argmax(needed.astype("int8"), axis, keepdims=True)
            values = pt.where(needed, values, pt.take_along_axis(values, first, axis))
            needed = needed.any(axis, keepdims=True)
    return folded(values)


def without_fillers(needed: Mapping[TensorVariable, TensorVariable]) -> list[TensorVariable]:
    """Return some tensors or distributions, computed without the data that only fill gaps.

    Entries of arrays and of ``pm.Data`` that reach nothing that is needed give way to ones that do.
    """
    masks = _masks({output: _fitted(mask, output) for output, mask in needed.items()}, ())
    replacements = {}
    for data, mask in masks.items():
        if _is_data(data) and mask is not None:
            needed_here = folded(mask)
            if not (isinstance(needed_here, Constant) and needed_here.data.all()):
                replacements[data] = data.type.filter_variable(filled(data, needed_here))
    return replaced(list(needed), replacements)


def _is_data(variable: Variable) -> bool:
    is_array = isinstance(variable, TensorVariable) and not all(variable.type.broadcastable)
    return is_array and isinstance(variable, Constant | SharedVariable)


def _masks(needed: Mapping[Variable, Mask], inputs: Collection[Variable]) -> dict[Variable, Mask]:
    """Carry masks back to ``inputs``; or, if there are none, to all the data."""
    nodes = list(toposort(list(needed), blockers=inputs))
    # Only the paths that lead there are followed.
    leads_there = set(inputs) or {x for node in nodes for x in node.inputs if _is_data(x)}
    for node in nodes:
        if not isinstance(node.op, Shape | Shape_i) and leads_there.intersection(node.inputs):
            leads_there.update(node.outputs)

    masks = dict(needed)
    for node in reversed(nodes):
        for output in node.outputs:
            if output not in masks or output not in leads_there:
                continue
            own = {} if masks[output] is None else _masks_of_inputs(output, masks[output])
            # A check reads every entry, but it is to pass on whatever replaces the fillers.
            inputs_read = node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs
            for position, variable in enumerate(inputs_read):
                mask = own.get(position)
                if variable in masks and mask is not None:
                    mask = None if masks[variable] is None else mask | masks[variable]
                masks[variable] = mask
    return masks


def _masks_of_inputs(output: TensorVariable, mask: TensorVariable) -> dict[int, Mask]:
    """Return the masks of a node's inputs, by position. One that is left out is needed whole."""
    node = output.owner
    op = node.op
    if isinstance(op, ELEMENTWISE):
        return {position: _fitted(mask, x) for position, x in enumerate(node.inputs)}
    if isinstance(op, _COPIES):
        return {0: _fitted(mask, node.inputs[0])}
    if isinstance(op, DimShuffle):
        axes = range(op.input_ndim)
        return {
            0: mask.dimshuffle([op.new_order.index(i) if i in op.shuffle else "x" for i in axes])
        }

    if is_random(output) and output.name:
        # A variable of the model has a density of its own, in which all its data count.
        return {}
    if is_random(output) and not getattr(op, "inline_logprob", False):
        if not isinstance(op, CustomDistRV | CustomSymbolicDistRV):
            return _by_batch(output, mask, getattr(op, "ndim_supp", 0), parameter_axes(output))
        # Only a user's own density shows which entries of its parameters a period reads.
        n_axes = output.ndim - op.ndim_supp
        value = pt.zeros((*lengths_of(mask)[:n_axes], *lengths_of(output)[n_axes:]), output.dtype)
        periods = mask.any(tuple(range(n_axes, mask.ndim)))
        return _through(pm.logp(output, value), periods, node)
    if isinstance(op, OpFromGraph):
        return _through(op.fgraph.bind(node.inputs)[output.index], mask, node)
    if isinstance(op, Blockwise) and not isinstance(op.core_op, Dot):
        own_axes = dict(enumerate(map(len, op.inputs_sig)))
        return _by_batch(output, mask, len(op.outputs_sig[output.index]), own_axes)

    if isinstance(op, _READS_ONE | Sum | Prod | Max | Min):
        n_read = 1
    elif isinstance(op, _READS_TWO | Blockwise | Join):
        n_read = len(node.inputs) if isinstance(op, Join) else 2
    else:
        return {}
    ones = [pt.ones(lengths_of(x), "float64").copy() for x in node.inputs[:n_read]]
    result = op(*ones, *node.inputs[n_read:])
    weights = pt.broadcast_to(mask.astype(result.dtype), lengths_of(output))
    gradients = pytensor.grad(None, ones, known_grads={result: weights})
    masks: dict[int, Mask] = {position: x > 0 for position, x in enumerate(gradients)}
    if isinstance(op, AdvancedSubtensor) and op.idx_list == (0,):
        index = node.inputs[1]
        if index.dtype != "bool":
            masks[1] = _fitted(mask.any(tuple(range(index.ndim, mask.ndim))), index)
    return masks


def _through(result: TensorVariable, mask: TensorVariable, node: Apply) -> dict[int, Mask]:
    """Return the masks of a node's inputs, from that of a ``result`` that is computed from them."""
    masks = _masks({result: _fitted(mask, result)}, node.inputs)
    return {position: masks.get(x) for position, x in enumerate(node.inputs)}


def _by_batch(
    output: TensorVariable, mask: TensorVariable, n_own_axes: int, of_inputs: Mapping[int, int]
) -> dict[int, Mask]:
    """Return the masks of inputs whose last axes are read whole, as the output's are made."""
    batch = mask.any(tuple(range(mask.ndim - n_own_axes, mask.ndim))) if n_own_axes else mask
    return {
        position: _fitted(pt.shape_padright(batch, n_axes), output.owner.inputs[position])
        for position, n_axes in of_inputs.items()
    }


def _fitted(mask: TensorVariable, tensor: TensorVariable) -> TensorVariable:
    """Return the mask of a tensor that is broadcast to the shape of ``mask``."""
    mask = pt.atleast_Nd(mask, n=tensor.ndim)
    n_extra = mask.ndim - tensor.ndim
    is_shared = (True,) * n_extra + tensor.type.broadcastable
    axes = [i for i in range(mask.ndim) if is_shared[i] and not mask.type.broadcastable[i]]
    if axes:
        mask = mask.any(axes, keepdims=True)
    return mask.squeeze(tuple(range(n_extra)))


def shielded(
    log_density: TensorVariable, y: TensorVariable, needed: TensorVariable
) -> TensorVariable:
    """Return a log density of ``y`` in which only the entries that are needed have any gradient.

    The others are cut off where the parameters come in, before NaN can be summed over periods.
    """
    after_y = {y}
    for node in toposort([log_density], blockers=[y]):
        if after_y.intersection(node.inputs):
            after_y.update(node.outputs)

    @cache
    def shield(tensor: TensorVariable, mask: TensorVariable) -> TensorVariable:
        if is_discrete(tensor) or tensor is y or is_known(tensor):
            return tensor
        node = tensor.owner
        if isinstance(tensor.owner_op, CheckAndRaise):
            return shield(node.inputs[0], mask)
        if isinstance(tensor.owner_op, ELEMENTWISE) and not all(tensor.type.broadcastable):
            return node.op(*(shield(x, mask) for x in node.inputs))
        if isinstance(tensor.owner_op, Alloc) and tensor in after_y:
            return shield(node.inputs[0], mask)

        if tensor in after_y:
            inputs = list(node.inputs)
            for position, own in _masks_of_inputs(tensor, _fitted(mask, tensor)).items():
                if own is not None:
                    inputs[position] = shield(inputs[position], own)
            tensor = node.op.make_node(*inputs).outputs[tensor.index]
        return pt.where(mask, tensor, 1.0)

    return shield(log_density, needed)


def unchecked(outputs: Sequence[TensorVariable]) -> list[TensorVariable]:
    """Return some tensors without the checks on parameters that PyMC has put in their graphs."""
    while checks := [node for node in toposort(outputs) if isinstance(node.op, CheckAndRaise)]:
        outputs = replaced(outputs, {checks[-1].outputs[0]: checks[-1].inputs[0]})
    return list(outputs)
