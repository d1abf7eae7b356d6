"""Tests of a model's quantile residuals."""

import pandas as pd
from scipy.special import chdtrc

from ddms_bayes.errors import DataError
from ddms_bayes.support.options import check_integer


def autocorrelations(values: pd.Series, lags: int) -> pd.Series:
    """Return the autocorrelations at lags 1 to ``lags``. Missing values keep their places."""
    if values.count() <= check_integer("lags", lags, 1):
        raise DataError(f"{lags} lag(s) need more than the {values.count()} residual(s) there are.")
    centred = (values - values.mean()).fillna(0).to_numpy()
    sum_of_squares = centred @ centred
    index = pd.RangeIndex(1, lags + 1, name="lag")
    correlations = [centred[lag:] @ centred[:-lag] / sum_of_squares for lag in index]
    return pd.Series(correlations, index, name="autocorrelation")


def residual_tests(residuals: pd.Series, lags: int) -> pd.DataFrame:
    """Test that quantile residuals are independent and standard normal."""
    from scipy import stats

    observed = residuals.dropna().to_numpy()
    rows = {
        "no autocorrelation": (f"Ljung-Box, {lags} lags", *_ljung_box(residuals, lags)),
        "no volatility clustering": (
            f"Ljung-Box of squares, {lags} lags",
            *_ljung_box(residuals**2, lags),
        ),
        "right skew and tails": ("Jarque-Bera", *stats.jarque_bera(observed)),
        "right distribution": ("Kolmogorov-Smirnov", *stats.kstest(observed, "norm")),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "pvalue"])
    return table.rename_axis("hypothesis")


def _ljung_box(values: pd.Series, lags: int) -> tuple[float, float]:
    """Return Ljung and Box's (1978) Q = n (n + 2) Σ_k r_k² / (n − k), and its χ² p-value."""
    n = values.count()
    correlations = autocorrelations(values, lags)
    lag = correlations.index.to_numpy()
    statistic = n * (n + 2) * (correlations**2 / (n - lag)).sum()
    return statistic, chdtrc(lags, statistic)
