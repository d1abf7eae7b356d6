"""How often the warning of a leak and the coverage tests of overlapping sums are wrong.

Usage: python tests/benchmarks/false_alarms.py ../shared/data
"""

import sys
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, vix
from scipy.stats import norm

import ddms_bayes as dd
from ddms_bayes.evaluation.backtesting.leaks import find_leak

# A kind of covariate, y, and the covariate's value in y's own period.
type Pair = tuple[str, pd.Series, pd.Series]

SAMPLE_SIZES = (100, 250, 1000)
REPLICATIONS = 200


def daily_pairs(data: Path) -> Iterator[Pair]:
    tables = {
        path.stem: pd.read_csv(path, index_col=0) for path in (data / "realized").glob("*.csv")
    }
    for table in tables.values():
        y = table["return"]
        yield "own return", y, y
        yield "own squared return", y, y**2
        yield "own 22-day mean", y, y.rolling(22).mean()
        yield "own 22-day sd", y, y.rolling(22).std()
        yield "realized variance", y, np.log(table["rv5"].where(table["rv5"] > 0))
    for first, second in permutations(sorted(tables), 2):
        y = tables[first]["return"]
        yield "another market", y, tables[second]["return"].reindex(y.index).fillna(0)

    fear = vix.load()["vix"].dropna()
    for bars in (sp500.load(), nasdaq.load()):
        y = 100 * np.log(bars["Close"]).diff().dropna()
        yield "range variance", y, np.log(dd.range_variance(bars)).reindex(y.index)
        y = y.reindex(fear.index).dropna()
        yield "VIX", y, fear.reindex(y.index)
        yield "VIX", y, fear.diff().reindex(y.index)


def macro_pairs(data: Path) -> Iterator[Pair]:
    levels = pd.read_csv(data / "cycles" / "us_coincident.csv", index_col=0)
    indicators = np.log(levels).diff().dropna()
    countries = pd.read_csv(data / "other" / "gvar_gdp_growth.csv", index_col=0)
    for first, second in permutations(indicators, 2):
        yield "macroeconomic", indicators[first], indicators[second]
    for country in countries.columns.drop("US"):
        yield "macroeconomic", countries[country], countries["US"]


def leak_warnings(data: Path) -> pd.DataFrame:
    """Count the warnings in samples that do not overlap: with the lag, and without it."""
    rows = []
    for kind, y, x in [*daily_pairs(data), *macro_pairs(data)]:
        for size in SAMPLE_SIZES:
            for start in range(0, len(y) - size + 1, size):
                sample = slice(start, start + size)
                row = {"kind": kind, "size": size, "samples": 1}
                for name, column in {"lagged": x.shift(), "same period": x}.items():
                    row[name] = (
                        find_leak(y.to_numpy()[sample], column.to_numpy()[sample]) is not None
                    )
                rows.append(row)
    return pd.DataFrame(rows).groupby(["kind", "size"]).sum()


def coverage_rejections() -> pd.DataFrame:
    """Return the share of 5% tests that reject, for sums of normal returns."""
    rng = np.random.default_rng(0)
    designs = [(250, 10, 0.05), (1000, 10, 0.01), (1000, 5, 0.05), (500, 22, 0.01)]
    shares = {}
    for n, horizon, level in designs:
        sums = pd.DataFrame(rng.normal(size=(n + horizon - 1, REPLICATIONS))).rolling(horizon).sum()
        true = np.full(n, -np.sqrt(horizon) * norm.ppf(level))
        cases = {
            "true": (true, horizon),
            "true, no allowance": (true, 1),
            "30% low": (0.7 * true, horizon),
        }
        for case, (value_at_risk, steps) in cases.items():
            tests = [
                dd.coverage_test(y, value_at_risk, level, horizon=steps)
                for y in sums.dropna().to_numpy().T
            ]
            shares[case, n, horizon, level] = (
                pd.DataFrame(tests).filter(like="pvalue") < 0.05
            ).mean()
    return pd.DataFrame(shares).T.sort_index()


if __name__ == "__main__":
    print(leak_warnings(Path(sys.argv[1])).to_string())
    print(coverage_rejections().to_string())
