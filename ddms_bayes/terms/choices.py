"""What users can choose of a model. ``listing.py`` gives the term for each name.

This imports nothing heavy, so that the command's help can list the names at once.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

from ddms_bayes.support.plumbing import HidesOnClass, hides

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from ddms_bayes.terms.links import Link

MeanName = Literal["zero", "constant", "switching", "duration"]
ScaleName = Literal["constant", "switching", "duration"]
DistName = Literal["normal", "t", "skew-t"]
GarchName = Literal["garch", "gjr"]
AgeName = Literal["linear", "log"]
LinkName = Literal["aranda-ordaz", "logit", "cloglog"]


# The choices that each select one term, with the names that they take.
OPTIONS = {"mean": get_args(MeanName), "scale": get_args(ScaleName), "dist": get_args(DistName)}
GARCH_NAMES = get_args(GarchName)
LINK_NAMES = get_args(LinkName)
AGE_NAMES = get_args(AgeName)
# The tables of covariates: in the mean, in the transitions and in the scale.
COVARIATES = ("exog", "exog_tvtp", "exog_scale")

# The longest duration that a model tells apart. In a user's own PyMC model it may be a tensor.
type Tau = int | TensorVariable
type LinkChoice = LinkName | Link
type TauChoice = int | Literal["auto"]

# The longest τ that ``tau="auto"`` tries at first. The time of its search grows with the square.
LONGEST_DEFAULT_TAU = 32


@hides("estimates_tau", "tau_limits", "longest_duration")
@dataclass(frozen=True)
class Choices(metaclass=HidesOnClass):
    """The fields of a `Spec`, unchecked. `Spec` documents them."""

    tau: Tau | TauChoice = 5
    link: LinkChoice = "aranda-ordaz"
    mean: MeanName = "zero"
    scale: ScaleName = "duration"
    dist: DistName = "normal"
    k_regimes: int = 2
    order: int = 0
    switching_ar: bool = False
    switching_exog: bool = True
    garch: GarchName | None = None
    leverage: bool = False
    age: AgeName = "linear"
    tau_range: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.link, str):
            from ddms_bayes.terms.links import copy_for_model

            object.__setattr__(self, "link", copy_for_model(self.link))

    @property
    def estimates_tau(self) -> bool:
        """Whether τ is "auto"."""
        return isinstance(self.tau, str)

    @property
    def tau_limits(self) -> tuple[int, int]:
        """The shortest and the longest that an estimated τ may be, whatever the series."""
        return self.tau_range or (1, LONGEST_DEFAULT_TAU)

    @property
    def longest_duration(self) -> Tau:
        """The longest duration that the chain tells apart: τ, or the most that τ may be."""
        if self.k_regimes == 1:
            # A lone regime never ends, so it has no durations.
            return 1
        if isinstance(self.tau, str):
            return self.tau_limits[1]
        return self.tau
