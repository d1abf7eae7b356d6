"""Exponentials and logarithms of vectors, to within a few units of rounding.

They need their arithmetic done as written, so no caller may use fastmath. Numbers below 1e-307
count as zero.
"""

import math
from typing import Any

from ddms_bayes.compiling.jit import helper
from ddms_bayes.compiling.simd import choose, exponent_of, power_of_two

# log 2 in two parts, the first short enough to be multiplied by a whole number exactly.
_LOG_2, _LOG_2_REST = 0.6931471803691238, 1.9082149292705877e-10
# Adding this and taking it away rounds to a whole number.
_ROUNDER = 1.5 * 2**52


@helper
def _small_expm1(x: Any) -> Any:
    """Taylor's series for |x| < 0.35, in groups that do not wait for each other."""
    x2 = x * x
    x4 = x2 * x2
    low = (1 / 2 + x * (1 / 6)) + x2 * (1 / 24 + x * (1 / 120))
    middle = (1 / 720 + x * (1 / 5040)) + x2 * (1 / 40320 + x * (1 / 362880))
    high = (1 / 3628800 + x * (1 / 39916800)) + x2 * (1 / 479001600)
    return x + x2 * (low + x4 * (middle + x4 * high))


@helper
def exp_in_range(x: Any) -> Any:
    """Return eˣ, for x from -709 to 710."""
    k = (x * (1 / _LOG_2) + _ROUNDER) - _ROUNDER
    return power_of_two(k) * (1.0 + _small_expm1((x - k * _LOG_2) - k * _LOG_2_REST))


@helper
def exp(x: Any) -> Any:
    """Return eˣ."""
    return exp_in_range(choose(-709.0, x, -709.0, choose(x, 710.0, 710.0, x)))


@helper
def expm1(x: Any) -> Any:
    """Return eˣ − 1."""
    return choose(0.12, x * x, _small_expm1(x), exp(x) - 1.0)


@helper
def log(x: Any) -> Any:
    """Return the natural logarithm."""
    k = exponent_of(x * 1.4142135623730951)
    near_one = x * power_of_two(0.0 - k)
    # The series of 2·atanh(s).
    s = (near_one - 1.0) / (near_one + 1.0)
    s2 = s * s
    s4 = s2 * s2
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    even = 2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17 + s4 * (2 / 21))))
    usual = k * _LOG_2 + ((s + s) + (s * s2 * (odd + s2 * even) + k * _LOG_2_REST))
    unusual = choose(0.0, x, math.nan, choose(1.0, x, -math.inf, x * math.inf))
    return choose(x, 1e-307, choose(1e307, x, usual, unusual), unusual)


@helper
def log1p(x: Any) -> Any:
    """Return log(1 + x)."""
    rounded = 1.0 + x
    lost = (x - (rounded - 1.0)) / rounded
    # The correction is tiny, or else NaN at an end of the range.
    return log(rounded) + choose(1.0, lost, lost, 0.0)


@helper
def digamma(x: float) -> float:
    """Return the derivative of log Γ at one positive number."""
    if not x > 0:
        return math.nan
    total = 0.0
    while x < 20:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
