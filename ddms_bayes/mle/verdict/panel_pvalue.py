"""A test of duration in a panel that series cannot pass by moving together.

Such series show the same few spells many times over, so that chance looks like a law. The test has
two statistics, each on the scale of a chi-squared however the series depend on each other:

- With X the scores of the slopes in duration, summed over all the series within each block of
  time, 1' X (X'X)⁻¹ X' 1. Only the blocks count as independent. It finds small slopes.
- The likelihood ratio, over its design effect. It finds slopes so steep that the null takes brief
  spells for noise, and so has scores that show little.

The larger of the two is compared with those of panels of independent series, simulated from the
null. A γ₁ for each series leaves a bias in both, which grows with the number of series. So a first
few panels measure it, and it is taken out.

The estimates of those γ₁ differ by chance as well, far more than the truth does where spells are
few. Panels that were drawn from them would have too little bias, so they are first drawn together.
"""

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import FitError
from ddms_bayes.mle.inference.bootstrap import bootstrap_pvalue, likelihood_ratio, simulated_ratios
from ddms_bayes.mle.inference.dependence import adjusted_ratio, series_scores
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.mle.verdict.full import TEST_SIZE, Addition
from ddms_bayes.specification.model import Model
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.parallel import Scheduler

# The error of a bias from this many panels adds a twentieth to the scores' variance.
_PANELS_FOR_BIAS = 20


class _Evidence(NamedTuple):
    """A panel's X at each τ, (taus, blocks, slopes), and its ratio over the design effect."""

    scores: np.ndarray
    ratio: float


@dataclass(frozen=True)
class PanelTest:
    """The test of an ``addition``, whose ``slopes`` have these labels in one series."""

    addition: Addition
    slopes: list[str]

    @interruptible()
    def pvalue(
        self, count: int, seed: int, workers: int | None, scheduler: Scheduler, progress: bool
    ) -> float:
        """Return the p-value, from up to ``count`` simulated panels."""
        null = self.addition.null
        rng = np.random.default_rng(seed)
        observed = self._evidence(null, rng)
        simulated = simulated_ratios(
            self._of_simulated,
            null.model,
            self._without_chance_differences(rng),
            rng,
            count=_PANELS_FOR_BIAS + count,
            workers=workers,
            scheduler=scheduler,
        )
        with closing(simulated):
            first = islice(simulated, _PANELS_FOR_BIAS)
            fitted = [each for each in first if isinstance(each, _Evidence)]
            if not fitted:
                raise FitError("There is no verdict: no simulated panel has a regular maximum.")
            # By τ, the mean score of a block in each of those panels.
            mean_scores = np.array([each.scores.mean(axis=1) for each in fitted]).swapaxes(0, 1)
            ratio_bias = max(np.mean([each.ratio for each in fitted]) / len(self.slopes), 1.0)

            def statistic(evidence: _Evidence | float) -> float:
                if not isinstance(evidence, _Evidence):
                    return np.inf  # A panel that cannot be fitted counts against a claim.
                by_tau = map(_score_statistic, evidence.scores, mean_scores)
                return max(*by_tau, evidence.ratio / float(ratio_bias))

            return bootstrap_pvalue(
                statistic(observed),
                map(statistic, simulated),
                count,
                stop_above=TEST_SIZE,
                progress=progress,
            )

    def _without_chance_differences(self, rng: np.random.Generator) -> np.ndarray:
        """Return the null's parameters, moved towards those of one γ₁ for all the series.

        Chance alone gives the likelihood ratio of the two about its degrees of freedom. The rest of
        it is the share of the estimates' variance that is real, and is the weight that they keep.
        """
        null = self.addition.null
        terms, vector = null.model.terms, null.params.to_numpy()
        own = tuple(name for name in terms.own if name != "gamma1")
        model = Model(null.model.spec, replace(cast(PanelData, null.model.data), own=own))
        start = null.params.combine_first(pd.Series(terms.typical(vector), terms.one.labels))
        alike = refit(model, rng, fixed=null.fixed, search=self.addition.search, near=[start])
        if alike is None:
            return vector

        chance = null.n_params - alike.n_params
        real_share = 1 - chance / max(likelihood_ratio(null.loglik, alike.loglik), chance, 1)
        weights = np.array([real_share, 1 - real_share])
        both = np.array([vector, terms.reindexed(alike.params)])
        # γ₁ is infinite in a series whose regime never ends, so it moves as a probability.
        stay = (weights @ expit(both)).clip(1e-12, 1 - 1e-12)
        is_gamma1 = [parameter.name == "gamma1" for parameter in terms.entries]
        return np.where(is_gamma1, logit(stay), weights @ both)

    def _of_simulated(self, y: np.ndarray, rng: np.random.Generator) -> _Evidence | float:
        without = self.addition.null_of(y, rng)
        return np.inf if without is None else self._evidence(without, rng)

    def _evidence(self, without: Refit, rng: np.random.Generator) -> _Evidence:
        whole = self.addition.fit(without, rng)
        ratio = 0.0 if whole is None else adjusted_ratio(whole, without)
        return _Evidence(self._block_scores(without), ratio)

    def _block_scores(self, fit: Refit) -> np.ndarray:
        """Return X at each τ: the slopes' scores, less what the other parameters explain."""
        terms, data = fit.model.terms, cast(PanelData, fit.model.data)
        vector = fit.params.to_numpy()
        spec = self.addition.spec
        taus = _taus_to_test(Model(spec, data))
        at_taus = [terms.with_choices(tau=tau, age=spec.age) for tau in taus]
        tested = [series_scores(each, data.values, vector, self.slopes) for each in at_taus]

        is_estimated = np.isnan(terms.by_series(fit.model.held(fit.fixed))[0])
        others = series_scores(terms, data.values, vector, list(terms.one.index[is_estimated]))
        is_own = np.array([each.name in terms.own for each in terms.one.entries])[is_estimated]

        # Each series' own parameters are regressed out within it, and then the shared ones.
        scores = np.hstack([others[:, ~is_own], *tested])
        for span in data.spans:
            scores[span] = _residuals(scores[span], others[span][:, is_own])
        of_shared, of_slopes = np.hsplit(scores, [(~is_own).sum()])
        by_block = pd.DataFrame(_residuals(of_slopes, of_shared)).groupby(data.block_of_row).sum()
        return by_block.to_numpy().reshape(len(by_block), len(taus), -1).swapaxes(0, 1)


def _taus_to_test(model: Model) -> list[int]:
    """Return the model's τ, or each doubling in its range: neighbours have all but equal scores."""
    if not model.spec.estimates_tau:
        return [model.terms.tau]
    lowest, highest = model.tau_range
    doublings = 2 ** np.arange(1, highest.bit_length() + 1)
    return np.unique(doublings.clip(max(lowest, 2), highest)).tolist()


def _residuals(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Return what least squares leaves. The scores are differences, so they have few digits."""
    return values - regressors @ np.linalg.lstsq(regressors, values, rcond=1e-6)[0]


def _score_statistic(scores: np.ndarray, simulated: np.ndarray) -> float:
    """Return S' V⁻¹ S, for ``scores`` by block and the mean scores of ``simulated`` panels.

    S is the sum of the scores less their bias. V is their sum of squares and products, plus the
    bias's own variance. Without that, a slope whose scores all but vanish would be all bias.
    """
    bias = simulated.mean(axis=0)
    errors_of_bias = (simulated - bias) * len(scores) / len(simulated)
    rows = np.vstack([scores - bias, errors_of_bias])
    # The statistic is how much these rows explain of a column that is 1 in those of the blocks.
    ones = np.r_[np.ones(len(scores)), np.zeros(len(simulated))]
    sizes = np.linalg.norm(rows, axis=0).clip(min=1e-300)
    return float(ones @ (ones - _residuals(ones, rows / sizes)))
