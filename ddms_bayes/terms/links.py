"""Links from a linear predictor to the probability of staying in a regime."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.aranda_ordaz import HIGHEST_EXPONENT, LOWEST_PREDICTOR, SERIES_LIMIT
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import SpecError


class Link(ABC):
    """A link. Subclass it, with PyTensor operations, to use your own.

    A model or a `Spec` takes a copy of the link as it is then. To try another setting, change the
    link and make another model.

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
        if not isinstance(other, Link) or type(self) is not type(other):
            return False
        return FrozenLink.of(self).key == FrozenLink.of(other).key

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
        x = pt.maximum(x, LOWEST_PREDICTOR)
        exp_x = pt.exp(pt.minimum(x, HIGHEST_EXPONENT))
        use_series = lam * exp_x < SERIES_LIMIT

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
        z = pt.maximum(lam * hazard, 1e-100)  # At 0, (1 − e⁻ᶻ)/z would be 0/0.
        return pt.log(hazard) + z + pt.log(-pt.expm1(-z) / z)


ARANDA_ORDAZ = ArandaOrdaz()


class FrozenLink(Link):
    """A user's link as it was when a model took it. Get one from `of`.

    What is built from a link is cached, and some of it is built long after the model. So a link is
    known by the graph that it makes, which shows every setting that enters its formulas.
    """

    def __init__(self, link: Link) -> None:
        self.name = link.name
        self.parametric = link.parametric

        formulas = _formulas(link)
        self._fingerprint = _fingerprint(formulas)
        # Keys are equal only for links that are the same in every way. The attributes tell apart
        # Ops of the user's own, into which the fingerprint cannot see.
        settings = repr({name: value for name, value in vars(link).items() if name != "_frozen"})
        self.key = (type(link), self.name, self.parametric, self._fingerprint, settings)

        # Later changes to the original's attributes do not reach this copy. It shares only the
        # PyTensor variables, such as a ``pm.Data``.
        already_copied = {id(variable): variable for variable in ancestors(formulas)}
        try:
            self.link = copy.deepcopy(link, already_copied)
        except TypeError:
            # An attribute, such as a module, cannot be copied.
            self.link = copy.copy(link)
        vars(self.link)["_frozen"] = self

    @classmethod
    def of(cls, link: Link) -> "FrozenLink":
        """Return a link as it is now, or as it was frozen if it is such a copy already."""
        if isinstance(link, FrozenLink):
            return link
        frozen = vars(link).get("_frozen")
        if frozen is not None and frozen.link is link:
            return frozen
        return cls(link)

    def require_unchanged(self) -> None:
        """Refuse to go on if the copy has changed too, as it does with a global variable."""
        if _fingerprint(_formulas(self.link)) != self._fingerprint:
            raise SpecError(
                f"The formula of the link {self.name!r} has changed since this model was made. "
                "Make the model again, from a new link. Settings that are attributes of the "
                "link itself, and not global or of its class, can be changed freely."
            )

    def log_probabilities(
        self, x: TensorLike, lam: TensorLike
    ) -> tuple[TensorVariable, TensorVariable]:
        """Return the link's log P(stay) and log P(leave), rewritten so as not to overflow.

        PyTensor's rewrites turn log(1 − σ(x)) into −softplus(x), for one. A translated graph gets
        none by itself.
        """
        self.require_unchanged()
        tensors = [pt.as_tensor(x), pt.as_tensor(lam)]
        placeholders = [tensor.type() for tensor in tensors]
        outputs = [pt.as_tensor(output) for output in self.link.log_probabilities(*placeholders)]
        stable = rewrite_graph(
            outputs,
            # These phases simplify arithmetic. The later ones fuse loops.
            include=("canonicalize", "stabilize", "specialize"),
            # This makes a compound Op of x**3, which could not be translated.
            exclude=("local_pow_to_nested_squaring",),
            clone=False,
        )
        arguments = dict(zip(placeholders, tensors, strict=True))
        log_stay, log_leave = graph_replace(stable, arguments, strict=False)
        return log_stay, log_leave

    def predictor(self, stay: TensorLike, lam: TensorLike) -> TensorVariable:
        self.require_unchanged()
        return self.link.predictor(stay, lam)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenLink) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


@in_double_precision
def _formulas(link: Link) -> list[Variable]:
    """Return the graphs of a link's methods. One that fails will do so again where it is needed."""
    x = pt.dmatrix("x")
    stay = pt.dvector("stay")
    lam = pt.dscalar("lam")

    formulas: list[Variable] = []
    with suppress(Exception):
        formulas += [pt.as_tensor(formula) for formula in link.log_probabilities(x, lam)]
    with suppress(Exception):
        formulas.append(pt.as_tensor(link.predictor(stay, lam)))
    return formulas


def _fingerprint(outputs: Sequence[Variable]) -> str:
    """Return a hash of a graph's operations and constants, which is the same in any process."""
    variables = list(ancestors(outputs))
    position = {variable: k for k, variable in enumerate(variables)}

    parts: list[object] = [[position[output] for output in outputs]]
    for variable in variables:
        if variable.owner is not None:
            operands = [position[operand] for operand in variable.owner.inputs]
            parts.append((str(variable.owner.op), variable.index, operands))
        elif isinstance(variable, Constant):
            parts.append(np.asarray(variable.data).tolist())
        elif isinstance(variable, SharedVariable) and isinstance(variable, TensorVariable):
            # Its value is read at each evaluation, so what matters is which variable it is.
            parts.append(variable.auto_name)
        else:
            parts.append(variable.name)
    return sha256(repr(parts).encode()).hexdigest()


def frozen_choice[T](link: T) -> T | FrozenLink:
    """Return a user's own link frozen, and any other choice of link as it is."""
    if not isinstance(link, Link) or type(link) is ArandaOrdaz:
        return link
    frozen = FrozenLink.of(link)
    frozen.require_unchanged()
    return frozen


def copy_for_model[T](link: T) -> T | Link:
    """Return the choice of link that a model should keep: of a user's own, its frozen copy."""
    frozen = frozen_choice(link)
    return frozen.link if isinstance(frozen, FrozenLink) else link


def resolve_link(link: object) -> tuple[Link, float | None]:
    """Return the formula of a user's link, and the value at which λ is held, or None if free."""
    if isinstance(link, Link):
        return frozen_choice(link), None if link.parametric else 1.0
    # The named links are all the Aranda-Ordaz link.
    held_lam = {"aranda-ordaz": None, "logit": 1.0, "cloglog": 0.0}
    if not isinstance(link, str) or link not in held_lam:
        raise SpecError(
            f"link must be one of {', '.join(map(repr, held_lam))}, or an instance of a Link "
            f"subclass; got {link!r}."
        )
    return ARANDA_ORDAZ, held_lam[link]
