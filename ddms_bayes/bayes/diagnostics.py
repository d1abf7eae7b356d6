"""Whether the draws can be trusted, and what to do if they cannot.

R-hat and the effective sample sizes (ESS) are the rank-normalised ones of Vehtari, Gelman, Simpson,
Carpenter and Bürkner (2021), as ArviZ computes them. A table of ``draws`` has a row for each chain
and draw, as `draws_table` makes it.
"""

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial.distance import cdist

from ddms_bayes.bayes.samplers.mode_jumping import SHARES_UNRELIABLE

# The two limits that Vehtari and others recommend.
MAX_RHAT = 1.01
_MIN_ESS_PER_CHAIN = 100
# Above this R-hat, chains in different modes are said to be stuck in them: a tuning choice.
_STUCK_RHAT = 1.05
# The shares of the draws that may diverge, and that may stop at the greatest tree depth. Both are
# tuning choices. The first is the stricter, as divergences bias the draws.
_MAX_DIVERGENT_SHARE = 0.001
_MAX_CUT_SHORT_SHARE = 0.01
# The usual limit for the energy Bayesian fraction of missing information (Betancourt, 2016).
_MIN_BFMI = 0.3

# Two stretches of draws are in different modes if, for some quantity, their medians are this many
# interquartile ranges apart. For a normal distribution that is three standard deviations.
_MODE_SEPARATION = 2.2
# A chain is cut into at most this many stretches: a tuning choice.
_MAX_STRETCHES = 20
# It is cut into fewer, down to two, if they would be too short for their quartiles to be steady.
_MIN_STRETCH_LENGTH = 25
# A cluster with a smaller share of the stretches joins the nearest mode: a tuning choice.
_MIN_MODE_SHARE = 0.02


def convergence(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the bulk ESS, the tail ESS and R-hat, with a row for each column of ``draws``."""
    with np.errstate(all="ignore"):
        summary = az.summary(_by_chain(draws), kind="diagnostics", round_to="none")
    table = pd.DataFrame(summary[["ess_bulk", "ess_tail", "r_hat"]], dtype=float)
    return table.set_axis(draws.columns)


def mode_share_mcse(mode: pd.Series) -> np.ndarray:
    """Return the Monte Carlo standard error of each mode's share of the draws."""
    if not mode.any():
        return np.zeros(1)
    indicators = pd.get_dummies(mode, dtype=float)
    return az.mcse(_by_chain(indicators))["x"].to_numpy()


def _by_chain(draws: pd.DataFrame) -> xr.Dataset:
    """Return the draws as one variable, "x", of shape (chain, draw, column)."""
    n_chains = draws.index.get_level_values("chain").nunique()
    # R-hat needs two chains, so a single one is judged by its halves.
    n_chains = max(n_chains, 2)
    n_draws = len(draws) // n_chains

    values = draws.to_numpy()[: n_chains * n_draws]
    values = values.reshape((n_chains, -1, draws.shape[1]))
    return xr.Dataset({"x": (("chain", "draw", "column"), values)})


def find_modes(draws: pd.DataFrame) -> pd.Series:
    """Return the mode of each draw, numbered from the most visited.

    This serves where the sampler's own modes are not to be had, or do not explain R-hat.
    Stretches of draws are clustered, not whole chains, as a chain may move between modes.
    """
    stretch = _stretch_numbers(draws.index)
    by_stretch = draws.groupby(stretch)
    typical_iqr = (by_stretch.quantile(0.75) - by_stretch.quantile(0.25)).median()
    # An infinite scale leaves out a quantity that does not move within stretches.
    scale = typical_iqr.where(typical_iqr > 0, np.inf)
    medians = (by_stretch.median() / scale).to_numpy()

    cluster = _cluster_stretches(medians)
    mode = pd.Series(cluster[stretch], draws.index)

    most_visited_first = mode.value_counts().index
    rank = {label: position for position, label in enumerate(most_visited_first)}
    return mode.map(rank).rename("mode")


def _stretch_numbers(index: pd.Index) -> np.ndarray:
    """Cut each chain into stretches of equal length, and return the number of each draw's."""
    chain = index.get_level_values("chain").to_numpy()
    draw = index.get_level_values("draw").to_numpy()
    n_draws = draw.max() + 1
    per_chain = np.clip(n_draws // _MIN_STRETCH_LENGTH, 2, _MAX_STRETCHES)
    return chain * per_chain + draw * per_chain // n_draws


def _cluster_stretches(medians: np.ndarray) -> np.ndarray:
    """Return the cluster of each row of scaled medians, by average linkage."""
    cluster = fclusterdata(
        medians, _MODE_SEPARATION, criterion="distance", metric="chebyshev", method="average"
    )
    shares = pd.Series(cluster).value_counts(normalize=True)
    large_clusters = shares.index[shares >= min(_MIN_MODE_SHARE, shares.max())]

    centres = [np.median(medians[cluster == label], axis=0) for label in large_clusters]
    return cdist(medians, centres, "chebyshev").argmin(axis=1)


def find_problems(diagnostics: pd.DataFrame, statistics: xr.Dataset, mode: pd.Series) -> list[str]:
    """Return a sentence or two for each sign of trouble, saying what to do about it.

    ``diagnostics`` is the table of `convergence`, and ``statistics`` the ``sample_stats`` group.
    """
    problems = [
        _mixing_problem(diagnostics, mode, n_chains=statistics.sizes["chain"]),
        _divergence_problem(statistics["diverging"]),
        _tree_depth_problem(statistics["reached_max_treedepth"]),
        _energy_problem(statistics["energy"]),
    ]
    return [problem for problem in problems if problem is not None]


def _mixing_problem(diagnostics: pd.DataFrame, mode: pd.Series, n_chains: int) -> str | None:
    """Describe the worst of three: chains stuck in different modes, a high R-hat, a low ESS."""
    rhat = diagnostics["r_hat"].fillna(np.inf)
    has_several_modes = mode.any()
    if has_several_modes and rhat.max() > _STUCK_RHAT:
        shares = ", ".join(f"{share:.0%}" for share in mode.value_counts(normalize=True))
        return (
            f"The chains sit in {mode.nunique()} different modes, and seldom or never move between "
            f"them (R-hat up to {rhat.max():.2f}; shares of {shares}). {SHARES_UNRELIABLE} "
            "Look at post.modes() and post.plot_modes(); then "
            "report each with post.in_mode(k), or use a smaller tau or tighter priors."
        )
    if rhat.max() > MAX_RHAT:
        return (
            f"R-hat is {rhat.max():.3f} for {rhat.idxmax()}, above {MAX_RHAT}: the chains have "
            "not mixed. Raise draws and tune, and look at az.plot_trace(post.idata)."
        )

    ess = diagnostics[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0.0)
    if ess.min() < _MIN_ESS_PER_CHAIN * n_chains:
        return (
            f"{ess.idxmin()} has an effective sample size of only {ess.min():.0f}, so its "
            "interval is imprecise. Raise draws."
        )
    return None


def _divergence_problem(diverging: xr.DataArray) -> str | None:
    if diverging.mean() > _MAX_DIVERGENT_SHARE:
        return (
            f"{int(diverging.sum())} of {diverging.size:,} draws diverged, so part of the "
            "posterior may have been missed. Raise target_accept to 0.95 or 0.99, or tighten the "
            "priors."
        )
    return None


def _tree_depth_problem(cut_short: xr.DataArray) -> str | None:
    share = float(cut_short.mean())
    if share > _MAX_CUT_SHORT_SHARE:
        return (
            f"{share:.0%} of the trajectories were cut short at the greatest tree depth. "
            "Raise tune, or lower target_accept."
        )
    return None


def _energy_problem(energy: xr.DataArray) -> str | None:
    with np.errstate(all="ignore"):
        lowest_bfmi = float(np.min(az.bfmi(energy.to_numpy())))
    if lowest_bfmi < _MIN_BFMI:
        return (
            f"A chain's energy moves slowly (E-BFMI {lowest_bfmi:.2f}), so the tails may have been "
            "missed. Raise tune, or use priors with lighter tails."
        )
    return None
