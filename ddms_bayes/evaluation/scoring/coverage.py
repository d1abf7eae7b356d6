"""Coverage tests of Value-at-Risk forecasts, through `arch`."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import pandas as pd
from arch.univariate import backtest

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.scoring.alignment import align
from ddms_bayes.support.options import check_fraction


def coverage_test(y: Any, value_at_risk: Any, level: float) -> pd.Series:
    """Test whether losses exceed the Value-at-Risk as often as they should, and independently.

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
    (level,) = check_levels([level])
    table, dropped = align({"y": y, "value_at_risk": value_at_risk})
    returns, limits = table.to_numpy().T
    if len(table) < 2:
        raise DataError("A coverage test needs two dates or more.")
    require_losses(limits)
    exceptions = backtest.var_exceptions(returns, limits)
    result = {
        "n": len(table),
        "dropped": dropped,
        "exceptions": exceptions.sum(),
        "rate": exceptions.mean(),
    }
    for name, test in {
        "unconditional": backtest.kupiec_pof(returns, limits, level),
        "independence": backtest.christoffersen_independence(returns, limits),
        "conditional": backtest.christoffersen_conditional_coverage(returns, limits, level),
    }.items():
        result |= {name: test.stat, f"{name}_pvalue": test.pval}
    return pd.Series(result, dtype=float)


def require_losses(value_at_risk: Any) -> None:
    """Refuse quantiles in place of losses."""
    if (value_at_risk < 0).all():
        raise DataError("value_at_risk is negative throughout. Pass losses: minus the quantiles.")


def check_levels(levels: Any) -> list[float]:
    """Return distinct lower-tail probabilities, from one or several."""
    if isinstance(levels, Real | str) or not isinstance(levels, Iterable):
        levels = [levels]
    checked = list(dict.fromkeys(check_fraction("level", level) for level in levels))
    if any(level > 0.5 for level in checked):
        raise SpecError(f"A level is a tail probability, 0.01 for a 99% VaR; got {max(checked)}.")
    return checked
