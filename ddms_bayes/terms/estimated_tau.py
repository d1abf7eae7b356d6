"""τ as a parameter, for ``tau="auto"``."""

from ddms_bayes.terms.base import Tensors, Term
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, PriorTable, SearchCoordinate
from ddms_bayes.terms.period import Period

# Chains are built for these τ, each serving every τ above the one before. A longer chain serves
# more of them with one translated graph, but takes longer to filter.
SHORTEST_CHAIN = 8


class EstimatedTau(Term):
    """The duration τ from which a spell stops ageing.

    The chain tells durations apart up to the top of τ's range, and `age` caps them at τ. All the
    states of a regime from τ on are then alike, so the likelihood is that of the chain that ends
    at τ. One graph thus serves every τ, and draws with different τ share their states.
    """

    part = "transitions"

    def declare(self) -> list[Parameter]:
        """Declare ``tau``, with a prior under which each whole number is as likely as another."""
        lowest, highest = self.choices.tau_limits
        rounds_into_range = (lowest - 0.5, highest + 0.5)
        uniform: PriorTable = {"dist": "Uniform", "lower": lowest - 0.5, "upper": highest + 0.5}
        tau = Parameter(
            name="tau",
            description="duration from which a regime stops ageing",
            example=highest,
            range=(lowest, highest),
            closed=True,
            coordinate=SearchCoordinate(
                start_range=lambda search: rounds_into_range, bounds=(lowest, highest)
            ),
            quantity=PriorQuantity(default_prior=lambda series: uniform, range=rounds_into_range),
        )
        return [tau]

    def apply(self, params: Tensors, period: Period) -> None:
        """Add nothing. The terms with a line in the age read τ."""


def split_tau_range(lowest: int, highest: int) -> list[tuple[int, int]]:
    """Cut a range of τ at 8, 16, 32, ..., so that small τ are not filtered on a long chain."""
    bands = []
    top = SHORTEST_CHAIN
    while lowest <= highest:
        if top >= lowest:
            bands.append((lowest, min(top, highest)))
            lowest = top + 1
        top *= 2
    return bands
