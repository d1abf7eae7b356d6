"""Tests of equal predictive accuracy. In all of them, positive means the first model is worse."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from arch.bootstrap import MCS
from scipy import stats

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.evaluation.scoring.long_run_variance import (
    bootstrap_widening,
    choose_horizon,
    fluctuation_critical_value,
    long_run_variance,
)
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_fraction, check_integer

# The tests are asymptotic, so they are refused on fewer dates than this.
FEWEST_LOSSES = 10

# Giacomini and Rossi (2010): two-sided critical values by size, for shares 0.1 to 0.9.
_CRITICAL_VALUES = {
    0.05: [3.393, 3.179, 3.012, 2.890, 2.779, 2.634, 2.560, 2.433, 2.248],
    0.10: [3.170, 2.948, 2.766, 2.626, 2.500, 2.356, 2.252, 2.130, 1.950],
}


@dataclass(frozen=True)
class DMWResult:
    """A Diebold-Mariano-West test on ``n`` dates; ``sign`` says how to read the statistic.

    The p-value is from Student's t with ``df`` degrees of freedom: the normal, if that is infinite.
    """

    statistic: float
    pvalue: float
    mean_difference: float
    lags: int
    n: int
    dropped: int
    sign: str
    horizon: int = 1
    df: float = np.inf


@dataclass(frozen=True, eq=False)
class FluctuationResult:
    """A fluctuation test; ``statistic`` is indexed by the last date of each window."""

    statistic: pd.Series = field(repr=False)
    critical_value: float
    rejected: bool
    window: int
    lags: int
    n: int
    dropped: int
    sign: str
    horizon: int = 1


def dmw_test(
    first: SeriesLike, second: SeriesLike, *, lags: int | None = None, horizon: int | None = None
) -> DMWResult:
    """Test whether two models have the same expected loss (Diebold, Mariano and West).

    The statistic is the mean of the n loss differences over √(V/n), where V is their long-run
    variance. See Diebold and Mariano (1995), and West (1996).

    Parameters
    ----------
    first, second : Series or array_like
        Their losses, matched by date. A positive statistic means that ``first`` is worse.
    lags : int, optional
        Of a Newey-West variance; ⌈n^(1/3)⌉ at one step. Past one step leave it out: that variance
        rejects too often there, and the default is one from cosines, with Student's t.
    horizon : int, optional
        Of the forecasts. A backtest's losses carry it. Otherwise it is 1, unless the differences
        are as persistent as overlapping ones.

    Returns
    -------
    DMWResult
        With a two-sided p-value.

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> month = dd.loss(y**2, (y**2).rolling(22).mean().shift(), "mse")
    >>> year = dd.loss(y**2, (y**2).rolling(250).mean().shift(), "mse")
    >>> test = dd.dmw_test(month, year)
    >>> bool(test.statistic < 0)  # last month's variance is the better forecast
    True
    """
    difference, dropped, horizon = _loss_difference(first, second, horizon)
    variance, lags, df = long_run_variance(difference.to_numpy(), lags, horizon)

    n = len(difference)
    mean = float(difference.mean())
    statistic = float(mean / np.sqrt(variance / n))
    return DMWResult(
        statistic=statistic,
        pvalue=float(2 * stats.t.sf(abs(statistic), df)),
        mean_difference=mean,
        lags=lags,
        n=n,
        dropped=dropped,
        sign=_describe_sign(first, second),
        horizon=horizon,
        df=df,
    )


def fluctuation_test(
    first: SeriesLike,
    second: SeriesLike,
    *,
    share: float = 0.1,
    size: float = 0.05,
    lags: int | None = None,
    horizon: int | None = None,
) -> FluctuationResult:
    """Test whether two models have the same expected loss at all times (Giacomini and Rossi).

    The statistic is the sum of the loss differences in a rolling window, over the square root of
    the window's length times the whole sample's long-run variance, which is that of `dmw_test`.

    The test rejects if any window's statistic is larger in size than the critical value. See
    Giacomini and Rossi (2010).

    Parameters
    ----------
    first, second, lags, horizon
        As in `dmw_test`. A positive statistic means that ``first`` is worse.
    share : float
        The window's share of the sample, from 0.1 to 0.9. Critical values are interpolated
        between the tabulated tenths; past one step they are simulated, with a fixed seed.
    size : {0.05, 0.10}
        Of the two-sided test.

    Returns
    -------
    FluctuationResult

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> month = dd.loss(y**2, (y**2).rolling(22).mean().shift(), "mse")
    >>> year = dd.loss(y**2, (y**2).rolling(250).mean().shift(), "mse")
    >>> test = dd.fluctuation_test(month, year, share=0.3)
    """
    if not 0.1 <= check_fraction("share", share) <= 0.9:
        raise SpecError(f"share must be from 0.1 to 0.9, as tabulated; got {share}.")
    if check_fraction("size", size) not in _CRITICAL_VALUES:
        raise SpecError(f"size must be 0.05 or 0.10, as tabulated; got {size}.")
    difference, dropped, horizon = _loss_difference(first, second, horizon)
    variance, lags, df = long_run_variance(difference.to_numpy(), lags, horizon)

    n = len(difference)
    window = round(share * n)
    rolling_sums = difference.rolling(window).sum().iloc[window - 1 :]
    statistic = rolling_sums / np.sqrt(window * variance)

    if np.isfinite(df):
        # The table takes the variance as known, which one from a few cosines is not.
        critical_value = fluctuation_critical_value(share, size, int(df))
    else:
        critical_value = float(np.interp(share, np.arange(1, 10) / 10, _CRITICAL_VALUES[size]))

    return FluctuationResult(
        statistic=statistic,
        critical_value=critical_value,
        rejected=bool(statistic.abs().max() > critical_value),
        window=window,
        lags=lags,
        n=n,
        dropped=dropped,
        sign=_describe_sign(first, second),
        horizon=horizon,
    )


def model_confidence_set(
    losses: pd.DataFrame,
    *,
    size: float = 0.2,
    reps: int = 10_000,
    block_size: int | None = None,
    seed: int = 0,
    horizon: int | None = None,
) -> pd.DataFrame:
    """Find the models that cannot be told from the best (Hansen, Lunde and Nason).

    The models are tested for equal accuracy by the largest t-statistic of any pair, the worst is
    removed, and so on until one is left. A model's p-value is the highest of the tests up to its
    removal. See Hansen, Lunde and Nason (2011).

    Parameters
    ----------
    losses : DataFrame
        A column a model. Dates on which any lacks a loss are dropped.
    size : float
        The default of 0.2 gives an 80% confidence set.
    reps, block_size, seed : int
        Of `arch`'s stationary bootstrap, used with the range statistic. The mean block is √n
        by default, or the horizon if that is longer.
    horizon : int, optional
        As in `dmw_test`. Past one step the bootstrap's variation is widened by what it misses of
        overlapping losses, unless ``block_size`` is given.

    Returns
    -------
    DataFrame
        By model: its mean ``loss``, its ``pvalue``, whether it is ``included``, and its ``rank``,
        where 1 is the last model left. ``attrs`` has ``n``, ``dropped`` and ``horizon``.

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> month = dd.loss(y**2, (y**2).rolling(22).mean().shift(), "mse")
    >>> year = dd.loss(y**2, (y**2).rolling(250).mean().shift(), "mse")
    >>> table = dd.model_confidence_set(pd.DataFrame({"month": month, "year": year}), reps=500)
    """
    if not isinstance(losses, pd.DataFrame) or losses.columns.nunique() < max(2, losses.shape[1]):
        raise DataError("losses must be a DataFrame of two or more differently named columns.")
    table, dropped = _align_losses(dict(losses.items()))
    n = len(table)
    size = check_fraction("size", size)
    # The bootstrap keeps every replication, so the limit bounds its memory.
    reps = check_integer("reps", reps, 1, 1_000_000)
    seed = check_integer("seed", seed, 0)
    if block_size is not None:
        block_size = check_integer("block_size", block_size, 1, n)

    # The bootstrap cannot compare a model with its copy, so copies share one column.
    distinct, column_of_model = np.unique(table.to_numpy(), axis=1, return_inverse=True)

    differences_from_first = distinct[:, 1:] - distinct[:, :1]
    horizon = choose_horizon(horizon, [losses], differences_from_first)
    if horizon > 1 and block_size is None:
        block_size = max(int(np.sqrt(n)), horizon)
        means = distinct.mean(axis=0)
        distinct = means + (distinct - means) * bootstrap_widening(n, horizon, block_size)

    # The p-values are indexed by column, in the order of removal.
    if distinct.shape[1] > 1:
        test = MCS(distinct, size=size, reps=reps, block_size=block_size, seed=seed)
        test.compute()
        pvalues = test.pvalues["Pvalue"]
    else:
        pvalues = pd.Series([1.0])

    result = table.mean().to_frame("loss").rename_axis("model")
    result["pvalue"] = pvalues.loc[column_of_model].to_numpy()
    result["included"] = result["pvalue"] >= size
    result["rank"] = len(pvalues) - pvalues.index.get_indexer(column_of_model)
    result.attrs = {"n": n, "dropped": dropped, "horizon": horizon}
    return result


def _loss_difference(
    first: SeriesLike, second: SeriesLike, horizon: int | None
) -> tuple[pd.Series, int, int]:
    """Return the first losses less the second, the number of dates dropped, and the horizon."""
    table, dropped = _align_losses({"first": first, "second": second})
    difference = table["first"] - table["second"]
    # A difference that varies by so little varies only by rounding.
    if np.ptp(difference) <= 1e-12 * table.abs().max(axis=None):
        raise DataError("The two losses differ by a constant, or not at all: nothing to test.")
    horizon = choose_horizon(horizon, [first, second], difference.to_numpy()[:, None])
    return difference, dropped, horizon


def _align_losses(losses: Mapping[Hashable, SeriesLike]) -> tuple[pd.DataFrame, int]:
    table, dropped = align(losses)
    if len(table) < FEWEST_LOSSES:
        raise DataError(f"A test needs {FEWEST_LOSSES} dates; the losses share {len(table)}.")
    return table, dropped


def _describe_sign(first: SeriesLike, second: SeriesLike) -> str:
    first_name = getattr(first, "name", None)
    second_name = getattr(second, "name", None)
    if first_name is None or second_name is None or first_name == second_name:
        first_name = "the first model"
        second_name = "the second"
    return f"positive if {first_name} has a larger loss than {second_name}"
