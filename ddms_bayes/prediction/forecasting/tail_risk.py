"""Exact tail risk of a mixture of distributions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import logsumexp

from ddms_bayes.terms.base import Values
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.listing import chosen


class Components(NamedTuple):
    """Parts of a mixture that have one family of ``errors``. The arrays broadcast together.

    Attributes
    ----------
    p : dict
        The errors' parameters.
    """

    weight: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    errors: Any
    p: Values

    def below(self, value: float) -> float:
        """Return their share of P(y < value)."""
        return float((self.weight * self.errors.cdf(self.p, (value - self.mean) / self.sd)).sum())

    def log_density(self, value: float) -> float:
        """Return the logarithm of their share of the density at a value."""
        each = self.errors.log_density(self.p, (value - self.mean) / self.sd) - np.log(self.sd)
        return float(logsumexp(each, b=self.weight))

    def partial_mean(self, value: float) -> float:
        """Return their share of E[y; y < value]."""
        z = (value - self.mean) / self.sd
        each = self.mean * self.errors.cdf(self.p, z) + self.sd * self.errors.partial_mean(
            self.p, z
        )
        return float((self.weight * each).sum())


def mixture_risk(parts: Sequence[Components], levels: Sequence[float]) -> np.ndarray:
    """Return the Value-at-Risk and the expected shortfall at each lower-tail level, as two rows.

    They are losses: minus the quantile, and minus the mean below it. The weights must sum to 1.
    """
    mean = sum((x.weight * x.mean).sum() for x in parts)
    sd = np.sqrt(sum((x.weight * (x.sd**2 + (x.mean - mean) ** 2)).sum() for x in parts))

    def excess(value: float, level: float) -> float:
        return sum(part.below(value) for part in parts) - level

    risks = np.full((2, len(levels)), np.nan)
    for i, level in enumerate(levels if np.isfinite(sd) else ()):
        # By Cantelli's inequality, no distribution's quantile lies outside these.
        ends = mean - 1.01 * sd / np.sqrt(level), mean + 1.01 * sd / np.sqrt(1 - level)
        quantile = optimize.brentq(excess, *ends, (level,), xtol=1e-13 * sd, maxiter=500)
        risks[:, i] = -quantile, -sum(part.partial_mean(quantile) for part in parts) / level
    return risks


def sample_risk(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return `mixture_risk` for equally likely values."""
    ranks = [max(int(np.ceil(level * len(values))), 1) for level in levels]
    lowest = np.sort(np.partition(values, max(ranks) - 1)[: max(ranks)])
    return -np.transpose([(lowest[rank - 1], lowest[:rank].mean()) for rank in ranks])


def tail_risk(
    weights: ArrayLike,
    means: ArrayLike,
    sds: ArrayLike,
    levels: Sequence[float],
    nu: ArrayLike | None = None,
) -> np.ndarray:
    """Return `mixture_risk` for normal components, or Student-t ones, with any weights."""
    weight, mean, sd = np.broadcast_arrays(*(np.asarray(a, float) for a in (weights, means, sds)))
    errors = chosen("dist", "normal" if nu is None else "t")(Choices(), {})
    return mixture_risk([Components(weight / weight.sum(), mean, sd, errors, {"nu": nu})], levels)
