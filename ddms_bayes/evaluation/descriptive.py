"""Descriptive statistics of returns."""

import pandas as pd
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.stats.stattools import jarque_bera

from ddms_bayes.data.series import as_series, require_variation
from ddms_bayes.errors import DataError
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_integer


def describe(y: SeriesLike, *, lags: int = 8) -> pd.Series:
    """Summarise returns, with tests of normality and of ARCH effects.

    The tests are those of Jarque and Bera (1980), Engle (1982), and Ljung and Box (1978).

    Parameters
    ----------
    y : Series or array_like
        Missing values are left out.
    lags : int
        Of the ARCH-LM test on the demeaned returns, and the Ljung-Box test on their squares.

    Returns
    -------
    Series
        ``n``, ``mean``, ``sd``, ``max``, ``min``, ``skewness`` and ``kurtosis`` (3 for a normal);
        then ``jarque_bera``, ``arch_lm`` and ``ljung_box_squared``, each with its p-value.

    Examples
    --------
    >>> round(float(dd.describe(dd.datasets.sp500())["kurtosis"]), 1)
    6.8
    """
    # The ARCH-LM regression has a column for each lag, so the limit bounds its memory.
    lags = check_integer("lags", lags, 1, 1_000)
    values = as_series(y).dropna().to_numpy()
    # The regression loses `lags` rows, and must keep more than its `lags + 1` coefficients.
    if len(values) <= 2 * lags + 1:
        raise DataError(f"y is too short for {lags} lags: it has {len(values)} observation(s).")
    require_variation(values)

    # The tests do not depend on the units, but their regressions' conditioning does.
    standardised = (values - values.mean()) / values.std()
    normality, normality_pvalue, skewness, kurtosis = jarque_bera(standardised)
    arch_lm = het_arch(standardised, lags, result_object=True)
    ljung_box = acorr_ljungbox(standardised**2, [lags]).iloc[0]

    return pd.Series(
        {
            "n": len(values),
            "mean": values.mean(),
            "sd": values.std(ddof=1),
            "max": values.max(),
            "min": values.min(),
            "skewness": skewness,
            "kurtosis": kurtosis,
            "jarque_bera": normality,
            "jarque_bera_pvalue": normality_pvalue,
            "arch_lm": arch_lm.lm,
            "arch_lm_pvalue": arch_lm.lmpval,
            "ljung_box_squared": ljung_box["lb_stat"],
            "ljung_box_squared_pvalue": ljung_box["lb_pvalue"],
        }
    )
