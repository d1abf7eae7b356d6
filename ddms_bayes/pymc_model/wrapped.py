"""A density that is already built, as a model for `pm.find_MAP` and `pm.sample`.

Given the whole graph, each of them would differentiate and compile it again on every call.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Op
from pytensor.link.basic import PerformLinker

from ddms_bayes.compiling.jit import in_double_precision

# From a point to the log density and its gradient.
LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
AS_IT_STANDS = {"mode": Mode(linker=PerformLinker(), optimizer="merge")}


class _DensityOp(Op):
    def __init__(self, density: LogDensity) -> None:
        self.density = density

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [x], [pt.dscalar(), x.type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[Any]) -> None:
        for output, value in zip(outputs, self.density(inputs[0]), strict=True):
            output[0] = np.asarray(value)

    def pullback(self, inputs: Any, outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1]]


@in_double_precision
def as_model(density: LogDensity, size: int) -> pm.Model:
    """Return a model of one variable, "x", that has this density."""
    with pm.Model(model=None, check_bounds=False) as model:
        pm.Potential("density", _DensityOp(density)(pm.Flat("x", shape=size))[0])
    return model


@in_double_precision
def find_peak(
    density: LogDensity, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, **options: Any
) -> np.ndarray:
    """Return where `pm.find_MAP` ends, within bounds. The caller judges whether it converged."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # At the limit of precision the line search reports failure.
        warnings.filterwarnings("ignore", "The optimizer did not converge")
        # ArviZ's form of the result would take longer to import than a fit takes to run.
        warnings.filterwarnings("ignore", "`find_MAP` will return an `InferenceData`")
        found = pm.find_MAP(
            model=as_model(density, len(start)),
            initvals={"x": start},
            jitter=False,
            bounds=list(zip(lower, upper, strict=True)),
            options=options,
            return_inferencedata=False,
            progressbar=False,
            compile_kwargs=dict(AS_IT_STANDS),
        )
    return found["x"]
