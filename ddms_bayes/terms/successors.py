"""Which regime follows one that ends, where there are more than two."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.terms.base import Arrays, Conversion, Tensors, Term, Values, array_module, hold
from ddms_bayes.terms.parameter import UNIT, Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Period

# No move is quite impossible, so that the chain has one stationary distribution.
_SMALLEST_PROBABILITY = 1e-30


class Successors(Term):
    """The probabilities of the regimes that can follow one that ends.

    ``successor[k, s]`` is the probability that regime s is followed by the k-th of the others, in
    their order. The last of them takes what is left, so there are ``regimes - 2`` rows.

    The coordinates, which are also the quantities, come from stick-breaking: each is a
    probability's share of what those before it have left.
    """

    part = "transitions"

    def declare(self) -> list[Parameter]:
        """Declare ``successor``, with a prior that is uniform over the possible probabilities."""
        n_rows = self.regimes - 2
        # A flat Dirichlet gives each share a Beta(1, the number of regimes after its own).
        n_later = np.arange(n_rows, 0, -1)[:, None] * np.ones(self.regimes)
        successor = Parameter(
            name="successor",
            description="chance of the next regime",
            regimes=self.regimes,
            rows=("1st", "2nd", "3rd", "4th")[:n_rows],  # A model has at most six regimes.
            example=1 / (self.regimes - 1),
            range=UNIT,
            closed=True,
            # Just inside 0 and 1, every logarithm has a gradient.
            coordinate=SearchCoordinate(
                start_range=lambda search: (0.1, 0.9), steps_per_unit=2.0, bounds=(1e-9, 1 - 1e-9)
            ),
            large_change=0.5,
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Beta", "alpha": 1, "beta": n_later},
                name="successor_share",
            ),
        )
        return [successor]

    def apply(self, params: Tensors, period: Period) -> None:
        """Give the probabilities, and how often each regime begins in the long run."""
        matrix = pt.maximum(self._matrix(params["successor"]), _SMALLEST_PROBABILITY)
        period.log_successor = pt.log(matrix)
        period.log_entry_rate = log_entry_rates(matrix, self.regimes)

    def _matrix(self, successor: TensorLike) -> TensorLike:
        """Return P(r follows s) at [..., s, r], for arrays or tensors. The diagonal is no use."""
        xp = array_module(successor)
        remainder = 1 - successor.sum(axis=-2, keepdims=True)
        every_row = xp.concatenate([successor, remainder], axis=-2)

        ending, following = np.indices((self.regimes, self.regimes))
        rank_among_others = following - (following > ending)
        # Only on the diagonal can the rank pass the last row.
        row = np.minimum(rank_among_others, self.regimes - 2)
        return every_row[..., row, ending]

    def conditions(self, params: Values) -> dict[str, TensorLike]:
        """Refuse probabilities that add up to more than 1, beyond rounding."""
        total = params["successor"].sum(axis=-2)
        message = "The chances in a column of successor add up to more than 1"
        return {message: total <= 1 + 1e-12}

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Break off each share in turn, from what the held probabilities leave."""
        held = conversion.held["successor"]
        remainder = 1 - np.nansum(held, axis=-2)
        rows = []
        for row, held_row in enumerate(np.moveaxis(held, -2, 0)):
            probability = hold(coordinates["successor"][..., row, :] * remainder, held_row)
            rows.append(probability)
            remainder = remainder - probability * np.isnan(held_row)
        return {"successor": pt.stack(rows, axis=held.ndim - 2)}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Return the shares."""
        held = conversion.held["successor"]
        free = params["successor"] * np.isnan(held)
        remainder_before = 1 - np.nansum(held, axis=-2, keepdims=True) - free.cumsum(axis=-2) + free
        return {"successor": free / pt.maximum(remainder_before, _SMALLEST_PROBABILITY)}

    def relabelled(self, params: Arrays, order: np.ndarray) -> Arrays:
        """Rename both the regime that ends and the one that follows."""
        case = np.arange(len(order))[:, None, None]
        matrix = self._matrix(params["successor"])
        renamed = matrix[case, order[:, :, None], order[:, None]]

        row, ending = np.indices((self.regimes - 2, self.regimes))
        following = row + (row >= ending)
        # A remainder can be just below 0, by rounding.
        return {"successor": np.maximum(renamed[:, ending, following], 0.0)}


def log_entry_rates(matrix: TensorVariable, size: int) -> TensorVariable:
    """Return the log stationary distribution of a matrix of successors, with 0 for the first.

    This is the elimination of Grassmann, Taksar and Heyman (1985). It subtracts nothing, so it
    keeps its precision, and it never reads the diagonal.
    """
    matrix = pt.maximum(matrix, _SMALLEST_PROBABILITY)
    inflows = []
    for last in range(size - 1, 0, -1):
        inflow = matrix[:last, last] / matrix[last, :last].sum()
        inflows.append(inflow)
        matrix = matrix[:last, :last] + inflow[:, None] * matrix[last, :last]

    weights = pt.constant(np.ones(1))
    for inflow in reversed(inflows):
        next_weight = (weights * inflow).sum(keepdims=True)
        weights = pt.concatenate([weights, next_weight])
    return pt.log(weights)
