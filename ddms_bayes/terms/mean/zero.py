"""No mean."""

from ddms_bayes.terms.base import Tensors, Term
from ddms_bayes.terms.period import Period


class ZeroMean(Term):
    """A mean of 0."""

    part = "mean"

    def apply(self, params: Tensors, period: Period) -> None:
        """Add nothing."""
