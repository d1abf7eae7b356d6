"""The flat model's log density, at a model's own parameters and in the data's own units."""

import numpy as np

from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.flat import flat_model
from ddms_bayes.specification.spec import Spec, layout_of


def loglik_and_score(
    spec: Spec, values: np.ndarray, vector: np.ndarray, backend: Backend
) -> tuple[float, np.ndarray]:
    """Return the log-likelihood and its gradient."""
    layout, tau = layout_of(spec), np.array(spec.tau, "int32")
    evaluate = flat_model(spec, backend).value_and_gradient
    # A read-only or strided array would be another type to Numba, and be compiled for afresh.
    values = np.require(values, requirements=["C", "W"])
    loglik, score = evaluate(vector, values, tau, layout.offset, layout.design)
    return float(loglik), score
