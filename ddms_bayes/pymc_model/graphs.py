"""A user's model as graphs in which nothing is left to chance."""

from collections.abc import Sequence

import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ddms_bayes.errors import SpecError
from ddms_bayes.pymc_model.arguments import is_random


def given_draw(
    model: pm.Model, variables: Sequence[Variable]
) -> tuple[list[TensorVariable], list[Variable]]:
    """Return an input for each of the model's free variables, and ``variables`` in their terms.

    Observed variables give way to their data. Do this before ``pm.logp``, which copies the random
    variables that it meets, so that they can no longer be replaced.
    """
    parameters = [rv.type(rv.name) for rv in model.free_RVs]
    replacements = dict(zip(model.free_RVs, parameters, strict=True))
    for rv in model.observed_RVs:
        replacements[rv] = rv.type.filter_variable(model.rvs_to_values[rv])
    return parameters, graph_replace(list(variables), replacements, strict=False)


def check_nothing_random(outputs: Sequence[Variable], what: str) -> None:
    """Refuse a graph that would draw afresh whenever it is evaluated."""
    for variable in ancestors(outputs):
        if is_random(variable):
            raise SpecError(
                f"{what} depends on {variable.name or variable.owner.op}, which is random but is "
                "no variable of the model. Give it a name, as in pm.Normal('x', ...), not .dist()."
            )
