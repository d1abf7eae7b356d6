"""What a series says about the hidden states of a chain, under one parameter vector."""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.chain import LOG_ZERO, Chain
from ddms_bayes.filtering.viterbi import most_likely_regimes
from ddms_bayes.support.options import check_choice

# What a probability is conditional on: y before its period, y up to it, or all y.
Kind = Literal["predicted", "filtered", "smoothed"]
KINDS: tuple[Kind, ...] = ("predicted", "filtered", "smoothed")


class FilteredChain:
    """The results of Hamilton's filter, for any chain whose states each belong to a regime.

    Parameters
    ----------
    log_initial : (states,) ndarray
        The logarithm of the first period's probability of each state.
    log_emit : (n, states) ndarray
        The logarithm of the density of y in each state, given the past.
    log_edge : (n, edges) or (1, edges) ndarray
        The logarithm of the probability of each transition into the period.
    chain : Chain
    regime, duration : (states,) ndarray of int
        Each state's regime, and how long that has lasted, from 1 to τ.
    has_past : bool
        Whether the chain ran before the first period, as it has if its start is stationary.

    Attributes
    ----------
    loglik_obs : (n,) ndarray
        log p(y_t | y_1, ..., y_{t-1}). It is zero for a period that the likelihood leaves out.
    log_filtered : (n, states) ndarray
        The logarithm of P(state_t | y_1, ..., y_t).
    """

    def __init__(
        self,
        log_initial: np.ndarray,
        log_emit: np.ndarray,
        log_edge: np.ndarray,
        chain: Chain,
        regime: np.ndarray,
        duration: np.ndarray,
        has_past: bool = True,
    ) -> None:
        self.has_past = has_past
        self.log_initial = log_initial
        self.log_emit = log_emit
        self.log_edge = log_edge
        self.chain = chain
        self.regime = regime
        self.duration = duration
        self.n_regimes = int(regime.max()) + 1
        self.loglik_obs, self.log_filtered = log_space.forward(
            log_initial, log_emit, log_edge, chain.source, chain.target
        )

    @cached_property
    def log_smoothed(self) -> np.ndarray:
        """The logarithm of P(state_t | all y), of shape (n, states)."""
        table = self.log_filtered.copy()
        log_space.smooth_in_place(table, self.log_edge, self.chain.source, self.chain.target)
        return table

    @property
    def _later_log_edge(self) -> np.ndarray:
        """``log_edge`` without the first period, into which no transition leads."""
        return self.log_edge[1:] if len(self.log_edge) > 1 else self.log_edge

    def states(self, kind: Kind) -> np.ndarray:
        """Return the probability of each state, of shape (n, states)."""
        check_choice("kind", kind, KINDS)
        if kind == "filtered":
            return np.exp(self.log_filtered)
        if kind == "smoothed":
            return np.exp(self.log_smoothed)
        later = self.chain.advance(np.exp(self.log_filtered[:-1]), np.exp(self._later_log_edge))
        return np.vstack([np.exp(self.log_initial), later])

    def regimes(self, kind: Kind) -> np.ndarray:
        """Return the probability of each regime, of shape (n, regimes)."""
        return sum_by_regime(self.states(kind), self.regime)

    def draw_predicted(self, rng: np.random.Generator) -> np.ndarray:
        """Draw each period's state given the earlier y, apart from every other period's."""
        cumulative = self.states("predicted").cumsum(axis=1)
        thresholds = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
        return (cumulative[:, :-1] <= thresholds).sum(axis=1)

    def log_backward(self) -> np.ndarray:
        """Return log P(state_t = source | state_{t+1} = target, all y), of shape (n − 1, edges).

        Given all y, the states form a Markov chain that runs backwards with these transitions.
        Each is the share of its target's predicted probability that comes along that edge.
        """
        source, target = self.chain
        log_predicted = _log_advance(self.log_filtered[:-1], self._later_log_edge, self.chain)
        log_predicted = np.maximum(log_predicted, LOG_ZERO)
        log_flow = self.log_filtered[:-1, source] + self._later_log_edge
        return np.minimum(log_flow - log_predicted[:, target], 0)

    def leave_one_out(self) -> np.ndarray:
        """Return log p(y_t | all other y), if y_t enters no later period; zero if it is missing.

        By Bayes' rule, 1 / p(y_t | all other y) = Σ_j P(state_t = j | all y) / p(y_t | j).
        """
        if self.log_emit.min() < LOG_ZERO / 2:
            # The rule would leave out the states in which y_t is impossible.
            log_weight = self._log_weight_given_others()
            return logsumexp(log_weight + self.log_emit, axis=1) - logsumexp(log_weight, axis=1)
        log_ratio = self.log_smoothed - self.log_emit
        largest = log_ratio.max(axis=1)
        return -largest - np.log(np.exp(log_ratio - largest[:, None]).sum(axis=1))

    def _log_weight_given_others(self) -> np.ndarray:
        """Return log P(state_t | all y but y_t), up to a constant in each period.

        It is the prediction from the past, times that from the future by the filter run backwards.
        """
        source, target = self.chain
        into_later = self._later_log_edge
        from_past = _log_advance(self.log_filtered[:-1], into_later, self.chain)

        flat = np.zeros(len(self.log_initial))
        # The filter never reads the first row of edges.
        reversed_edges = np.vstack([self.log_edge[:1], into_later[::-1]])
        _, backward = log_space.forward(
            flat, self.log_emit[::-1].copy(), reversed_edges, target, source
        )
        from_future = _log_advance(backward[::-1][1:], into_later, Chain(target, source))
        return np.vstack([self.log_initial, from_past]) + np.vstack([from_future, flat])

    def most_likely_regimes(self, n: int | None = None) -> np.ndarray:
        """Return the most likely path of regimes by Viterbi's algorithm, in the first n periods."""
        return most_likely_regimes(
            self.log_initial, self.log_emit[:n], self.log_edge[:n], self.chain, self.regime
        )


def sum_by_regime(probabilities: np.ndarray, regime: np.ndarray) -> np.ndarray:
    """Add up probabilities of shape (..., states) into those of shape (..., regimes)."""
    membership = np.eye(regime.max() + 1)[regime]
    totals = probabilities @ membership
    return totals / totals.sum(axis=-1, keepdims=True)


def _log_advance(log_mass: np.ndarray, log_edge: np.ndarray, chain: Chain) -> np.ndarray:
    """Do as `Chain.advance` does, in logarithms, for each row."""
    by_target = np.argsort(chain.target, kind="stable")
    first_edges = np.searchsorted(chain.target[by_target], np.arange(log_mass.shape[1]))
    log_flow = log_mass[:, chain.source[by_target]] + log_edge[:, by_target]
    return np.logaddexp.reduceat(log_flow, first_edges, axis=1)
