"""Every term, and which of them a model has.

A new mean, scale or distribution goes in its dict here, and its name goes in ``choices.py``.
Any other term goes in `list_terms`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from ddms_bayes.terms.age import EstimatedTau
from ddms_bayes.terms.autoregression import Autoregression
from ddms_bayes.terms.base import ColumnNames, Term
from ddms_bayes.terms.choices import COVARIATES, OPTIONS, Choices
from ddms_bayes.terms.covariates import Leverage, Regressors, ScaleCovariates, TransitionCovariates
from ddms_bayes.terms.distributions import (
    ErrorDistribution,
    NormalErrors,
    SkewTErrors,
    StudentTErrors,
)
from ddms_bayes.terms.garch import GarchFactor
from ddms_bayes.terms.means import ConstantMean, DurationMean, SwitchingMean, ZeroMean
from ddms_bayes.terms.parameter import Parameter
from ddms_bayes.terms.scales import ConstantScale, DurationScale, SwitchingScale
from ddms_bayes.terms.successors import Successors
from ddms_bayes.terms.transitions import Transitions

MEANS: dict[str, type[Term]] = {
    "zero": ZeroMean,
    "constant": ConstantMean,
    "switching": SwitchingMean,
    "duration": DurationMean,
}
SCALES: dict[str, type[Term]] = {
    "constant": ConstantScale,
    "switching": SwitchingScale,
    "duration": DurationScale,
}
DISTRIBUTIONS: dict[str, type[ErrorDistribution]] = {
    "normal": NormalErrors,
    "t": StudentTErrors,
    "skew-t": SkewTErrors,
}
# The three above, by the field of `Choices` that selects from each.
TERM_CLASSES: dict[str, Mapping[str, type[Term]]] = {
    "mean": MEANS,
    "scale": SCALES,
    "dist": DISTRIBUTIONS,
}


def list_terms(choices: Choices, columns: ColumnNames) -> list[Term]:
    """Return a model's terms, in the order in which their parameters are shown."""
    classes = [MEANS[choices.mean]]
    if columns.get("exog"):
        classes.append(Regressors)
    if choices.order:
        classes.append(Autoregression)

    classes.append(SCALES[choices.scale])
    if columns.get("exog_scale"):
        classes.append(ScaleCovariates)
    if choices.garch:
        classes.append(GarchFactor)

    if choices.k_regimes > 1:
        classes.append(Transitions)
    if columns.get("exog_tvtp"):
        classes.append(TransitionCovariates)
    if choices.leverage:
        classes.append(Leverage)
    if choices.k_regimes > 2:
        classes.append(Successors)
    if choices.estimates_tau:
        classes.append(EstimatedTau)

    classes.append(DISTRIBUTIONS[choices.dist])
    return [term_class(choices, columns) for term_class in classes]


@cache
def every_parameter() -> tuple[Parameter, ...]:
    """Return the parameters of every term, so that names can be checked without a model.

    They come from a model with all the optional terms, under each mean, scale and distribution in
    turn. So most names occur several times.
    """
    largest = Choices(k_regimes=3, order=1, switching_ar=True, garch="gjr", leverage=True)
    columns = dict.fromkeys(COVARIATES, ("x",))

    parameters = []
    for choice, options in OPTIONS.items():
        for option in options:
            choices = replace(largest, **{choice: option})
            for term in list_terms(choices, columns):
                parameters.extend(term.parameters)
    return tuple(parameters)
