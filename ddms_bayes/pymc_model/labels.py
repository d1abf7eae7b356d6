"""The rule that names the regimes, which the likelihood cannot tell apart."""

import numpy as np
from scipy.special import softmax

from ddms_bayes.pymc_model.tables import Tables, state_tables
from ddms_bayes.specification.spec import Spec, layout_of


def regime_variances(tables: Tables) -> np.ndarray:
    """Return the long-run variance within each regime, of shape (batch, 2)."""
    return (softmax(tables.log_visits(), axis=-1) * tables.sd**2).sum(axis=-1)


def relabel(spec: Spec, vectors: np.ndarray) -> np.ndarray:
    """Return equivalent vectors in which regime 0 is the calmer, and ω + ζ·d is mostly positive.

    With a constant scale, regime 0 has the lower mean. The parameters run along the last axis.
    """
    layout = layout_of(spec)
    rows = np.array(vectors, dtype=float).reshape(-1, len(layout.labels))
    tables = state_tables(spec, rows)
    rank = tables.mean if spec.scale == "constant" else regime_variances(tables)
    swapped = rank[:, 0] > rank[:, 1]
    rows[swapped] = rows[swapped][:, layout.swap]
    if spec.scale == "duration":
        omega, zeta = layout.where["omega"], layout.where["zeta"]
        sign = np.where(rows[:, omega] + rows[:, zeta] * (spec.tau + 1) / 2 < 0, -1.0, 1.0)
        rows[:, omega] *= sign
        rows[:, zeta] *= sign
    return rows.reshape(np.shape(vectors))
