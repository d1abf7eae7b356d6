"""Links from a linear predictor to the probability of staying in a regime."""

from abc import ABC, abstractmethod

import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.errors import SpecError

# Below this λ·eˣ, four terms of the series for log(1 + z)/z are exact to rounding.
_SERIES_LIMIT = 1e-4
# Below this predictor, P(stay) is 0 far beyond rounding, and its gradient would overflow.
_LOWEST_PREDICTOR = -600.0
# Above this predictor, eˣ is capped, so that it and its gradient stay finite.
_HIGHEST_EXPONENT = 300.0
# Keeps (1 − e⁻ᶻ)/z from being 0/0 at λ = 0, where its limit is 1.
_SMALLEST_DIVISOR = 1e-100

# The named links are all the Aranda-Ordaz link, with λ free (None) or held at a value.
_HELD_LAM = {"aranda-ordaz": None, "logit": 1.0, "cloglog": 0.0}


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
    def log_probabilities(
        self, x: TensorLike, lam: TensorLike
    ) -> tuple[TensorVariable, TensorVariable]:
        """Return log P(stay) and log P(leave) at the linear predictor ``x``, elementwise."""

    def predictor(self, stay: TensorLike, lam: TensorLike) -> TensorVariable:
        """Return the linear predictor at which the stay probability is ``stay``.

        Only priors need it, as they are placed on the stay probability.
        """
        raise SpecError(
            f"Priors are placed on the stay probability, so the link {self.name!r} must define "
            "predictor(stay, lam), the inverse of its log_probabilities."
        )

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        # The attributes may be arrays, which == would compare entry by entry.
        return type(self) is type(other) and repr(vars(self)) == repr(vars(other))

    def __hash__(self) -> int:
        return hash((type(self), self.name))

    def __repr__(self) -> str:
        return f"<Link {self.name!r}>"


class ArandaOrdaz(Link):
    """The asymmetric link of Aranda-Ordaz (1981): P(stay) = 1 − (1 + λ·eˣ)^(−1/λ).

    It is the logit at λ = 1, and the cloglog at λ = 0. The code works with the cumulative hazard,
    −log P(leave) = log(1 + λ·eˣ)/λ.
    """

    name = "aranda-ordaz"
    parametric = True

    def log_probabilities(
        self, x: TensorLike, lam: TensorLike
    ) -> tuple[TensorVariable, TensorVariable]:
        """Return log P(stay) and log P(leave), finite with their gradients for any x and λ ≥ 0."""
        lam = pt.as_tensor(lam, dtype="float64")
        x = pt.maximum(x, _LOWEST_PREDICTOR)
        exp_x = pt.exp(pt.minimum(x, _HIGHEST_EXPONENT))
        use_series = lam * exp_x < _SERIES_LIMIT

        # Each branch gets harmless inputs where it is not taken, to keep NaN out of the gradient.
        z = pt.where(use_series, lam * exp_x, 0.0)
        series = exp_x * (1 - z * (1 / 2 - z * (1 / 3 - z / 4)))
        positive_lam = pt.where(lam > 0, lam, 1.0)
        closed_form = pt.softplus(x + pt.log(positive_lam)) / positive_lam

        hazard = pt.where(use_series, series, closed_form)
        return pt.log(-pt.expm1(-hazard)), -hazard

    def predictor(self, stay: TensorLike, lam: TensorLike) -> TensorVariable:
        """Return log(((1 − stay)^(−λ) − 1)/λ), in a form that is finite at λ = 0."""
        hazard = -pt.log1p(-stay)
        z = pt.maximum(lam * hazard, _SMALLEST_DIVISOR)
        return pt.log(hazard) + z + pt.log(-pt.expm1(-z) / z)


ARANDA_ORDAZ = ArandaOrdaz()


def resolve_link(link: object) -> tuple[Link, float | None]:
    """Return the formula of a user's link, and the value at which λ is held, or None if free."""
    if isinstance(link, Link):
        held_lam = None if link.parametric else 1.0
        return link, held_lam
    if not isinstance(link, str) or link not in _HELD_LAM:
        raise SpecError(
            f"link must be one of {', '.join(map(repr, _HELD_LAM))}, or an instance of a Link "
            f"subclass; got {link!r}."
        )
    return ARANDA_ORDAZ, _HELD_LAM[link]
