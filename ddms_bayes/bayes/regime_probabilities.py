"""The regimes that a user's model summed out, recovered at each of its draws."""

from typing import Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ddms_bayes.bayes.observed_series import ObservedSeries, draws_of, observed_series
from ddms_bayes.errors import SpecError
from ddms_bayes.regimes.filtered import KINDS, FilteredChain, Kind
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice


@interruptible()
def regime_probabilities(
    idata: xr.DataTree,
    model: pm.Model | None = None,
    kind: Kind | Literal["viterbi"] = "smoothed",
    var_name: str | None = None,
) -> xr.DataArray:
    """Return the probabilities of the regimes of a `RegimeSwitching` or a `DDMSDistribution`.

    Parameters
    ----------
    idata : DataTree
        From ``pm.sample``, `multistart_MAP` or ``pm.find_MAP(return_inferencedata=True)``.
    model : pm.Model, optional
        By default, the one in context.
    kind : {"smoothed", "filtered", "predicted", "viterbi"}
        Given all the data, those up to the period, or those before it. "viterbi" gives 1 along the
        most likely path and 0 off it, with NaN after a series' last observation;
        ``.idxmax("regime")`` turns that into the path.
    var_name : str, optional
        The observed variable, if the model has several.

    Returns
    -------
    DataArray, (chain, draw, *series, time, regime)
        The axes of series and time have the variable's ``dims``, if it has any. The regimes have
        the labels of the model's coordinate "regime", if it has one.

    Examples
    --------
    >>> with pm.Model() as mine:
    ...     rate = pm.LogNormal("rate", np.log([1, 10]), 0.5)
    ...     regimes = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", regimes, stay=[[0.8, 0.8]], observed=[2, 0, 1, 9, 12])
    >>> best = dd.multistart_MAP(mine, starts=3, seed=0, compile_kwargs={"mode": "FAST_COMPILE"})
    >>> dd.regime_probabilities(best, mine).dims
    ('chain', 'draw', 'time', 'regime')
    >>> dd.regime_probabilities(best, mine, kind="viterbi").argmax("regime").values
    array([[[0, 0, 0, 1, 1]]])
    """
    check_choice("kind", kind, (*KINDS, "viterbi"))
    model = pm.modelcontext(model)
    variable = _choose_variable(model, var_name)
    draws = draws_of(idata, model)

    missing = variable.missing.reshape(-1, variable.missing.shape[-1])
    rows = []
    for inputs in variable.inputs_by_draw(draws):
        if kind == "viterbi":
            rows.append(np.array(list(map(_along_best_path, variable.filtered(inputs), missing))))
        else:
            rows.append(variable.probabilities(inputs, kind))

    n_regimes = rows[0].shape[-1]
    names = model.coords.get("regime") or ()
    regimes = pd.Index(names if len(names) == n_regimes else range(n_regimes))
    return variable.labelled(rows, draws, variable.coords | {"regime": regimes}).rename(kind)


def _choose_variable(model: pm.Model, name: str | None) -> ObservedSeries:
    variables = observed_series(model)
    if not variables:
        raise SpecError("The model has no observed RegimeSwitching or DDMSDistribution.")
    if name is None and len(variables) == 1:
        (name,) = variables
    check_choice("var_name", name, variables)
    return variables[str(name)]


def _along_best_path(filtered: FilteredChain, missing: np.ndarray) -> np.ndarray:
    """Mark the most likely path, (time, regimes). The padding after a series is no part of it."""
    n_observed = len(np.trim_zeros(~missing, "b"))
    marks = np.full((len(missing), filtered.n_regimes), np.nan)
    if n_observed:
        marks[:n_observed] = np.eye(filtered.n_regimes)[filtered.most_likely_regimes(n_observed)]
    return marks
