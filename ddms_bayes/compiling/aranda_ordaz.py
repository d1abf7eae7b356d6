"""The Aranda-Ordaz link as one instruction, for transitions that change from period to period.

The link is then worked out for every period and duration. Translated from its graph, that takes
thirty instructions and most of the time of a fit. `terms.links.ArandaOrdaz` stays the definition,
and tests hold this to its values and gradients.

With z = λ·eˣ, the cumulative hazard is H = log(1 + z)/λ, and P(leave) = exp(−H). So

    ∂ P(stay) / ∂x = P(leave)·∂H/∂x,    ∂H/∂x = eˣ/(1 + z),
    ∂ P(stay) / ∂λ = P(leave)·∂H/∂λ,    ∂H/∂λ = (∂H/∂x − H)/λ.
"""

from typing import NoReturn

import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.elementary import exp, exp_in_range, expm1_given_exp, log1p
from ddms_bayes.compiling.jit import helper
from ddms_bayes.compiling.simd import SimdVector, choose

# Below this λ·eˣ, four terms of the series for log(1 + z)/z are exact to rounding.
SERIES_LIMIT = 1e-4
# Below this predictor, P(stay) is 0 far beyond rounding, and its gradient would overflow.
LOWEST_PREDICTOR = -600.0
# Above this predictor, eˣ is capped, so that it and its gradient stay finite.
HIGHEST_EXPONENT = 300.0
# The scaled filter takes no probability below this.
_FLOOR = 1e-100

# The instruction keeps what `stay_and_leave` returns in this many columns, in that order.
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
def stay_and_leave(
    x: SimdVector, lam: SimdVector
) -> tuple[SimdVector, SimdVector, SimdVector, SimdVector]:
    """Return P(stay), P(leave), and the derivatives of P(stay) in x and in λ."""
    x = choose(LOWEST_PREDICTOR, x, LOWEST_PREDICTOR, x)
    capped = choose(x, HIGHEST_EXPONENT, HIGHEST_EXPONENT, x)
    exp_x = exp_in_range(capped)
    z = lam * exp_x
    per_lam = 1.0 / lam

    series = exp_x * (1.0 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4))))
    # Beyond the cap, log(1 + z) grows as x does.
    closed_form = (log1p(z) + (x - capped)) * per_lam
    hazard = choose(SERIES_LIMIT, z, series, closed_form)

    hazard_by_x = exp_x / (1.0 + z)
    series_by_lam = exp_x * exp_x * (z * (2 / 3 - z * (3 / 4)) - 1 / 2)
    hazard_by_lam = choose(SERIES_LIMIT, z, series_by_lam, (hazard_by_x - hazard) * per_lam)

    leave = exp(0.0 - hazard)
    stay = 0.0 - expm1_given_exp(0.0 - hazard, leave)
    return stay + _FLOOR, leave + _FLOOR, leave * hazard_by_x, leave * hazard_by_lam
