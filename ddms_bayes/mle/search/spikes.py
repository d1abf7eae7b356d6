"""Telling a regime that is really quiet from a spike.

The likelihood grows without bound as a state collapses onto one value, and has false maxima where
a state fits a few nearly equal ones. Both are *spikes*. So a state that is far quieter than the
rest of the series is accepted only if it holds many periods: one after another, or a good share of
them all.
"""

import numpy as np

from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.scales import SD_FLOOR_SHARE

# A search that a floor has stopped ends on it only to within rounding, so this factor is allowed.
FLOOR_MARGIN = 1.001


def is_quiet(sd: np.ndarray, reference_sd: float) -> np.ndarray:
    """Mark the standard deviations that are so far below the reference as to be suspect."""
    return sd <= FLOOR_MARGIN * SD_FLOOR_SHARE * reference_sd


def relative_sizes(terms: Terms, values: np.ndarray) -> np.ndarray:
    """Return each series' standard deviation over the panel's; ones if they share a scale."""
    if not _has_own_scale(terms):
        return np.ones(len(terms.spans))
    return np.array([np.nanstd(values[span, 0]) for span in terms.spans]) / np.nanstd(values[:, 0])


def _has_own_scale(terms: Terms) -> bool:
    return any(terms.parameters[name].role == "sd" for name in terms.own)


def judge_quiet_regimes(
    terms: Terms, values: np.ndarray, vector: np.ndarray, series_sd: float
) -> np.ndarray:
    """Return the standard deviation against which each regime is measured; all NaN for a spike.

    That is ``series_sd``, except for a regime that is really quiet. A series with a scale of its
    own is judged by itself, against its own size.
    """
    if _has_own_scale(terms):
        series = zip(
            terms.spans, terms.by_series(vector), relative_sizes(terms, values), strict=True
        )
        by_series = [
            judge_quiet_regimes(terms.one, values[span], own, size * series_sd) / size
            for span, own, size in series
        ]
        return np.min(by_series, axis=0)

    spike = np.full(terms.regimes, np.nan)
    sd = spell_tables(terms, vector, np.nanmean(values, axis=0)).sd[0]
    # Below this, values are equal but for rounding.
    if not sd.min() > 1e-7 * series_sd:
        return spike

    state_sd = sd.ravel()[terms.states.spell]
    quiet = is_quiet(state_sd, series_sd)
    if not quiet.any():
        return np.full(terms.regimes, series_sd)

    filtered = filter_of(terms, values)(vector)
    probabilities = filtered.states("smoothed")[terms.in_likelihood(values)]
    # A spike may hide among states that are really quiet. So those that are far quieter than the
    # quiet states' weighted median are judged in their turn, and so on.
    while quiet.any():
        if not holds_enough(probabilities[:, quiet].sum(axis=1)):
            return spike
        periods = probabilities[:, quiet].sum(axis=0)
        quiet_sd = np.quantile(state_sd[quiet], 0.5, weights=periods, method="inverted_cdf")
        quiet = is_quiet(state_sd, quiet_sd)

    least_sd = sd.min(axis=1)
    return np.where(is_quiet(least_sd, series_sd), np.maximum(least_sd, quiet_sd), series_sd)


def is_regular(terms: Terms, values: np.ndarray, vector: np.ndarray) -> bool:
    """Tell whether a vector could be a regular maximum: no spike, and allowed by every term."""
    if not terms.is_regular(vector):
        return False
    series_sd = float(np.nanstd(values[:, 0]))
    return not np.isnan(judge_quiet_regimes(terms, values, vector, series_sd)).any()


def holds_enough(probability: np.ndarray) -> bool:
    """Tell whether quiet states hold enough periods, from their probability in each period.

    Nearly equal values seldom follow one another by accident. So 15 periods are enough if they are
    mostly in runs, or a fifth of a short series. Scattered ones must be 30, and 15% of the series.
    """
    n = len(probability)
    periods = probability.sum()
    consecutive_periods = probability[1:] @ probability[:-1]
    if consecutive_periods > periods / 2:
        return periods >= min(15, n / 5)
    return periods >= max(30, 0.15 * n)
