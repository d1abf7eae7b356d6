"""Why a user's model has no density at any of the points that were tried."""

from collections.abc import Sequence

import numpy as np
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.pymc_model.graphs import check_nothing_random, given_draw
from ddms_bayes.pymc_model.switching_chain import panel_of_arrays
from ddms_bayes.pymc_model.switching_variable import SwitchingRV
from ddms_bayes.pymc_model.unconstrained import Unconstrained


def why_impossible(density: Unconstrained, points: Sequence[np.ndarray]) -> str:
    """Name the observation, or else the term of the density, that no point makes possible."""
    model = density.model
    for rv in model.observed_RVs:
        if isinstance(rv.owner.op, SwitchingRV):
            is_impossible = _in_no_regime(density, rv, points)
            if is_impossible.any():
                return (
                    f"{_observation(rv, is_impossible)} has no finite density in any regime: it is "
                    "outside the components' support. Mark it as missing with NaN, or use "
                    "components that can give it, such as a hurdle for zeros."
                )

    terms = density.function_of(model.logp(sum=False))
    with np.errstate(all="ignore"):
        by_term = zip(*map(terms, points), strict=True)
    for variable, values in zip(model.basic_RVs + model.potentials, by_term, strict=True):
        is_impossible = ~np.isfinite(values).any(axis=0)
        if is_impossible.any():
            where = np.argwhere(is_impossible)[0].tolist() or ""
            return f"{variable.name}{where} is impossible at all of them. model.debug() says more."
    return "model.debug() may say why."


def _in_no_regime(
    density: Unconstrained, rv: TensorVariable, points: Sequence[np.ndarray]
) -> np.ndarray:
    """Mark the periods, (*series, time), that no regime can give at any of the points."""
    model = density.model
    op = rv.owner.op
    parameters, inputs = given_draw(model, rv.owner.inputs)
    outputs = [op.missing(inputs, model.rvs_to_values[rv])]
    outputs += op.filter_inputs(inputs, model.rvs_to_values[rv])
    values = dict(zip(parameters, model.replace_rvs_by_values(model.free_RVs), strict=True))
    outputs = graph_replace(outputs, values, strict=False)
    check_nothing_random(outputs, f"The density of {rv.name}")
    evaluate = density.function_of(outputs)

    is_possible = np.array(False)
    for point in points:
        with np.errstate(all="ignore"):
            missing, *arrays = evaluate(point)
        log_emit = panel_of_arrays(op.chain, arrays).log_emit
        in_regime = np.isfinite(log_emit) & (log_emit > LOG_ZERO / 2)
        is_possible = is_possible | in_regime.any(axis=-1).reshape(missing.shape)
    return ~is_possible


def _observation(rv: TensorVariable, is_marked: np.ndarray) -> str:
    """Return the first marked period as "y[37] (2001-02-07)", and how many others there are."""
    position = np.argwhere(is_marked)[0].tolist()
    text = f"{rv.name}{position}"

    observed = rv.owner.op.observed
    if observed is not None and observed.shape[: is_marked.ndim] == is_marked.shape:
        labels = [
            observed.indexes[dim].astype(str)[row]
            for dim, row in zip(observed.dims, position, strict=False)
            if dim in observed.indexes
        ]
        if labels and labels != [str(row) for row in position]:
            text += f" ({', '.join(labels)})"
    n_others = is_marked.sum() - 1
    return f"{text}, like {n_others} more," if n_others else text
