"""The log density of each observation at each draw, by which models are compared."""

from typing import Literal, NamedTuple

import numpy as np

from ddms_bayes.bayes.arviz_groups import observed_periods
from ddms_bayes.bayes.leave_one_out import leave_one_out
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.specification.model import Model
from ddms_bayes.support.interrupts import interruptible

# What an observation's density is conditional on: all the other observations, or the earlier ones.
TermKind = Literal["leave-one-out", "one-step"]


class Pointwise(NamedTuple):
    """The terms of a series or a panel in the user's units, each (vectors, `observed_periods`).

    Attributes
    ----------
    one_step : ndarray
        log p(y_t | earlier y, θ).
    left_out : ndarray or None
        log p(y_t | all other y, θ), if it was asked for and the model has it.
    ends : ndarray
        `Filtered.end` of the last series, at each vector.
    """

    one_step: np.ndarray
    left_out: np.ndarray | None
    ends: np.ndarray


@interruptible()
def pointwise(model: Model, vectors: np.ndarray, with_left_out: bool = False) -> Pointwise:
    """Run the filter once at each vector, and keep its terms."""
    terms = model.terms
    run_filter = filter_of(terms, model.data.values)
    y = model.data.values[:, 0]
    observed = observed_periods(model)
    log_jacobian = model.log_jacobian[observed]

    shape = (len(vectors), observed.sum())
    one_step = np.empty(shape)
    left_out = np.empty(shape) if with_left_out and terms.linear else None
    ends = []
    for row, vector in enumerate(vectors):
        filtered = run_filter(vector)
        one_step[row] = filtered.loglik_obs[observed] + log_jacobian
        ends.append(filtered.by_series[-1].end)
        if left_out is not None:
            series = zip(filtered.by_series, terms.by_series(vector), terms.spans, strict=True)
            parts = [leave_one_out(terms.one, each, own, y[span]) for each, own, span in series]
            left_out[row] = np.concatenate(parts)[observed] + log_jacobian
    return Pointwise(one_step, left_out, np.array(ends))
