"""The Aranda-Ordaz link as one instruction, for transitions that change from period to period.

The link is then worked out for every period and duration. Translated from its graph, that takes
thirty instructions and most of the time of a fit. `terms.links.ArandaOrdaz` stays the definition,
and tests hold this to its values and gradients.

With z = λ·eˣ, the cumulative hazard is H = log(1 + z)/λ, and P(leave) = exp(−H). So

    ∂ P(stay) / ∂x = P(leave)·∂H/∂x,    ∂H/∂x = eˣ/(1 + z),
    ∂ P(stay) / ∂λ = P(leave)·∂H/∂λ,    ∂H/∂λ = (∂H/∂x − H)/λ.
"""

from typing import NoReturn

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.elementary import exp, exp_in_range, expm1_given_exp, log1p
from ddms_bayes.compiling.jit import helper
from ddms_bayes.compiling.simd import WIDTH, SimdVector, choose, load, store

# Below this λ·eˣ, four terms of the series for log(1 + z)/z are exact to rounding.
SERIES_LIMIT = 1e-4
# Below this predictor, P(stay) is 0 far beyond rounding, and its gradient would overflow.
LOWEST_PREDICTOR = -600.0
# Above this predictor, eˣ is capped, so that it and its gradient stay finite.
HIGHEST_EXPONENT = 300.0
# The scaled filter takes no probability below this.
_FLOOR = 1e-100

# The instruction fills a column each with P(stay), P(leave), ∂ P(stay)/∂x and ∂ P(stay)/∂λ.
N_COLUMNS = 4


class StayAndLeave(Op):
    """P(stay) and P(leave) at each entry of a matrix of predictors, for a scalar λ.

    It marks the place of the instruction in a graph. PyTensor itself is never asked to run it.
    """

    __props__ = ()

    def make_node(self, x: TensorVariable, lam: TensorVariable) -> Apply:
        """Give both results the shape of ``x``."""
        return Apply(self, [x, pt.as_tensor(lam)], [x.type(), x.type()])

    def perform(self, *arguments: object) -> NoReturn:
        """Refuse, since only a `Program` runs this."""
        raise NotImplementedError("StayAndLeave is only for translation.")


@helper
def _hazard(x: SimdVector, exp_x: SimdVector, lam: SimdVector) -> tuple[SimdVector, ...]:
    """Return H, and its derivatives in x and in λ."""
    z = lam * exp_x
    per_lam = 1.0 / lam

    series = exp_x * (1.0 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4))))
    # Beyond the cap, log(1 + z) grows as x does.
    beyond_cap = choose(x, HIGHEST_EXPONENT, x - HIGHEST_EXPONENT, 0.0)
    closed_form = (log1p(z) + beyond_cap) * per_lam
    hazard = choose(SERIES_LIMIT, z, series, closed_form)

    by_x = exp_x / (1.0 + z)
    series_by_lam = exp_x * exp_x * (z * (2 / 3 - z * (3 / 4)) - 1 / 2)
    by_lam = choose(SERIES_LIMIT, z, series_by_lam, (by_x - hazard) * per_lam)
    return hazard, by_x, by_lam


@helper
def fill_columns(
    memory: np.ndarray, predictor: int, lam: int, columns: np.ndarray, stay: int, size: int
) -> None:
    """Work out ``size`` entries of the four columns, from the first one's address ``stay`` on.

    ``predictor`` and ``lam`` are addresses in ``memory``. Three short loops are much faster than
    one long one, as the processor can then overlap their steps. They pass values on in the columns.
    """
    leave = stay + columns.shape[1]
    by_x = leave + columns.shape[1]
    by_lam = by_x + columns.shape[1]

    for i in range(0, size, WIDTH):
        x = load(memory, predictor + i)
        x = choose(LOWEST_PREDICTOR, x, LOWEST_PREDICTOR, x)
        x = choose(x, HIGHEST_EXPONENT, HIGHEST_EXPONENT, x)
        store(columns, stay + i, exp_in_range(x))

    for i in range(0, size, WIDTH):
        x = load(memory, predictor + i)
        exp_x = load(columns, stay + i)
        hazard, hazard_by_x, hazard_by_lam = _hazard(x, exp_x, load(memory, lam + i))
        store(columns, leave + i, 0.0 - hazard)
        store(columns, by_x + i, hazard_by_x)
        store(columns, by_lam + i, hazard_by_lam)

    for i in range(0, size, WIDTH):
        log_leaving = load(columns, leave + i)
        leaving = exp(log_leaving)
        store(columns, stay + i, _FLOOR - expm1_given_exp(log_leaving, leaving))
        store(columns, leave + i, _FLOOR + leaving)
        store(columns, by_x + i, leaving * load(columns, by_x + i))
        store(columns, by_lam + i, leaving * load(columns, by_lam + i))
