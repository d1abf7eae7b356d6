"""What can be chosen. A mean, scale or distribution is the name of a file in the folder beside it.

This imports nothing heavy, so that the command's help can list them at once.
"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

Mean = Literal["zero", "constant", "switching", "duration"]
Scale = Literal["constant", "switching", "duration"]
Dist = Literal["normal", "t", "skew-t"]
Garch = Literal["garch", "gjr"]
LinkName = Literal["aranda-ordaz", "logit", "cloglog"]

OPTIONS = {"mean": get_args(Mean), "scale": get_args(Scale), "dist": get_args(Dist)}
LINK_NAMES, GARCH_NAMES = get_args(LinkName), get_args(Garch)
# The tables of covariates: in the mean, in the transitions and in the scale.
COVARIATES = ("exog", "exog_tvtp", "exog_scale")


@dataclass(frozen=True)
class Choices:
    """What a `Spec` holds, unchecked. In a user's own PyMC model ``tau`` may be a tensor."""

    tau: Any = 5
    link: Any = "aranda-ordaz"
    mean: Any = "zero"
    scale: Any = "duration"
    dist: Any = "normal"
    k_regimes: int = 2
    order: int = 0
    switching_ar: bool = False
    switching_exog: bool = True
    garch: Any = None
    leverage: bool = False
