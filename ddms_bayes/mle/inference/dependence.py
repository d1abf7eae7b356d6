"""How far a panel's series move together, and what that does to its uncertainty.

The panel's likelihood takes its series as independent. Where they are not, it is a *composite*
likelihood: the estimate is still consistent, but seems surer than it is (Varin, Reid and Firth
2011). Let u be any term of each period, such as a score, and u(i, b) its sum over series i in the
block of time b. The variance of the total is then too low by the *design effect*

    Σ_b (Σ_i u(i, b))² / Σ_b Σ_i u(i, b)².

That is 1 for one series, about 1 for independent ones, and N for N copies of one. Variances are
multiplied by it and likelihood ratios divided by it (Rotnitzky and Jewell 1990). Like
Driscoll-Kraay errors, it needs no model of the dependence.

References
----------
Rotnitzky, A. and Jewell, N. P. (1990). Hypothesis testing of regression parameters in
semiparametric generalized linear models for cluster correlated data. *Biometrika* 77, 485-497.

Varin, C., Reid, N. and Firth, D. (2011). An overview of composite likelihood methods. *Statistica
Sinica* 21, 5-42.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtri

from ddms_bayes.data.covariates import column_scales
from ddms_bayes.data.panel import PanelData
from ddms_bayes.mle.inference.bootstrap import likelihood_ratio
from ddms_bayes.mle.search.refit import Refit
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.specification.model import Model
from ddms_bayes.terms.assembly import Terms


class Dependence:
    """The dependence among a panel's series, as it is seen at a ``vector`` of its model."""

    def __init__(self, terms: Terms, data: PanelData, vector: np.ndarray) -> None:
        self._terms = terms
        self._values = data.values
        self._vector = vector
        self.n_series = len(data.series)
        self.has_regimes = terms.regimes > 1
        self._n_blocks = int(data.block_of_row.max()) + 1

        counted = terms.in_likelihood(data.values).astype(float)
        cell = data.series_of_row * self._n_blocks + data.block_of_row
        shape = (self.n_series * self._n_blocks, len(cell))
        self._sum_by_cell = csr_array((counted, (cell, np.arange(len(cell)))), shape)

    def by_cell(self, by_period: np.ndarray) -> np.ndarray:
        """Return u(i, b), (series, blocks, m), for m terms of each period, less their mean."""
        sums = self._sum_by_cell @ by_period
        counts = self._sum_by_cell.sum(axis=1)[:, None]
        centred = sums - counts * sums.sum(axis=0) / counts.sum()
        return centred.reshape(self.n_series, self._n_blocks, -1)

    def design_effects(self, cells: np.ndarray) -> np.ndarray:
        """Return the design effect of each term in `by_cell`. It is never taken to be below 1."""
        return np.fmax(self._ratios(cells), 1.0)

    def _ratios(self, cells: np.ndarray) -> np.ndarray:
        """Return the ratio itself, which is NaN for a term that is always 0."""
        with np.errstate(invalid="ignore"):
            return (cells.sum(axis=0) ** 2).sum(axis=0) / (cells**2).sum(axis=(0, 1))

    @cached_property
    def design_effect(self) -> float:
        """That for how long regimes last: the mean over γ's scores, or with one regime all."""
        one = self._terms.one
        names = ("gamma1", "gamma2") if self.has_regimes else one.parameters
        labels = [label for name in names for label in one.parameters[name].labels()]
        scores = series_scores(self._terms, self._values, self._vector, labels)
        ratios = self._ratios(self.by_cell(scores))
        return float(np.nan_to_num(ratios, nan=1.0).mean().clip(min=1.0))

    @property
    def effective_series(self) -> float:
        """How many independent series would say as much of how long regimes last."""
        return self.n_series / self.design_effect

    @property
    def is_clear(self) -> bool:
        """Whether the `design_effect` is more than chance, or else more than matters little.

        Among independent series each ratio is about a chi-squared over its degrees of freedom.
        """
        df = max(self._n_blocks - 1, 1)
        return self.design_effect > max(chdtri(df, 0.05) / df, 1.25)

    def along_profile(
        self, terms: Terms, logliks: np.ndarray, vectors: np.ndarray, drop: float
    ) -> float:
        """Return the design effect for a profile likelihood, given its maxima in order.

        Each period's fall in log-likelihood, from the best maximum to the nearest on either side
        that is ``drop`` lower, stands for its score. That works where the estimate is at a limit,
        or is a whole number.
        """
        best = int(logliks.argmax())
        lower = np.flatnonzero(logliks < logliks[best] - drop)
        below = max(lower[lower < best], default=0)
        above = min(lower[lower > best], default=len(logliks) - 1)
        others = [row for row in (below, above) if row != best]
        if not others:
            return self.design_effect

        run_filter = filter_of(terms, self._values)
        at_best, *at_others = (run_filter(vectors[row]).loglik_obs for row in [best, *others])
        return self.design_effect_of(np.transpose(at_best - np.array(at_others)))

    def design_effect_of(self, falls: np.ndarray) -> float:
        """Return the design effect of likelihood ratios, given each period's part of each, (n, m).

        Their own is noisy, so the result is no less than `design_effect`.
        """
        return max(float(self.design_effects(self.by_cell(falls)).mean()), self.design_effect)


def dependence_in(model: Model, vector: np.ndarray) -> Dependence | None:
    """Return that of a panel's model; None if it has one series."""
    data = model.data
    if not isinstance(data, PanelData) or len(data.series) == 1:
        return None
    return Dependence(model.terms, data, vector)


def adjusted_ratio(whole: Refit, without: Refit) -> float:
    """Return the likelihood ratio of two nested fits, over its design effect if they have one."""
    ratio = likelihood_ratio(whole.loglik, without.loglik)
    dependence = dependence_in(without.model, without.params.to_numpy())
    if dependence is None:
        return ratio
    with_them, without_them = (
        filter_of(fit.model.terms, fit.model.data.values)(fit.params.to_numpy()).loglik_obs
        for fit in (whole, without)
    )
    return ratio / dependence.design_effect_of((with_them - without_them)[:, None])


def series_scores(
    terms: Terms, values: np.ndarray, vector: np.ndarray, labels: Sequence[str]
) -> np.ndarray:
    """Return each period's score in these parameters of its own series, (n, labels).

    The labels are those of `Terms.one`. The differences are forward, as a parameter may be at the
    lower end of its range.
    """
    run_filter = filter_of(terms, values)
    at_vector = run_filter(vector).loglik_obs
    entries = terms.by_series(np.arange(terms.size))
    steps = 1e-6 * terms.units(column_scales(values))

    scores = []
    for position in terms.one.index.get_indexer(list(labels)):
        moved = vector.copy()
        moved[entries[:, position]] += steps[entries[:, position]]
        scores.append((run_filter(moved).loglik_obs - at_vector) / steps[entries[0, position]])
    return np.nan_to_num(np.transpose(scores))


def describe_dependence(dependence: Dependence) -> str:
    """Say how many independent series a panel is worth."""
    count = f"The {dependence.n_series:,} series"
    worth = dependence.effective_series
    number = f"{worth:.1f}" if worth < 10 else f"{worth:,.0f}"
    verb = "move together" if dependence.is_clear else "show no clear sign of moving together"
    topic = "on how long regimes last, " if dependence.has_regimes else ""
    return f"{count} {verb}: {topic}they are worth {number} independent series."
