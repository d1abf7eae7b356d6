"""No mean."""

from ddms_bayes.terms.base import Term, Values
from ddms_bayes.terms.period import Period


class Mean(Term):
    """A mean of 0."""

    part = "mean"

    def apply(self, p: Values, period: Period) -> None:
        """Add nothing."""
