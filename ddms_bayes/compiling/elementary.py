"""Exponentials and logarithms of SIMD vectors, to within a few units of rounding.

They need their arithmetic done as written, so no caller may use fastmath. Numbers below 1e-307
count as zero.
"""

import math

import numpy as np

from ddms_bayes.compiling.jit import helper
from ddms_bayes.compiling.simd import SimdVector, choose, exponent_of, power_of_two

# log 2 in two parts. The first is short enough to be multiplied by a whole number exactly.
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10


@helper
def _expm1_series(x: SimdVector) -> SimdVector:
    """Return eˣ − 1 for |x| < 0.35, from Taylor's series up to x¹²/12!.

    The terms are grouped by Estrin's scheme, so that the groups do not wait for each other.
    """
    x2 = x * x
    x4 = x2 * x2
    low = (1 / 2 + x * (1 / 6)) + x2 * (1 / 24 + x * (1 / 120))
    middle = (1 / 720 + x * (1 / 5040)) + x2 * (1 / 40320 + x * (1 / 362880))
    high = (1 / 3628800 + x * (1 / 39916800)) + x2 * (1 / 479001600)
    return x + x2 * (low + x4 * (middle + x4 * high))


@helper
def exp_in_range(x: SimdVector) -> SimdVector:
    """Return eˣ for x from -709 to 710, as 2ᵏ·eʳ with x = k·log 2 + r and k a whole number."""
    # Doubles of this size have no fraction, so adding it and taking it away rounds.
    rounder = 6755399441055744.0  # 1.5·2⁵²
    k = (x * (1 / _LOG_2_HIGH) + rounder) - rounder
    remainder = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    return power_of_two(k) * (1.0 + _expm1_series(remainder))


@helper
def exp(x: SimdVector) -> SimdVector:
    """Return eˣ."""
    # At these ends the power of two is inf and 0. Beyond them `power_of_two` is not defined.
    capped = choose(x, 710.0, 710.0, x)
    clipped = choose(-709.0, x, -709.0, capped)
    return exp_in_range(clipped)


@helper
def expm1(x: SimdVector) -> SimdVector:
    """Return eˣ − 1."""
    return expm1_given_exp(x, exp(x))


@helper
def expm1_given_exp(x: SimdVector, exp_x: SimdVector) -> SimdVector:
    """Return eˣ − 1, for a caller that has eˣ."""
    # The series serves up to |x| = log(2)/2, whose square is 0.12.
    return choose(0.12, x * x, _expm1_series(x), exp_x - 1.0)


@helper
def log(x: SimdVector) -> SimdVector:
    """Return the natural logarithm.

    With x = 2ᵏ·m and m between 1/√2 and √2, it is k·log 2 + 2·atanh(s), where s = (m − 1)/(m + 1).
    """
    k = exponent_of(x * math.sqrt(2.0))
    mantissa = x * power_of_two(0.0 - k)

    # 2·atanh(s) = 2s + 2s³/3 + 2s⁵/5 + ..., with alternate terms summed apart.
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    even = 2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17 + s4 * (2 / 21))))
    in_range = k * _LOG_2_HIGH + ((s + s) + (s * s2 * (odd + s2 * even) + k * _LOG_2_LOW))

    # Out of range, the result is -inf near zero, inf far from it, and NaN for a negative or a NaN.
    infinite = choose(1.0, x, -math.inf, x * math.inf)
    out_of_range = choose(0.0, x, math.nan, infinite)
    # The range is where the power of two that scales x is a normal double.
    unless_too_large = choose(1e307, x, in_range, out_of_range)
    return choose(x, 1e-307, unless_too_large, out_of_range)


@helper
def log1p(x: SimdVector) -> SimdVector:
    """Return log(1 + x), with a first-order correction for what 1 + x loses in rounding."""
    rounded = 1.0 + x
    correction = (x - (rounded - 1.0)) / rounded
    # The correction is tiny, or else NaN at an end of the range, where it is dropped.
    return log(rounded) + choose(1.0, correction, correction, 0.0)


@helper
def digamma(x: float) -> float:
    """Return ψ(x), the derivative of log Γ, at one number.

    The recurrence ψ(x) = ψ(x + 1) − 1/x raises x to where the asymptotic series is accurate. A
    negative x is first reflected, by ψ(x) = ψ(1 − x) − π/tan(πx).
    """
    total = 0.0
    if x < 0:
        fraction = x - np.rint(x)
        if fraction == 0:
            return math.nan
        total = -math.pi / math.tan(math.pi * fraction)
        x = 1 - x

    # From 20 on, the first term that the series omits is below 1e-15.
    while x < 20:
        total = total - 1 / x
        x = x + 1

    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    return total + math.log(x) - 0.5 / x - series
