"""Whether the draws can be trusted, and what to do if they cannot."""

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial.distance import cdist

from ddms_bayes.bayes.samplers.mode_jumping import UNTRUSTED

LARGEST_RHAT = 1.01
LEAST_ESS_A_CHAIN = 100
_FAR_APART_RHAT = 1.05
_MOST_DIVERGENT, _MOST_CUT_SHORT, _LEAST_BFMI = 0.001, 0.01, 0.3
# Chains are cut into stretches. Two are in different modes if, for some quantity, their medians
# are this many interquartile ranges apart: three standard deviations.
_APART = 2.2
_STRETCHES, _SHORTEST_STRETCH, _SMALLEST_MODE = 20, 25, 0.02


def convergence(table: pd.DataFrame) -> pd.DataFrame:
    """Return ArviZ's effective sample sizes and R-hat for each column of `as_table`'s form."""
    with np.errstate(all="ignore"):
        summary = az.summary(_by_chain(table), kind="diagnostics", round_to="none")
    return pd.DataFrame(summary[["ess_bulk", "ess_tail", "r_hat"]], dtype=float).set_axis(
        table.columns
    )


def share_errors(mode: pd.Series) -> np.ndarray:
    """Return the Monte Carlo standard error of each mode's share of the draws."""
    if not mode.any():
        return np.zeros(1)
    return az.mcse(_by_chain(pd.get_dummies(mode, dtype=float)))["x"].to_numpy()


def _by_chain(table: pd.DataFrame) -> xr.Dataset:
    # R-hat needs two chains, so one is judged by its halves.
    chains = max(table.index.get_level_values("chain").nunique(), 2)
    values = table.to_numpy()[: len(table) // chains * chains].reshape((chains, -1, table.shape[1]))
    return xr.Dataset({"x": (("chain", "draw", "column"), values)})


def find_modes(table: pd.DataFrame) -> pd.Series:
    """Return the mode of each row of chain and draw, numbered from the most visited.

    This serves where the sampler's own modes are not to be had, or do not explain R-hat.
    Stretches of draws are clustered, not whole chains, as a chain may move between modes.
    """
    chain, draw = (table.index.get_level_values(name).to_numpy() for name in ("chain", "draw"))
    count = np.clip((draw.max() + 1) // _SHORTEST_STRETCH, 2, _STRETCHES)
    stretch = chain * count + draw * count // (draw.max() + 1)
    grouped = table.groupby(stretch)
    width = (grouped.quantile(0.75) - grouped.quantile(0.25)).median()
    centres = (grouped.median() / width.where(width > 0, np.inf)).to_numpy()
    cluster = fclusterdata(centres, _APART, "distance", "chebyshev", method="average")
    shares = pd.Series(cluster).value_counts(normalize=True)
    kept = shares.index[shares >= min(_SMALLEST_MODE, shares.max())]
    middles = [np.median(centres[cluster == k], axis=0) for k in kept]
    mode = pd.Series(cdist(centres, middles, "chebyshev").argmin(axis=1)[stretch], table.index)
    return mode.map({old: new for new, old in enumerate(mode.value_counts().index)}).rename("mode")


def find_problems(diagnostics: pd.DataFrame, statistics: xr.Dataset, mode: pd.Series) -> list[str]:
    """Return a sentence or two for each sign of trouble, saying what to do about it."""
    problems = []
    rhat = diagnostics["r_hat"].fillna(np.inf)
    ess = diagnostics[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0.0)
    if mode.any() and rhat.max() > _FAR_APART_RHAT:
        shares = ", ".join(f"{share:.0%}" for share in mode.value_counts(normalize=True))
        problems.append(
            f"The chains sit in {mode.nunique()} different modes, and seldom or never move between "
            f"them (R-hat up to {rhat.max():.2f}; shares of {shares}). {UNTRUSTED} "
            "Look at post.modes() and post.plot_modes(); then "
            "report each with post.in_mode(k), or use a smaller tau or tighter priors."
        )
    elif rhat.max() > LARGEST_RHAT:
        problems.append(
            f"R-hat is {rhat.max():.3f} for {rhat.idxmax()}, above {LARGEST_RHAT}: the chains have "
            "not mixed. Raise draws and tune, and look at az.plot_trace(post.idata)."
        )
    elif ess.min() < LEAST_ESS_A_CHAIN * statistics.sizes["chain"]:
        problems.append(
            f"{ess.idxmin()} has an effective sample size of only {ess.min():.0f}, so its "
            "interval is imprecise. Raise draws."
        )
    if (diverging := statistics["diverging"]).mean() > _MOST_DIVERGENT:
        problems.append(
            f"{int(diverging.sum())} of {diverging.size:,} draws diverged, so part of the "
            "posterior may have been missed. Raise target_accept to 0.95 or 0.99, or tighten the "
            "priors."
        )
    if (cut := float(statistics["reached_max_treedepth"].mean())) > _MOST_CUT_SHORT:
        problems.append(
            f"{cut:.0%} of the trajectories were cut short at the greatest tree depth. Raise tune, "
            "or lower target_accept."
        )
    with np.errstate(all="ignore"):
        bfmi = float(np.min(az.bfmi(statistics["energy"].to_numpy())))
    if bfmi < _LEAST_BFMI:
        problems.append(
            f"A chain's energy moves slowly (E-BFMI {bfmi:.2f}), so the tails may have been "
            "missed. Raise tune, or use priors with lighter tails."
        )
    return problems
