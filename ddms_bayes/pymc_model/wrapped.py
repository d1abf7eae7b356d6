"""A density that is already built, as a model for `pm.find_MAP` and `pm.sample`.

Given the whole graph, each of them would differentiate and compile it again on every call.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Op, Variable
from pytensor.graph.op import OutputStorageType
from pytensor.link.basic import PerformLinker
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.jit import in_double_precision

# From a point to the log density and its gradient.
type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

# PyMC's ``compile_kwargs`` for such a model. They run it in Python, and merge the node that gives
# the value with the one that gives the gradient.
COMPILE_KWARGS = {"mode": Mode(linker=PerformLinker(), optimizer="merge")}


class _DensityOp(Op):
    """Calls a `LogDensity`. Its two outputs are the value and the gradient."""

    def __init__(self, density: LogDensity) -> None:
        self.density = density

    def make_node(self, point: TensorVariable) -> Apply:
        return Apply(self, [point], [pt.dscalar(), point.type()])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        value, gradient = self.density(inputs[0])
        outputs[0][0] = np.asarray(value)
        outputs[1][0] = np.asarray(gradient)

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        _, gradient = outputs
        return [cotangents[0] * gradient]


@in_double_precision
def as_model(density: LogDensity, size: int) -> pm.Model:
    """Return a model of one variable, "x", that has this density."""
    with pm.Model(model=None, check_bounds=False) as model:
        point = pm.Flat("x", shape=size)
        value, _ = _DensityOp(density)(point)
        pm.Potential("density", value)
    return model


class _Scaled(Transform):
    """Has an optimiser see a variable in other units."""

    name = "scaled"
    ndim_supp = 0

    def __init__(self, unit: np.ndarray) -> None:
        self.unit = unit

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return value / self.unit

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return value * self.unit

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return pt.constant(np.log(self.unit))


@in_double_precision
def as_named_model(density: LogDensity, names: Sequence[str], units: np.ndarray) -> pm.Model:
    """Return a model that has this density, with a flat variable for each run of equal names.

    ``names`` and ``units`` have an entry for each of a point's. Optimisers see it in those units.
    """
    with pm.Model(model=None, check_bounds=False) as model:
        variables = [
            pm.Flat(name, shape=len(unit), default_transform=_Scaled(unit))
            for name, unit in split_by_name(units, names).items()
        ]
        value, _ = _DensityOp(density)(pt.concatenate(variables))
        pm.Potential("density", value)
    return model


def split_by_name(point: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the entries of a point under each of their names."""
    return {name: point[np.equal(names, name)] for name in dict.fromkeys(names)}


@contextmanager
def quiet_search() -> Iterator[None]:
    """Silence `pm.find_MAP`, for a caller that judges by itself whether it converged."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # At the limit of precision the line search reports failure.
        warnings.filterwarnings("ignore", "The optimizer did not converge")
        yield


@in_double_precision
def run_find_map(
    model: pm.Model, start: dict[str, np.ndarray], **optimiser: object
) -> dict[str, np.ndarray]:
    """Return where `pm.find_MAP` ends on one of these models. The caller judges that end.

    ``optimiser`` has the arguments of SciPy's ``minimize``, such as ``method`` and ``bounds``.
    """
    with quiet_search():
        # ArviZ's form of the result would take longer to import than a fit takes to run.
        warnings.filterwarnings("ignore", "`find_MAP` will return an `InferenceData`")
        return pm.find_MAP(
            model=model,
            initvals=start,
            jitter=False,
            return_inferencedata=False,
            progressbar=False,
            compile_kwargs=dict(COMPILE_KWARGS),
            **optimiser,
        )


def find_mode(
    density: LogDensity, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, **options: float
) -> np.ndarray:
    """Return where `pm.find_MAP` ends on a density, within bounds.

    ``options`` are those of SciPy's L-BFGS-B, such as ``ftol`` and ``gtol``.
    """
    model = as_model(density, len(start))
    bounds = list(zip(lower, upper, strict=True))
    return run_find_map(model, {"x": start}, bounds=bounds, options=options)["x"]
