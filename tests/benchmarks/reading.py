"""Time the readers at a usual size and at ten times that. See docs/performance.md.

Usage: python tests/benchmarks/reading.py
"""

import io
import time
from functools import partial

import numpy as np
import pandas as pd

import ddms_bayes as dd
from ddms_bayes.data.readers.cycles import read_vintages
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.panel import Wanted, read_alike, split_file
from ddms_bayes.data.readers.values import read_levels
from ddms_bayes.errors import quietly


def levels(n_rows, n_columns, freq="M"):
    rng = np.random.default_rng(0)
    growth = rng.normal(0, 0.002, (n_rows, 1)) + rng.normal(0, 0.002, (n_rows, n_columns))
    dates = pd.period_range("1700", periods=n_rows, freq=freq, name="date")
    return pd.DataFrame(50_000 * np.exp(growth.cumsum(axis=0)), dates).add_prefix("area ")


def vintages(count):
    names = pd.period_range("2000", periods=count, freq="M")
    return pd.concat(dict.fromkeys(names, levels(600, 4)), names=["vintage"])


def read_panel(file):
    return read_alike(split_file(file, ReaderOptions(), Wanted()), None, None)


# Each has a reader, the table of a given size, its usual size, and how its numbers are written.
CASES = {
    "wide, whole numbers": (read_levels, partial(levels, 700), 150, "%.0f"),
    "wide, with decimals": (read_levels, partial(levels, 700), 150, "%.1f"),
    "wide, as a panel": (read_panel, partial(levels, 700), 150, "%.0f"),
    "long, indicators": (read_levels, lambda n: levels(n, 4, "D"), 10_000, "%.0f"),
    "long, prices": (dd.read_returns, lambda n: levels(n, 1, "D"), 10_000, "%.2f"),
    "long, vintages": (read_vintages, vintages, 240, "%.1f"),
}


def seconds(read, table, form):
    """Return the shortest of three times."""
    content = table.to_csv(float_format=form).encode()
    times = []
    for _ in range(3):
        start = time.perf_counter()
        with quietly():
            read(io.BytesIO(content))
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    for name, (read, make, size, form) in CASES.items():
        table = make(size)
        usual = seconds(read, table, form)
        larger = seconds(read, make(10 * size), form)
        print(f"{name}, {table.shape}: {usual:.2f} s; ten times the cells, ×{larger / usual:.1f}")
