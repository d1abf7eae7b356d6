"""Value-at-Risk and expected shortfall, of a mixture of distributions or of a sample."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import logsumexp

from ddms_bayes.terms.base import Values
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.distributions import ErrorDistribution
from ddms_bayes.terms.listing import DISTRIBUTIONS


class Components(NamedTuple):
    """Components of a mixture, each of which is ``mean + sd * Z``. The arrays broadcast together.

    Attributes
    ----------
    weight, mean, sd : ndarray
    errors : ErrorDistribution
        The family of Z.
    params : dict
        The parameters of that family, by name.
    """

    weight: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    errors: ErrorDistribution
    params: Values

    def scaled(self, share: float) -> "Components":
        """Return them as this share of a larger mixture."""
        return self._replace(weight=self.weight * share)

    def cdf(self, value: float) -> float:
        """Return their share of P(y < value)."""
        z = (value - self.mean) / self.sd
        return float((self.weight * self.errors.cdf(self.params, z)).sum())

    def log_density(self, value: float) -> float:
        """Return the logarithm of their share of the density at a value."""
        z = (value - self.mean) / self.sd
        log_densities = self.errors.log_density(self.params, z) - np.log(self.sd)
        return float(logsumexp(log_densities, b=self.weight))

    def partial_mean(self, value: float) -> float:
        """Return their share of E[y; y < value]."""
        z = (value - self.mean) / self.sd
        from_mean = self.mean * self.errors.cdf(self.params, z)
        from_error = self.sd * self.errors.partial_mean(self.params, z)
        return float((self.weight * (from_mean + from_error)).sum())


def mixture_risk(mixture: Sequence[Components], levels: Sequence[float]) -> np.ndarray:
    """Return the Value-at-Risk and the expected shortfall at each lower-tail level, as two rows.

    They are losses: minus the quantile, and minus the mean below it. The weights must sum to 1.
    Both are NaN if the mixture's variance is not finite.
    """
    mean = sum((part.weight * part.mean).sum() for part in mixture)
    variance = sum((part.weight * (part.sd**2 + (part.mean - mean) ** 2)).sum() for part in mixture)
    sd = np.sqrt(variance)

    risks = np.full((2, len(levels)), np.nan)
    if not np.isfinite(sd):
        return risks

    def excess_probability(value: float, level: float) -> float:
        return sum(part.cdf(value) for part in mixture) - level

    for column, level in enumerate(levels):
        # By Cantelli's inequality, any distribution's quantile lies strictly inside these.
        lower = mean - 1.01 * sd / np.sqrt(level)
        upper = mean + 1.01 * sd / np.sqrt(1 - level)
        quantile = optimize.brentq(
            excess_probability, lower, upper, args=(level,), xtol=1e-13 * sd, maxiter=500
        )
        partial_mean = sum(part.partial_mean(quantile) for part in mixture)
        risks[0, column] = -quantile
        risks[1, column] = -partial_mean / level
    return risks


def sample_risk(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return `mixture_risk` for equally likely values."""
    tail_sizes = [max(int(np.ceil(level * len(values))), 1) for level in levels]
    # Only the longest tail is sorted, which is much quicker than sorting every value.
    longest = max(tail_sizes)
    lowest = np.sort(np.partition(values, longest - 1)[:longest])

    quantiles = [lowest[size - 1] for size in tail_sizes]
    tail_means = [lowest[:size].mean() for size in tail_sizes]
    return -np.array([quantiles, tail_means])


def tail_risk(
    weights: ArrayLike,
    means: ArrayLike,
    sds: ArrayLike,
    levels: Sequence[float],
    nu: ArrayLike | None = None,
) -> np.ndarray:
    """Return `mixture_risk` for normal components, or Student-t ones, with any weights."""
    weight, mean, sd = np.broadcast_arrays(
        np.asarray(weights, float), np.asarray(means, float), np.asarray(sds, float)
    )
    family = DISTRIBUTIONS["normal" if nu is None else "t"]
    components = Components(
        weight=weight / weight.sum(),
        mean=mean,
        sd=sd,
        errors=family(Choices(), {}),
        params={"nu": nu},
    )
    return mixture_risk([components], levels)
