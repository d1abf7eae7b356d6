"""Coverage tests of Value-at-Risk forecasts, through `arch`."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from arch.univariate import backtest

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_fraction


def coverage_test(y: SeriesLike, value_at_risk: SeriesLike, level: float) -> pd.Series:
    """Test whether losses exceed the Value-at-Risk as often as they should, and independently.

    An exception is a return below minus the Value-at-Risk. Kupiec (1995) tests that exceptions have
    the probability ``level``. Christoffersen (1998) tests their independence against a first-order
    Markov chain, and then both hypotheses together. The three likelihood ratios are chi-squared,
    with 1, 1 and 2 degrees of freedom.

    Parameters
    ----------
    y : Series or array_like
        The returns.
    value_at_risk : Series or array_like
        Forecasts as positive losses, indexed by the date forecast.
    level : float
        The tail probability, such as 0.01.

    Returns
    -------
    Series
        ``n``, ``dropped``, ``exceptions`` and their ``rate``; then the likelihood ratio and the
        p-value of Kupiec's ``unconditional`` coverage test and of Christoffersen's tests of
        ``independence`` and ``conditional`` coverage.

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> value_at_risk = -y.rolling(250).quantile(0.05).shift()  # historical simulation
    >>> test = dd.coverage_test(y, value_at_risk, 0.05)
    """
    level = check_level(level)
    table, dropped = align({"y": y, "value_at_risk": value_at_risk})
    if len(table) < 2:
        raise DataError("A coverage test needs two dates or more.")
    returns = table["y"].to_numpy()
    forecasts = table["value_at_risk"].to_numpy()
    require_losses(forecasts)

    is_exception = backtest.var_exceptions(returns, forecasts)
    unconditional = backtest.kupiec_pof(returns, forecasts, level)
    independence = backtest.christoffersen_independence(returns, forecasts)
    conditional = backtest.christoffersen_conditional_coverage(returns, forecasts, level)

    return pd.Series(
        {
            "n": len(table),
            "dropped": dropped,
            "exceptions": is_exception.sum(),
            "rate": is_exception.mean(),
            "unconditional": unconditional.stat,
            "unconditional_pvalue": unconditional.pval,
            "independence": independence.stat,
            "independence_pvalue": independence.pval,
            "conditional": conditional.stat,
            "conditional_pvalue": conditional.pval,
        },
        dtype=float,
    )


def require_losses(value_at_risk: np.ndarray | pd.Series) -> None:
    """Refuse quantiles in place of losses."""
    if (value_at_risk < 0).all():
        raise DataError("value_at_risk is negative throughout. Pass losses: minus the quantiles.")


def check_level(level: object) -> float:
    """Return one lower-tail probability."""
    return check_levels([level])[0]


def check_levels(levels: object) -> list[float]:
    """Return distinct lower-tail probabilities, from one or several."""
    listed = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    fractions = [check_fraction("level", level) for level in listed]
    if any(level > 0.5 for level in fractions):
        raise SpecError(f"A level is a tail probability, 0.01 for a 99% VaR; got {max(fractions)}.")
    return list(dict.fromkeys(fractions))
