"""Recognising past values of y among a model's covariates.

Forecasts and leave-one-out terms take covariates as given, which is wrong for these.
"""

import numpy as np
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy.stats import rankdata

from ddms_bayes.bayes.own_model.variable import ObservedVariable
from ddms_bayes.pymc_model.arguments import is_known, value_of


def has_past_y(variable: ObservedVariable) -> bool:
    """Tell whether any data that meet the variable's parameters are past values of it."""
    n_periods = variable.missing.shape[1]
    unknown = [each for each in ancestors(variable.inputs) if each.owner and not is_known(each)]
    met = {*variable.inputs, *(given for each in unknown for given in each.owner.inputs)}
    for tensor in met:
        if isinstance(tensor, TensorVariable) and tensor.ndim and is_known(tensor):
            data = value_of(tensor)
            axes = np.flatnonzero(np.equal(data.shape, n_periods))
            if any(lag_of_y(variable, data, int(axis)) for axis in axes):
                return True
    return False


def has_series(variable: ObservedVariable, shape: tuple[int, ...], time_axis: int) -> bool:
    """Tell whether an array has the series' axes just before that of time."""
    return (
        shape[:time_axis][-variable.time_axis :] == variable.series_shape or not variable.time_axis
    )


def lag_of_y(variable: ObservedVariable, data: np.ndarray, time_axis: int) -> int | None:
    """Return the least lag at which a column of ``data`` ranks as y does, or as its size does.

    So it knows a past y through any rescaling, a logarithm or a square.
    """
    if not has_series(variable, data.shape, time_axis):
        return None
    own_axes = range(time_axis - variable.time_axis, time_axis + 1)
    columns = np.moveaxis(data, own_axes, range(len(own_axes))).reshape(*variable.missing.shape, -1)

    # The start of the longest series is enough to tell.
    longest = (~variable.missing).sum(axis=1).argmax()
    first = variable.missing[longest].argmin()
    columns = columns[longest, first : first + 200]
    y = variable.y_by_series[longest, first : first + 200]
    for lag in range(1, min(len(y) // 2, 25)):
        for past in np.hstack([y, -y, abs(y)])[:-lag].T:
            is_seen = ~np.isnan(past + y[lag:, 0])
            ranks = rankdata(past[is_seen])
            # A few values, or values that only rise or fall, would agree by chance.
            turns = np.diff(np.sign(np.trim_zeros(np.diff(ranks))))
            if np.count_nonzero(turns) < 5:
                continue
            if (rankdata(columns[lag:][is_seen], axis=0) == ranks[:, None]).all(axis=0).any():
                return lag
    return None
