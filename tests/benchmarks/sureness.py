"""Count how often the default search misses the best maximum known. See docs/performance.md.

Usage: python tests/benchmarks/sureness.py DATA RESULTS.json [OTHER.json ...]

Fits that RESULTS lacks are added to it. The other files, from other versions of the package, are
reported beside it, and the best maximum known is the highest in any of them.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import ddms_bayes as dd

SEEDS = range(5)
BULL_BEAR = {"mean": "switching", "scale": "switching"}
GJR_LEVERAGE = {"garch": "gjr", "leverage": True}


def cases(data):
    def column(file, name):
        return pd.read_csv(data / file)[name].to_numpy()

    for k, path in enumerate(sorted((data / "realized").glob("*.csv"))):
        y = column(f"realized/{path.name}", "return")
        yield f"{path.stem}, last 1,500", y[-1500:], {"tau": 5}
        yield f"{path.stem}, first 1,000", y[:1000], {"tau": (15, 25)[k % 2]}
        further = ({"dist": "t"}, BULL_BEAR, {"mean": "switching"}, {"link": "logit", "tau": 25})
        yield f"{path.stem}, middle 1,000", y[1800:2800], {"tau": 8} | further[k % 4]
        yield f"{path.stem}, last 1,000, leverage", y[-1000:], GJR_LEVERAGE
    paper = dd.read_returns(data / "sp500_2015_2020.csv").to_numpy()
    for tau in (5, 15, 25):
        yield f"the paper's, tau {tau}", paper, {"tau": tau}
    yield "the paper's, leverage", paper, GJR_LEVERAGE
    yield "market", column("macro/french_monthly.csv", "market_pct"), {"tau": 16} | BULL_BEAR
    yield "excess", 100 * column("macro/kns_excess_returns.csv", "ew_excess"), {"tau": 10}
    growth = column("macro/gnp_hamilton.csv", "growth_pct")
    yield "growth", growth, {"tau": 9, "mean": "switching", "scale": "constant"}


def main():
    data, own, *others = map(Path, sys.argv[1:])
    results = json.loads(own.read_text()) if own.exists() else {}
    warnings.simplefilter("ignore")
    for name, y, choices in cases(data):
        if name not in results:
            model, began = dd.DDMS(y, **choices), time.process_time()
            fits = [model.fit(seed, progress=False) for seed in SEEDS]
            heights = [fit.loglik if fit.converged else None for fit in fits]
            results[name] = {"loglik": heights, "seconds": time.process_time() - began}
            own.write_text(json.dumps(results))
    runs = {path.stem: pd.DataFrame(json.loads(path.read_text())).T for path in (own, *others)}
    heights = pd.concat({k: x["loglik"].explode().astype(float) for k, x in runs.items()}, axis=1)
    missed = ~(heights.sub(heights.max(axis=1).groupby(level=0).transform("max"), axis=0) > -0.1)
    by_case = missed.groupby(level=0).sum()
    print(by_case[by_case.any(axis=1)], end="\n\n")
    seconds = {name: run["seconds"].sum() for name, run in runs.items()}
    print(pd.DataFrame({"fits": len(missed), "missed": missed.sum(), "seconds": seconds}))


if __name__ == "__main__":
    main()
