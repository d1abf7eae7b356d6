"""What can be known of a distribution's arguments while a model is being built."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pymc.util import check_dist_not_registered
from pytensor.compile.mode import Mode
from pytensor.graph import Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, explicit_graph_inputs, graph_inputs, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import Shape as ShapeOf
from pytensor.tensor.special import LogAddExp, XLog1PY, XLogY

from ddms_bayes.errors import DataError, ParameterError, SpecError
from ddms_bayes.terms.choices import LinkName
from ddms_bayes.terms.links import Link, resolve_link

# A length of None cannot be known until the graph is run.
type Shape = tuple[int | None, ...]

# Each entry of their result depends on the same entry of their inputs, which they broadcast.
ELEMENTWISE = Elemwise | LogAddExp | XLogY | XLog1PY


def as_floats(value: object) -> TensorVariable:
    """Return numbers, a tensor or a list of tensors as a tensor of doubles."""
    if isinstance(value, TensorVariable):
        return value.astype("float64")
    if isinstance(value, list | tuple) and _holds_a_tensor(value):
        return pt.stack([as_floats(item) for item in value])
    return pt.as_tensor(np.array(value, float))


def _holds_a_tensor(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(_holds_a_tensor(item) for item in value)
    return isinstance(value, TensorVariable)


def check_lam(link: LinkName | Link, lam: object) -> None:
    """Refuse a λ for a link that has none, and the lack of one for a link that has."""
    _, fixed_lam = resolve_link(link)
    is_parametric = fixed_lam is None
    if is_parametric and lam is None:
        raise ParameterError(f"The link {link!r} needs lam.")
    if not is_parametric and lam is not None:
        raise ParameterError(f"The link {link!r} has no lam.")


def check_one_for_each_regime(name: str, items: object) -> None:
    """Refuse anything but a list of two or more."""
    if not isinstance(items, list | tuple) or len(items) < 2:
        raise SpecError(f"{name} must be a list of two or more distributions, one for each regime.")


def check_distributions(name: str, dists: Sequence[object]) -> None:
    """Refuse anything but a list of two or more distributions that are in no model."""
    check_one_for_each_regime(name, dists)
    for regime, dist in enumerate(dists):
        check_distribution(f"{name}[{regime}]", dist)


def check_distribution(name: str, dist: object) -> None:
    """Refuse anything but a distribution that is in no model."""
    if not isinstance(dist, TensorVariable) or not is_random(dist):
        raise SpecError(
            f"{name} must be a distribution made by .dist(), such as pm.Poisson.dist(3); "
            f"got {dist!r}."
        )
    try:
        check_dist_not_registered(dist)
    except ValueError as error:
        raise SpecError(
            f"{name} is the model's variable {dist.name!r}. Make it by .dist()."
        ) from error


def is_discrete(tensor: TensorVariable) -> bool:
    """Tell whether a tensor holds whole numbers."""
    return np.dtype(tensor.dtype).kind in "biu"


def is_random(variable: Variable) -> bool:
    """Tell whether a variable is itself drawn from a distribution."""
    return isinstance(variable.owner_op, RNGConsumerOp)


def is_known(variable: Variable) -> bool:
    """Tell whether a variable follows from constants and data alone."""
    has_inputs = any(True for _ in explicit_graph_inputs([variable]))
    return not has_inputs and not any(map(is_random, ancestors([variable])))


def value_of(variable: Variable) -> np.ndarray:
    """Return the value of a variable for which `is_known` holds."""
    if isinstance(variable, pt.TensorConstant):
        return variable.data
    as_written = Mode(linker="py", optimizer=None)
    with np.errstate(all="ignore"):
        return pytensor.function([], variable, mode=as_written, accept_inplace=True)()


def folded(tensor: TensorVariable) -> TensorVariable:
    """Return a tensor as a constant, if it follows from constants alone."""
    is_fixed = all(isinstance(root, Constant) for root in graph_inputs([tensor]))
    if tensor.owner is None or not is_fixed or not is_known(tensor):
        return tensor
    return pt.constant(value_of(tensor))


def replaced(
    outputs: Sequence[TensorVariable], replacements: Mapping[Variable, Variable]
) -> list[TensorVariable]:
    """Return some tensors with variables replaced, and with only what follows from those copied.

    ``graph_replace`` would also replace them inside the replacements, and there in place. That
    changes the user's own graph, and can close a cycle in it.
    """
    new = dict(replacements)
    for node in toposort(outputs, blockers=replacements):
        if any(variable in new for variable in node.inputs):
            copy = node.clone_with_new_inputs([new.get(x, x) for x in node.inputs])
            new.update(zip(node.outputs, copy.outputs, strict=True))
    return [new.get(output, output) for output in outputs]


def stand_ins_for_model(dists: Sequence[TensorVariable]) -> dict[Variable, Variable]:
    """Return a plain input for each variable of the model that some distributions depend on.

    ``pm.logp`` copies the random variables that it meets, and cannot tell a model's from those
    nested in a distribution. Only the model's have names.
    """
    parameters = [x for dist in dists for x in dist.owner.inputs]
    return {x: x.type() for x in ancestors(parameters) if is_random(x) and x.name}


def lengths_of(tensor: TensorVariable) -> tuple[int | TensorVariable, ...]:
    """Return a tensor's shape, with a number for each length that cannot change."""
    static = enumerate(tensor.type.shape)
    return tuple(tensor.shape[axis] if length is None else length for axis, length in static)


def known_lengths(lengths: Sequence[int | TensorVariable]) -> Shape:
    """Return lengths as numbers, at the present size of any ``pm.Data``."""
    folded = constant_fold([pt.as_tensor(length) for length in lengths], raise_not_constant=False)
    tensors = [pt.as_tensor(length) for length in folded]
    return tuple(int(value_of(tensor)) if is_known(tensor) else None for tensor in tensors)


def known_shape(tensor: TensorVariable) -> Shape:
    """Return a tensor's shape, as far as it can be known."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    return known_lengths(tuple(tensor.shape))


def known_entries(tensor: TensorVariable) -> np.ndarray:
    """Return a tensor's values, with NaN wherever they depend on a random variable."""
    if is_known(tensor):
        return value_of(tensor)
    unknown = np.full([length or 1 for length in known_shape(tensor)], np.nan)

    stand_ins = {}
    for variable in ancestors([tensor]):
        if is_random(variable) and isinstance(variable, TensorVariable):
            shape = known_shape(variable)
            if is_discrete(variable) or None in shape:
                return unknown
            stand_ins[variable] = variable.type.filter_variable(
                np.full(np.array(shape, int), np.nan, variable.dtype)
            )
    with_nan = clone_replace(tensor, stand_ins)
    if not is_known(with_nan) or _may_hide_nan(with_nan):
        return unknown
    try:
        return value_of(with_nan)
    except (ValueError, AssertionError):
        # Some operations refuse a NaN, such as a distribution's check on its parameters.
        return unknown


def _may_hide_nan(tensor: TensorVariable) -> bool:
    """Tell whether a graph compares or counts what is unknown, which turns a NaN into a number."""
    for variable in ancestors([tensor]):
        node = variable.owner
        if node is None or isinstance(node.op, ShapeOf) or not isinstance(variable, TensorVariable):
            continue
        if is_discrete(variable) and any(map(_is_float, node.inputs)):
            return True
    return False


def _is_float(variable: Variable) -> bool:
    return isinstance(variable, TensorVariable) and not is_discrete(variable)


def has_missing_data(variable: Variable) -> bool:
    """Tell whether an array of data with a NaN in it enters the variable."""
    roots = [root for root in ancestors([variable]) if root.owner is None]
    data = [value_of(root) for root in roots if _is_float(root) and is_known(root)]
    if not any(values.size > 1 and np.isnan(values).any() for values in data):
        return False
    # The NaNs may be replaced on the way, so look at the data where they meet the parameters.
    if is_known(variable):
        return bool(np.isnan(value_of(variable)).any())
    return variable.owner is not None and any(map(has_missing_data, variable.owner.inputs))


def check_no_missing_data(name: str, tensor: TensorVariable) -> None:
    """Refuse a tensor into which a NaN of some data enters."""
    if has_missing_data(tensor):
        raise DataError(
            f"{name} is computed from data that have a NaN where they are needed. A covariate may "
            "be NaN only where observed is missing too, and in stay only after a series' end. Fill "
            "its other gaps with numbers."
        )


def first_position(is_marked: np.ndarray) -> str:
    """Return the position of the first true entry, as "[1, 4]"."""
    return str(np.argwhere(is_marked)[0].tolist())


def shapes_broadcast(*shapes: Shape) -> bool:
    """Tell whether some shapes can broadcast together."""
    try:
        np.broadcast_shapes(*[[length or 1 for length in shape] for shape in shapes])
    except ValueError:
        return False
    return True


def broadcasts_to(shape: Shape, target: Shape) -> bool:
    """Tell whether a shape can broadcast to another, and leave that as it is."""
    lengths = zip(reversed(shape), reversed(target), strict=False)
    lengths_fit = all(wanted is None or length in (None, 1, wanted) for length, wanted in lengths)
    return len(shape) <= len(target) and lengths_fit


def shapes_match(shape: Shape, target: Shape) -> bool:
    """Tell whether two shapes are equal, as far as they are known."""
    lengths = zip(shape, target, strict=False)
    return len(shape) == len(target) and all(None in pair or pair[0] == pair[1] for pair in lengths)
