"""Series simulated from a user's model, in the groups that ArviZ's predictive plots read."""

import numpy as np
import xarray as xr

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS, as_one_chain, never_constant
from ddms_bayes.bayes.own_model.by_draw import has_loo_terms, without_gaps
from ddms_bayes.bayes.own_model.variable import ObservedVariable


def predictive_tree(
    variable: ObservedVariable,
    posterior: xr.Dataset,
    rows: np.ndarray,
    rng: np.random.Generator,
    one_step: bool,
) -> xr.DataTree:
    """Return `Regimes.predictive`, for the draws in these ``rows`` of the ``posterior``."""
    term = variable.leave_one_out if has_loo_terms(variable) and not one_step else variable.one_step
    terms = never_constant(np.array([[term(row) for row in rows]]))
    replicates = variable.replicates(rows, rng, one_step)

    shape = [len(labels) for labels in variable.coords.values()]
    dims = list(variable.coords)
    draws = {"chain": [0], "draw": np.arange(len(rows))}

    def by_draw(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values.reshape(1, len(rows), *shape), draws, [*SAMPLE_DIMS, *dims])

    groups = {
        name: xr.Dataset() for name in ("observed_data", "posterior_predictive", "log_likelihood")
    }
    # ArviZ draws a panel for each variable, and takes no NaN. So each loses its own gaps.
    labels = variable.variable_labels
    for column, label in enumerate(labels):
        name = variable.name if len(labels) == 1 else f"{variable.name}[{label}]"
        y = variable.y_by_series[..., column]
        tables = [
            xr.DataArray(y.reshape(shape), dims=dims),
            by_draw(replicates[..., column]),
            by_draw(terms),
        ]
        for group, table in zip(groups.values(), tables, strict=True):
            group[name] = without_gaps(table, variable, name, variable.counted & ~np.isnan(y))
    return xr.DataTree.from_dict({"posterior": as_one_chain(posterior, rows), **groups})
