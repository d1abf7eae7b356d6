"""Checks of a model by where each value fell in its forecast distribution."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ddms_bayes.errors import DataError
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.support.options import check_integer
from ddms_bayes.terms.assembly import Terms


def probability_transform(terms: Terms, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return P(Y_t < y_t | earlier y), averaged over rows of parameters."""
    run, total = filter_of(terms, values), np.zeros(len(values))
    for vector in vectors:
        filtered = run(vector)
        z = (values[:, :1] - filtered.mean) / filtered.sd
        below = terms.errors.cdf(terms.named(vector), z)
        total += (filtered.states("predicted") * below).sum(axis=1)
    return np.minimum(total / len(vectors), 1.0)


def autocorrelations(values: pd.Series, lags: int) -> pd.Series:
    """Return the autocorrelations at lags 1 to ``lags``. Missing values keep their places."""
    if values.count() <= check_integer("lags", lags, 1):
        raise DataError(f"{lags} lag(s) need more than the {values.count()} residual(s) there are.")
    x, index = (values - values.mean()).fillna(0).to_numpy(), pd.RangeIndex(1, lags + 1, name="lag")
    return pd.Series([x[k:] @ x[:-k] / (x @ x) for k in index], index, name="autocorrelation")


def residual_tests(residuals: pd.Series, lags: int) -> pd.DataFrame:
    """Test that quantile residuals are independent and standard normal."""
    from scipy import stats

    n, seen = residuals.count(), residuals.dropna().to_numpy()
    rows: dict[str, tuple[Any, ...]] = {}
    for name, power in (("no autocorrelation", 1), ("no volatility clustering", 2)):
        each = autocorrelations(residuals**power, lags)
        statistic = n * (n + 2) * (each**2 / (n - each.index.to_numpy())).sum()
        test = f"Ljung-Box{' of squares' * (power - 1)}, {lags} lags"
        rows[name] = test, statistic, chdtrc(lags, statistic)
    rows["right skew and tails"] = "Jarque-Bera", *stats.jarque_bera(seen)
    rows["right distribution"] = "Kolmogorov-Smirnov", *stats.kstest(seen, "norm")
    table = pd.DataFrame.from_dict(rows, "index", columns=["test", "statistic", "pvalue"])
    return table.rename_axis("hypothesis")
