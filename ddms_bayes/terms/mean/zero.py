"""No mean."""

from ddms_bayes.terms.period import Period
from ddms_bayes.terms.term import Term, Values


class Mean(Term):
    """A mean of 0."""

    part = "mean"

    def apply(self, p: Values, period: Period) -> None:
        """Add nothing."""
