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

from ddms_bayes.bayes.samplers.mode_jumping import MAX_STUCK_SHARE, WeighedDraws

# The limit that Vehtari and others recommend.
MAX_RHAT = 1.01
_SHARES_UNRELIABLE = "The modes' shares of the draws are therefore not their probabilities."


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
    chain = draws.index.get_level_values("chain").to_numpy()
    draw = draws.index.get_level_values("draw").to_numpy()
    n_draws = draw.max() + 1
    # A stretch needs about 25 draws for its quartiles to be steady.
    per_chain = np.clip(n_draws // 25, 2, 20)
    stretch = chain * per_chain + draw * per_chain // n_draws

    by_stretch = draws.groupby(stretch)
    typical_iqr = (by_stretch.quantile(0.75) - by_stretch.quantile(0.25)).median()
    # An infinite scale leaves out a quantity that does not move within stretches.
    scale = typical_iqr.where(typical_iqr > 0, np.inf)
    # A quantity that creeps along shows only part of its mode's width in one stretch, and its drift
    # would pass for several modes. So the scale is widened where a stretch is worth fewer than ten
    # independent draws. Under slow AR(1), that number is Σ(steps²) / (4·variance).
    squared_steps = (by_stretch.diff() ** 2).groupby(stretch).sum()
    worth = (squared_steps / by_stretch.var()).median() / 4
    scale *= np.fmax(10 / worth, 1)
    medians = (by_stretch.median() / scale).to_numpy()

    # Modes are 2.2 interquartile ranges apart in some quantity: three sds, if it is normal.
    cluster = fclusterdata(medians, 2.2, criterion="distance", metric="chebyshev", method="average")
    # A stray stretch joins the nearest mode.
    shares = pd.Series(cluster).value_counts(normalize=True)
    large_clusters = shares.index[shares >= min(0.02, shares.max())]
    centres = [np.median(medians[cluster == label], axis=0) for label in large_clusters]
    mode = pd.Series(cdist(medians, centres, "chebyshev").argmin(axis=1)[stretch], draws.index)

    rank = {label: position for position, label in enumerate(mode.value_counts().index)}
    return mode.map(rank).rename("mode")


def chains_sit_apart(diagnostics: pd.DataFrame, mode: pd.Series) -> bool:
    """Tell whether the chains disagree because some are stuck in a mode.

    The modes' shares of the draws are then not their probabilities. ``diagnostics`` is the table
    of `convergence`, and ``mode`` has each draw's.
    """
    return bool((diagnostics["r_hat"].fillna(np.inf) > 1.05).any() and _is_stuck(mode).any())


def _is_stuck(mode: pd.Series) -> np.ndarray:
    """Mark the chains that seldom or never move between the modes."""
    n_chains = mode.index.get_level_values("chain").nunique()
    by_chain = mode.to_numpy().reshape(n_chains, -1)
    moves = (np.diff(by_chain) != 0).sum(axis=1)
    if not moves.any():
        return np.full(n_chains, mode.nunique() > 1)

    # Even independent draws seldom change mode, if the chains are short or all modes but one are
    # rare. So a stuck chain must also fall far short of their number of moves.
    shares = mode.value_counts(normalize=True)
    independent_moves = by_chain.shape[1] * (1 - (shares**2).sum())
    return (moves < 10) & (moves + 1 < independent_moves / 10)


def find_problems(
    diagnostics: pd.DataFrame,
    statistics: xr.Dataset,
    mode: pd.Series,
    target_accept: float,
    of_posterior: bool = True,
) -> list[str]:
    """Return a sentence or two for each sign of trouble in the draws, saying what to do about it.

    ``diagnostics`` is the table of `convergence`, ``statistics`` the ``sample_stats`` group, and
    ``target_accept`` the run's. The advice is for a `Posterior`, or else for a bare DataTree.
    """
    problems = []
    look = f"look at az.plot_trace({'post.idata' if of_posterior else 'idata'})"
    n_chains = statistics.sizes["chain"]
    rhat = diagnostics["r_hat"].fillna(np.inf)
    ess = diagnostics[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0.0)

    # Each of these causes those after it, so only the first is told.
    if chains_sit_apart(diagnostics, mode):
        which = "" if _is_stuck(mode).all() else "some "
        shares = ", ".join(f"{share:.0%}" for share in mode.value_counts(normalize=True))
        advice = "They may differ only in the regimes' labels, which dd.Regimes matches."
        if of_posterior:
            advice = (
                "Look at post.modes() and post.plot_modes(); then report each with "
                "post.in_mode(k), or use a smaller tau or tighter priors."
            )
        problems.append(
            f"The chains sit in {mode.nunique()} different modes, and {which}seldom or never move "
            f"between them (R-hat up to {rhat.max():.2f}; shares of {shares}). "
            f"{_SHARES_UNRELIABLE} {advice}"
        )
    elif np.isinf(rhat.max()):
        problems.append(
            f"{rhat.idxmax()} has no R-hat, since its draws are too few or do not move. Raise "
            f"draws and tune, and {look}."
        )
    elif rhat.max() > MAX_RHAT:
        # Rounding must not show it at the limit that it is said to be above.
        shown = max(rhat.max(), MAX_RHAT + 0.001)
        finding = "the chains have not mixed" if n_chains > 1 else "the chain's halves disagree"
        problems.append(
            f"R-hat is {shown:.3f} for {rhat.idxmax()}, above {MAX_RHAT}: {finding}. Raise draws "
            f"and tune, and {look}."
        )
    elif ess.min() < 100 * n_chains:  # Vehtari and others' limit.
        problems.append(
            f"{ess.idxmin()} has an effective sample size of only {ess.min():.0f}, so its "
            "interval is imprecise. Raise draws."
        )

    # Divergences bias the draws, so their limit is stricter than that of short trajectories.
    diverging = statistics["diverging"]
    if diverging.mean() > 0.001:
        higher = " or ".join(str(value) for value in (0.95, 0.99) if value > target_accept)
        advice = f"Raise target_accept to {higher}" if higher else "Simplify the model"
        problems.append(
            f"{int(diverging.sum())} of {diverging.size:,} draws diverged, so part of the "
            f"posterior may have been missed. {advice}, or tighten the priors."
        )

    share_cut_short = float(statistics["reached_max_treedepth"].mean())
    if share_cut_short > 0.01:
        problems.append(
            f"{share_cut_short:.0%} of the trajectories were cut short at the greatest tree depth. "
            "Raise tune, or lower target_accept."
        )

    # The energy Bayesian fraction of missing information, with Betancourt's (2016) limit.
    with np.errstate(all="ignore"):
        lowest_bfmi = float(np.min(az.bfmi(statistics["energy"].to_numpy())))
    if lowest_bfmi < 0.3:
        problems.append(
            f"A chain's energy moves slowly (E-BFMI {lowest_bfmi:.2f}), so the tails may have been "
            "missed. Raise tune, or use priors with lighter tails."
        )
    return problems


def jump_problems(draws: WeighedDraws, of_posterior: bool = True) -> list[str]:
    """Say why the jumps failed to weigh the modes, if they did. The draws alone cannot show it."""
    if draws.modes_weighed:
        return []
    worth = f"were worth {draws.evidence.worth:.0f} draws"
    if draws.stuck_share > MAX_STUCK_SHARE:
        reason = (
            f"jumps between them were seldom accepted: {draws.stuck_share:.0%} of the draws never "
            f"moved, and the proposals {worth}"
        )
    else:
        reason = f"the proposals that weigh them {worth}, which is too few"
    report = "with post.in_mode(k)" if of_posterior else "by the sample_stats' mode"
    return [
        f"The posterior has {draws.n_modes} modes, and {reason}. {_SHARES_UNRELIABLE} Raise draws "
        f"and chains, simplify the model, or report each mode {report}."
    ]
