"""What the profile likelihood of τ says: weights, an interval, and a sentence.

Each function takes the highest log-likelihood by τ, with NaN where τ has no regular maximum.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from ddms_bayes.support.options import check_fraction


class TauInterval(NamedTuple):
    """The shortest and the longest τ that the data do not reject. The latter may be infinite."""

    lowest: int
    highest: int | float


def tau_weights(loglik: pd.Series) -> pd.Series:
    """Return weights in proportion to the likelihood, which add up to 1.

    Where the profile skips some long τ, a row also stands for those that are nearest to it.
    """
    taus = loglik.index.to_numpy(float)
    midpoints = (taus[1:] + taus[:-1]) / 2
    n_represented = np.diff([taus[0] - 0.5, *midpoints, taus[-1] + 0.5])
    log_weights = loglik.fillna(-np.inf).to_numpy() + np.log(n_represented)
    return pd.Series(softmax(log_weights), loglik.index, name="weight")


def tau_profile_drop(level: float) -> float:
    """Return how far the profile falls at the ends of an interval: 3.68 at a level of 0.95.

    τ is a threshold, so its likelihood ratio is not chi-squared, and the usual 1.92 gives
    intervals that are too short. This is the cut-off of Hansen (2000), "Sample splitting and
    threshold estimation", Econometrica 68: P(ratio ≤ x) = (1 − exp(−x/2))².
    """
    return float(-np.log1p(-np.sqrt(check_fraction("level", level))))


def tau_interval(loglik: pd.Series, level: float) -> TauInterval:
    """Return the range of the τ whose profile is within `tau_profile_drop` of the highest."""
    # A τ with no regular maximum has not been ruled out.
    rejected = (loglik < loglik.max() - tau_profile_drop(level)).to_numpy()
    first, last = np.flatnonzero(~rejected)[[0, -1]]

    # Nor have those that the profile skips, up to the nearest that is rejected.
    taus = loglik.index
    lowest = int(taus[first - 1]) + 1 if first > 0 else int(taus[0])
    highest = int(taus[last + 1]) - 1 if last + 1 < len(taus) else np.inf
    return TauInterval(lowest, highest)


def describe_tau(loglik: pd.Series, estimate: int, level: float) -> str:
    """Say what the data tell of τ."""
    lowest, highest = tau_interval(loglik, level)
    bottom, top = loglik.index[[0, -1]]
    interval = f"{100 * level:g}% interval"

    # Any τ above 1 brings the slopes with it, so rejecting 1 alone says nothing of how long.
    if lowest <= max(bottom, 2) and np.isinf(highest):
        return (
            f"The data say next to nothing about tau: its {interval} runs from {lowest} past "
            f"{top}, the longest tried. The estimate, {estimate}, should not be read as a finding."
        )
    if np.isinf(highest):
        return (
            f"tau is estimated at {estimate}. Its {interval} begins at {lowest}, and the data put "
            f"no upper limit on it as far as {top}, the longest tried."
        )
    return f"tau is estimated at {estimate}, with a {interval} from {lowest} to {highest}."
