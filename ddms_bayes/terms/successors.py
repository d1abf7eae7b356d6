"""Which regime follows one that ends, where there are more than two."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.terms.base import Known, Term, Values, hold
from ddms_bayes.terms.parameter import UNIT, Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period

# No move is quite impossible, so the chain has one stationary distribution.
_LEAST = 1e-30


class Successors(Term):
    """On leaving regime s, the chances of the 1st, 2nd, ... of the others; the last has the rest.

    Coordinates and quantities are each chance's share of what those before it have left.
    """

    part = "transitions"

    def declare(self) -> list[Parameter]:
        """Declare ``successor``, with a prior that is uniform over the possible chances."""
        count = self.regimes - 2
        later = np.arange(count, 0, -1)[:, None] * np.ones(self.regimes)
        successor = Parameter(
            "successor",
            "chance of the next regime",
            Coordinate(lambda search: (0.1, 0.9), 2.0, (1e-9, 1 - 1e-9)),
            Quantity(lambda sizes: {"dist": "Beta", "alpha": 1, "beta": later}, "successor_share"),
            example=1 / (self.regimes - 1),
            regimes=self.regimes,
            rows=("1st", "2nd", "3rd", "4th")[:count],
            range=UNIT,
            closed=True,
            move=0.5,
        )
        return [successor]

    def _matrix(self, chances: Any, arrays: Any) -> Any:
        """Return P(r follows s) at [s, r]. The diagonal means nothing."""
        full = arrays.concatenate([chances, 1 - chances.sum(axis=-2, keepdims=True)], axis=-2)
        s, r = np.indices((self.regimes, self.regimes))
        return full[..., np.minimum(r - (r > s), self.regimes - 2), s]

    def apply(self, p: Values, period: Period) -> None:
        """Give the chances, and how often each regime begins in the long run."""
        matrix = pt.maximum(self._matrix(p["successor"], pt), _LEAST)
        period.log_next = pt.log(matrix)
        # Grassmann, Taksar and Heyman's elimination subtracts nothing, so it keeps its precision.
        inflows = []
        for k in range(self.regimes - 1, 0, -1):
            inflows.append(matrix[:k, k] / matrix[k, :k].sum())
            matrix = matrix[:k, :k] + inflows[-1][:, None] * matrix[k, :k]
        entries = pt.constant(np.ones(1))
        for inflow in inflows[::-1]:
            entries = pt.concatenate([entries, (entries * inflow).sum(keepdims=True)])
        period.log_entries = pt.log(entries)

    def from_search(self, x: Values, known: Known) -> Values:
        """Break off each share in turn, from what the held chances leave."""
        held = known.held["successor"]
        left, rows = 1 - np.nansum(held, axis=0), []
        for k, own in enumerate(held):
            rows.append(hold(x["successor"][k] * left, own))
            left = left - rows[-1] * np.isnan(own)
        return {"successor": pt.stack(rows)}

    def to_search(self, p: Values, known: Known) -> Values:
        """Return the shares."""
        held = known.held["successor"]
        free = p["successor"] * np.isnan(held)
        left = 1 - np.nansum(held, axis=0) - free.cumsum(axis=0) + free
        return {"successor": free / pt.maximum(left, _LEAST)}

    def relabelled(self, p: Values, order: np.ndarray) -> Values:
        """Rename both the regime that ends and the one that follows."""
        case = np.arange(len(order))[:, None, None]
        matrix = self._matrix(p["successor"], np)[case, order[:, :, None], order[:, None]]
        k, s = np.indices((self.regimes - 2, self.regimes))
        return {"successor": np.maximum(matrix[:, s, k + (k >= s)], 0.0)}

    def conditions(self, p: Values) -> dict[str, Any]:
        """Refuse chances that add up to more than 1."""
        total = p["successor"].sum(axis=-2)
        return {"The chances in a column of successor add up to more than 1": total <= 1 + 1e-12}
