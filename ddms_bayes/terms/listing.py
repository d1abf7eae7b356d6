"""Which terms a model has, in the order in which their parameters are shown."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

from ddms_bayes.terms.autoregression import Autoregression
from ddms_bayes.terms.base import Term
from ddms_bayes.terms.choices import COVARIATES, OPTIONS, Choices
from ddms_bayes.terms.garch import Garch
from ddms_bayes.terms.parameter import Parameter
from ddms_bayes.terms.regressors import Regressors
from ddms_bayes.terms.scale_covariates import ScaleCovariates
from ddms_bayes.terms.successors import Successors
from ddms_bayes.terms.transition_covariates import Leverage, TransitionCovariates
from ddms_bayes.terms.transitions import Transitions

_CLASSES = {"mean": "Mean", "scale": "Scale", "dist": "Errors"}


def chosen(choice: str, option: str) -> Any:
    """Return the term for an option of ``mean``, ``scale`` or ``dist``."""
    module = import_module(f"{__package__}.{choice}.{option.replace('-', '_')}")
    return getattr(module, _CLASSES[choice])


def list_terms(choices: Choices, columns: Mapping[str, tuple[str, ...]]) -> list[Term]:
    """Return the terms for some choices and the names of the covariates."""
    wanted = {
        chosen("mean", choices.mean): True,
        Regressors: columns.get("exog"),
        Autoregression: choices.order,
        chosen("scale", choices.scale): True,
        ScaleCovariates: columns.get("exog_scale"),
        Garch: choices.garch,
        Transitions: choices.k_regimes > 1,
        TransitionCovariates: columns.get("exog_tvtp"),
        Leverage: choices.leverage,
        Successors: choices.k_regimes > 2,
        chosen("dist", choices.dist): True,
    }
    return [term(choices, columns) for term, needed in wanted.items() if needed]


@cache
def every_parameter() -> tuple[Parameter, ...]:
    """Return the parameters of every term, so that names can be checked without a model."""
    full = Choices(k_regimes=3, order=1, switching_ar=True, garch="gjr", leverage=True)
    columns = dict.fromkeys(COVARIATES, ("x",))
    variants = [replace(full, **{name: x}) for name, options in OPTIONS.items() for x in options]
    terms = [term for choices in variants for term in list_terms(choices, columns)]
    return tuple(parameter for term in terms for parameter in term.parameters)
