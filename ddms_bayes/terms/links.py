"""Links from a linear predictor to the probability of staying in a regime."""

from abc import ABC, abstractmethod
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ddms_bayes.errors import SpecError
from ddms_bayes.terms.choices import LINK_NAMES

# Below this λ·eˣ, four terms of the series for log(1 + z)/z are exact to rounding.
_SERIES_LIMIT = 1e-4
# Past these the probabilities are 0 or 1 far beyond rounding, and the gradients would overflow.
_LOWEST_PREDICTOR, _HIGHEST_LOG_HAZARD = -600.0, 300.0


class Link(ABC):
    """A link. Subclass it, with PyTensor operations, to use your own.

    Attributes
    ----------
    name : str
        How summaries and saved files call it.
    parametric : bool
        Whether it has a positive shape parameter ``lam`` to estimate.

    Examples
    --------
    >>> class Probit(dd.Link):
    ...     name = "probit"
    ...
    ...     def log_probabilities(self, x, lam):
    ...         normal = pm.Normal.dist()
    ...         return pm.logcdf(normal, x), pm.logcdf(normal, -x)
    """

    name: str = "custom"
    parametric: bool = False

    @abstractmethod
    def log_probabilities(self, x: Any, lam: Any) -> tuple[TensorVariable, TensorVariable]:
        """Return log P(stay) and log P(leave) at the linear predictor ``x``, elementwise."""

    def predictor(self, stay: Any, lam: Any) -> TensorVariable:
        """Return the linear predictor at which the stay probability is ``stay``.

        Only priors need it, as they are placed on the stay probability.
        """
        raise SpecError(
            f"Priors are placed on the stay probability, so the link {self.name!r} must define "
            "predictor(stay, lam), the inverse of its log_probabilities."
        )

    def __eq__(self, other: object) -> bool:
        return self is other or (
            type(self) is type(other) and repr(vars(self)) == repr(vars(other))
        )

    def __hash__(self) -> int:
        return hash((type(self), self.name))

    def __repr__(self) -> str:
        return f"<Link {self.name!r}>"


class ArandaOrdaz(Link):
    """P(stay) = 1 − (1 + λ·eˣ)^(−1/λ): the logit at λ = 1, and the cloglog at λ = 0."""

    name = "aranda-ordaz"
    parametric = True

    def log_probabilities(self, x: Any, lam: Any) -> tuple[TensorVariable, TensorVariable]:
        """Return log P(stay) and log P(leave), finite with their gradients for any x and λ ≥ 0."""
        lam = pt.as_tensor(lam, dtype="float64")
        x = pt.maximum(x, _LOWEST_PREDICTOR)
        exp_x = pt.exp(pt.minimum(x, _HIGHEST_LOG_HAZARD))
        small = lam * exp_x < _SERIES_LIMIT
        # Each branch gets harmless inputs where it is not taken, to keep NaN out of the gradient.
        z, positive = pt.where(small, lam * exp_x, 0.0), pt.where(lam > 0, lam, 1.0)
        series = exp_x * (1 - z * (1 / 2 - z * (1 / 3 - z / 4)))
        hazard = pt.where(small, series, pt.softplus(x + pt.log(positive)) / positive)
        return pt.log(-pt.expm1(-hazard)), -hazard

    def predictor(self, stay: Any, lam: Any) -> TensorVariable:
        """Return log(((1 − stay)^(−λ) − 1)/λ)."""
        hazard = -pt.log1p(-stay)
        scaled = pt.maximum(lam * hazard, 1e-100)
        return pt.log(hazard) + scaled + pt.log(-pt.expm1(-scaled) / scaled)


ARANDA_ORDAZ = ArandaOrdaz()
_FIXED_LAMBDA = {"aranda-ordaz": None, "logit": 1.0, "cloglog": 0.0}


def resolve_link(link: str | Link) -> tuple[Link, float | None]:
    """Return the link's formula, and the value at which λ is held (None where it is free)."""
    if isinstance(link, Link):
        return link, None if link.parametric else 1.0
    if not isinstance(link, str) or link not in LINK_NAMES:
        raise SpecError(
            f"link must be one of {', '.join(map(repr, LINK_NAMES))}, or an instance of a Link "
            f"subclass; got {link!r}."
        )
    return ARANDA_ORDAZ, _FIXED_LAMBDA[link]
