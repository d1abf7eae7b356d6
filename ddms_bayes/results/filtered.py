"""What a series says about the hidden states, under one parameter vector."""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.paths import advance, most_likely_regimes
from ddms_bayes.pymc_model.tables import Tables
from ddms_bayes.support.jit import announcing_compilation
from ddms_bayes.support.options import check_choice

Kind = Literal["predicted", "filtered", "smoothed"]
KINDS: tuple[Kind, ...] = ("predicted", "filtered", "smoothed")


class Filtered:
    """The filter run through ``values``, under one row of ``tables``.

    Attributes
    ----------
    terms : (n,) ndarray
        log p(y_t | y_1, ..., y_{t-1}); zero where y_t is missing.
    last : (2, τ) ndarray
        P(state_n | all y).
    """

    def __init__(self, tables: Tables, values: np.ndarray, row: int = 0) -> None:
        self._log_emit, *self._transitions = tables.filter_inputs(values, row)
        self._mean, self._sd = tables.mean[row], tables.sd[row]
        with announcing_compilation():
            self.terms, self._log_filtered = log_space.forward(self._log_emit, *self._transitions)
        self.last = np.exp(self._log_filtered[-1])

    @cached_property
    def _log_smoothed(self) -> np.ndarray:
        table = self._log_filtered.copy()
        log_space.smooth_in_place(table, *self._transitions)
        return table

    def states(self, kind: Kind) -> np.ndarray:
        """Return P(state_t | y before t, y up to t, or all y), of shape (n, 2, τ)."""
        check_choice("kind", kind, KINDS)
        if kind != "predicted":
            return np.exp(self._log_filtered if kind == "filtered" else self._log_smoothed)
        later = advance(np.exp(self._log_filtered[:-1]), *np.exp(self._transitions))
        return np.concatenate([np.exp(log_space.log_stationary(*self._transitions))[None], later])

    def regimes(self, kind: Kind) -> np.ndarray:
        """Return the probability of each regime, of shape (n, 2)."""
        mass = self.states(kind).sum(axis=2)
        return mass / mass.sum(axis=1, keepdims=True)

    def moments(self, kind: Kind) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the mixture over states in each period."""
        return mixture_moments(self.states(kind), self._mean, self._sd)

    def leave_one_out(self) -> np.ndarray:
        """Return log p(y_t | all other y); zero where y_t is missing."""
        smoothed = self._log_smoothed.reshape(self._log_emit.shape)
        return -logsumexp(smoothed - self._log_emit, axis=1)

    def most_likely_regimes(self) -> np.ndarray:
        """Return the most likely path of regimes."""
        initial = log_space.log_stationary(*self._transitions)
        return most_likely_regimes(self._log_emit, initial, *self._transitions)


def mixture_moments(
    states: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of y, given probabilities (..., 2, τ) of the states."""
    overall = (states.sum(axis=-1) * mean).sum(axis=-1)
    spread = (mean - overall[..., None])[..., None]
    return overall, (states * (sd**2 + spread**2)).sum(axis=(-2, -1))
