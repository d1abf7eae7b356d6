"""Telling a regime that is really quiet from a spike.

The likelihood grows without bound as a state collapses onto one value, and has false maxima where
a state fits a few nearly equal ones. So a state that is far quieter than the rest of the series
must earn its place, by holding many periods: one after another, or a good share of them all.
"""

import numpy as np

from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spells import spell_tables
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.scale.switching import QUIET

# Below this share of the series' spread, values are equal but for rounding.
_COLLAPSED = 1e-7
_FEWEST_IN_RUNS, _FEWEST_SCATTERED, _LEAST_SHARE_SCATTERED = 15, 30, 0.15


def regime_spreads(
    terms: Terms, values: np.ndarray, vector: np.ndarray, spread: float
) -> np.ndarray | None:
    """Return the size against which each regime's standard deviations count; None for a spike.

    That is the series' own ``spread``, except for a regime that is really quiet.
    """
    sd = spell_tables(terms, vector, np.nanmean(values, axis=0)).sd[0]
    if not sd.min() > _COLLAPSED * spread:
        return None
    level, of_states, chances = spread, sd.ravel()[terms.states.spell], None
    while (quiet := of_states <= 1.001 * QUIET * level).any():
        if chances is None:
            observed = terms.in_likelihood(values)
            chances = filter_of(terms, values)(vector).states("smoothed")[observed]
        if not holds_enough(chances[:, quiet].sum(axis=1)):
            return None
        weights = chances[:, quiet].sum(axis=0)
        level = np.quantile(of_states[quiet], 0.5, weights=weights, method="inverted_cdf")
    least = sd.min(axis=1)
    return np.where(least > 1.001 * QUIET * spread, spread, np.maximum(least, level))


def is_regular(terms: Terms, values: np.ndarray, vector: np.ndarray) -> bool:
    """Tell whether a vector could be a regular maximum: no spike, and allowed by every term."""
    if not terms.is_regular(vector):
        return False
    return regime_spreads(terms, values, vector, float(np.nanstd(values[:, 0]))) is not None


def holds_enough(inside: np.ndarray) -> bool:
    """Judge the probability, period by period, of being in the quiet states."""
    periods, following = inside.sum(), inside[1:] @ inside[:-1]
    if following > periods / 2:
        return periods >= min(_FEWEST_IN_RUNS, len(inside) / 5)
    return periods >= max(_FEWEST_SCATTERED, _LEAST_SHARE_SCATTERED * len(inside))
