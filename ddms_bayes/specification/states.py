"""What the parameters mean in each extended state (regime s, duration d).

Regimes run along the last axis of a parameter, and any axes before it are batches. The tables
returned end in the axes (2, τ).
"""

from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.specification.links import Link

# Keeps the density and its gradient finite where ω + ζ·d passes through zero.
_SMALLEST_SD = 1e-50


def _along_duration(intercept: Any, slope: Any, tau: Any) -> TensorVariable:
    return intercept[..., None] + slope[..., None] * pt.arange(1, tau + 1).astype("float64")


def standard_deviations(sigma: Any, omega: Any, zeta: Any, tau: Any) -> TensorVariable:
    """Return σ + (ω + ζ·d)². A model has one of the two terms, and zeros for the other."""
    return sigma[..., None] + _along_duration(omega, zeta, tau) ** 2 + _SMALLEST_SD


def transitions(
    link: Link, gamma1: Any, gamma2: Any, lam: Any, tau: Any
) -> tuple[TensorVariable, TensorVariable]:
    """Return log P(stay) and log P(leave) at γ₁ + γ₂·d."""
    return link.log_probabilities(_along_duration(gamma1, gamma2, tau), lam[..., None, None])


def line_through(first: Any, last: Any, tau: Any) -> tuple[Any, Any]:
    """Return the intercept and slope of the line with these values at d = 1 and d = τ ≥ 2."""
    slope = (last - first) / (tau - 1)
    return first - slope, slope
