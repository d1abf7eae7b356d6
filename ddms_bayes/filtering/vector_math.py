"""An exponential that the compiler can vectorise; calls to the C library's it cannot."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ddms_bayes.jit import kernel

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
# Adding 1.5 * 2**52 rounds to an integer, which is left in the low bits.
_ROUNDER = 6755399441055744.0
_TAYLOR = tuple(float(c) for c in 1 / np.cumprod([1.0, *range(1, 13)])[::-1])


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """2**k, for the integer k in the low bits of ``rounded``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        exponent = builder.add(builder.bitcast(arguments[0], integer), integer(1023))
        return builder.bitcast(builder.shl(exponent, integer(52)), arguments[0].type)

    return types.float64(types.float64), generate


@kernel(fastmath={"contract"}, no_cpython_wrapper=True)
def exp_in_place(values: np.ndarray) -> None:
    """Exponentiate a vector whose values lie in [-700, 700], to within 2 units of rounding."""
    for i in range(values.size):
        rounded = values[i] * _LOG2_E + _ROUNDER
        k = rounded - _ROUNDER
        remainder = (values[i] - k * _LN2_HIGH) - k * _LN2_LOW
        series = 0.0
        for coefficient in _TAYLOR:
            series = series * remainder + coefficient
        values[i] = series * _power_of_two(rounded)
