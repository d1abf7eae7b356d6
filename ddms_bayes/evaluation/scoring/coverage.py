"""Coverage tests of Value-at-Risk forecasts, through `arch`."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from arch.univariate import backtest
from arch.utility.testing import WaldTestStatistic

from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.evaluation.scoring.long_run_variance import OVERLAP_AUTOCORRELATION
from ddms_bayes.evaluation.scoring.losses import check_levels, require_losses
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_integer


def coverage_test(
    y: SeriesLike, value_at_risk: SeriesLike, level: float, *, horizon: int | None = None
) -> pd.Series:
    """Test whether losses exceed the Value-at-Risk as often as they should, and independently.

    An exception is a return below minus the Value-at-Risk. Kupiec (1995) tests that exceptions have
    the probability ``level``. Christoffersen (1998) tests their independence against a first-order
    Markov chain, and then both hypotheses together. The three likelihood ratios are chi-squared,
    with 1, 1 and 2 degrees of freedom.

    Forecasts that look h periods ahead overlap, so their exceptions cluster even under the true
    model. But every h-th is independent. So each test is made on each of the h such subsamples, and
    its smallest p-value is multiplied by h, which is Bonferroni's bound. That errs towards large
    p-values.

    Parameters
    ----------
    y : Series or array_like
        The returns.
    value_at_risk : Series or array_like
        Forecasts as positive losses, indexed by the date forecast.
    level : float
        The tail probability, such as 0.01.
    horizon : int, optional
        How many periods ahead each forecast looks: 10 for ten-day sums that are taken daily. By
        default it is 1, with a warning if the returns seem to overlap.

    Returns
    -------
    Series
        ``n``, ``dropped``, ``exceptions`` and their ``rate``; then the likelihood ratio and the
        p-value of Kupiec's ``unconditional`` coverage test and of Christoffersen's tests of
        ``independence`` and ``conditional`` coverage. Past one step the ratio is the subsamples'
        largest, and both are NaN with fewer than two dates for each subsample.

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> value_at_risk = -y.rolling(250).quantile(0.05).shift()  # historical simulation
    >>> test = dd.coverage_test(y, value_at_risk, 0.05)
    """
    (level,) = check_levels([level])
    table, dropped = align({"y": y, "value_at_risk": value_at_risk})
    if len(table) < 2:
        raise DataError("A coverage test needs two dates or more.")
    returns = table["y"].to_numpy()
    forecasts = table["value_at_risk"].to_numpy()
    require_losses(forecasts)

    if horizon is None:
        _warn_of_overlap(returns, forecasts)
    horizon = 1 if horizon is None else check_integer("horizon", horizon, 1)

    is_exception = backtest.var_exceptions(returns, forecasts)
    results = {
        "n": len(table),
        "dropped": dropped,
        "exceptions": is_exception.sum(),
        "rate": is_exception.mean(),
    }

    tests: dict[str, Callable[[np.ndarray, np.ndarray], WaldTestStatistic]] = {
        "unconditional": partial(backtest.kupiec_pof, p=level),
        "independence": backtest.christoffersen_independence,
        "conditional": partial(backtest.christoffersen_conditional_coverage, p=level),
    }
    for name, test in tests.items():
        results[name] = np.nan
        results[f"{name}_pvalue"] = np.nan
        if len(table) >= 2 * horizon:
            outcomes = [test(returns[k::horizon], forecasts[k::horizon]) for k in range(horizon)]
            smallest_pvalue = np.min([outcome.pval for outcome in outcomes])
            results[name] = np.max([outcome.stat for outcome in outcomes])
            results[f"{name}_pvalue"] = np.minimum(horizon * smallest_pvalue, 1)
    return pd.Series(results, dtype=float)


def _warn_of_overlap(returns: np.ndarray, forecasts: np.ndarray) -> None:
    """Warn if the returns persist, and the forecasts do not follow them as one-step ones would."""
    # With fewer dates, an autocorrelation says too little.
    if len(returns) < 30:
        return
    autocorrelation = min(_autocorrelation(returns), _autocorrelation(returns + forecasts))
    if autocorrelation > OVERLAP_AUTOCORRELATION:
        warn(
            f"y has an autocorrelation near {_autocorrelation(returns):.2f}, as sums that overlap "
            "do. If it is such sums, the p-values are too small: pass the number of periods in "
            "each as horizon=. If not, pass horizon=1.",
            DataWarning,
        )


def _autocorrelation(values: np.ndarray) -> float:
    """Return the first autocorrelation that the signs about the median imply, by Sheppard's rule.

    One run of extreme values, which is what the tests look for, cannot raise it.
    """
    signs = np.sign(values - np.median(values))
    return float(np.sin(np.pi / 2 * np.mean(signs[1:] * signs[:-1])))
