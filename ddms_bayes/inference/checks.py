"""The paper's checks on a local search, and the record of how one ended."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddms_bayes.filtering.paths import advance
from ddms_bayes.inference.coordinates import LARGEST_NU, SMALLEST_NU
from ddms_bayes.pymc_model.tables import state_tables
from ddms_bayes.specification.spec import Spec, layout_of

SMALLEST_RCOND = 1e-9
# Beyond these the link is the cloglog, or the ridge's limit, to within what data can show.
_LAM_ZERO, _LAM_RIDGE = 1e-4, 10.0

Status = Literal[
    "maximum", "irregular", "repeat", "not refined", "not optimal", "near bound", "singular"
]


@dataclass
class Attempt:
    """One local search, on the standardised series.

    Attributes
    ----------
    origin : str
        Where its start came from.
    lam : float or None
        The value at which it held λ.
    vector : ndarray
        The standard vector at which it ended.
    gradient : float
        The largest entry of the projected gradient there.
    radius : float
        The half-width of its last box.
    """

    origin: str
    lam: float | None
    vector: np.ndarray
    loglik: float
    gradient: float
    radius: float
    evaluations: int
    status: Status


def projected_gradient(
    point: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> float:
    """Return the first-order optimality measure of a maximisation within bounds."""
    return float(abs(np.clip(point + gradient, lower, upper) - point).max())


def near_box(point: np.ndarray, start: np.ndarray, radius: np.ndarray, delta: float) -> np.ndarray:
    """Mark the coordinates that fail the proximity criterion of the paper's step 6.

    The distance to the box is measured against the estimate's size. Sizes below 0.01 count as
    that, so that an estimate of 0 on the box's side still fails.
    """
    return radius - abs(point - start) <= delta * np.maximum(abs(point), 0.01)


def reciprocal_condition(spec: Spec, vectors: np.ndarray) -> np.ndarray:
    """Return the reciprocal condition number of A'A, with A = [I − P'; 1'], for each vector."""
    tables, states = state_tables(spec, vectors), 2 * spec.tau
    identity = np.eye(states)
    stay, leave = np.exp(tables.log_stay[:, None]), np.exp(tables.log_leave[:, None])
    gap = identity - advance(identity.reshape(states, 2, -1), stay, leave).reshape(
        -1, states, states
    )
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(gap @ gap.mT + 1.0))
    return np.maximum(eigenvalues[:, 0] / eigenvalues[:, -1], 0.0)


def flags_of(spec: Spec, vector: np.ndarray) -> tuple[str, ...]:
    """Name whatever makes an estimate valid but unusual."""
    values = layout_of(spec).to_dict(vector)
    lam, nu = values.get("lam", 1.0), values.get("nu", 10.0)
    raised = {
        "lam at zero": lam < _LAM_ZERO,
        "lam on ridge": lam > _LAM_RIDGE,
        "nu at limit": not 1.001 * SMALLEST_NU < nu < 0.999 * LARGEST_NU,
        "near singular": reciprocal_condition(spec, vector)[0] < SMALLEST_RCOND,
    }
    return tuple(flag for flag, holds in raised.items() if holds)
