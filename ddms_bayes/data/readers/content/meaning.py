"""Which column holds the series, whether it is prices or returns, and in which units."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.cells.names import role, words
from ddms_bayes.data.readers.cells.numbers import is_missing
from ddms_bayes.data.readers.content.bars import name_bars
from ddms_bayes.data.readers.layout.columns import find_column, listing, only
from ddms_bayes.data.readers.layout.table import Column
from ddms_bayes.data.readers.options import spell
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError, DataWarning, warn

type Units = Literal["percent", "fraction"]

_SCALES: dict[Units, int] = {"fraction": 1, "percent": 100}
PRICE_ROLES = ("adjusted", "close", "price", "level")
_KINDS = f"{spell('kind', 'prices')} or {spell('kind', 'returns')}"
_UNITS = f"{spell('units', 'percent')} or {spell('units', 'fraction')}"
# By the days between rows: root mean squares below the first are fractions, and above the second
# percent. A calm daily series in percent has about 0.3, and a wild one in fractions about 0.06.
_DOUBTFUL_SIZES = {0.9: (0.005, 0.02), 20: (0.08, 0.2), 300: (0.15, 0.4), np.inf: (0.5, 1.5)}
_ENOUGH_TO_JUDGE = 30
# A move that the returns do not show. Ordinary dividends are smaller.
_SMALLEST_SPLIT = 0.08


def choose_column(records: Records, roles: tuple[str, ...]) -> Column:
    """Return the column asked for, else the first with one of the roles, else the only one."""
    if records.options.column is not None:
        return find_column(records.columns, records.options.column, "column")
    numeric = name_bars(records, records.numeric_columns())
    if simulated := [c for c in numeric if _is_simulated(records, c)]:
        return simulated[0]
    # A file with opens and highs and no usable close is missing its close.
    partial_bars = len({"open", "high", "low"} & {c.role for c in records.columns}) > 1
    unfit = ("volume", "measure", *(("open", "high", "low") if partial_bars else ()))
    candidates = [c for c in numeric if c.role not in unfit]
    for wanted in roles:
        if found := [c for c in numeric if c.role == wanted]:
            # "Gold price" has no better claim than "Silver".
            if wanted == "price" and not all(map(role, words(found[0].name).split())):
                found += _varying(records, [c for c in candidates if c.role is None])
            _warn_if_patchy(records, chosen := only(found), numeric)
            return chosen
    # An unreadable close is a fault to report, not a reason to take another column.
    if closes := [c for c in records.columns if c.role in ("adjusted", "close")]:
        return closes[0]
    if candidates:
        return only(_varying(records, candidates) or candidates)
    measures = any(c.role == "measure" for c in numeric)
    raise DataError(
        f"found no column of prices or returns among {listing(records.table.columns)}. "
        + ("These are measures of variance, which read_measures reads. " if measures else "")
        + "To use one of them anyway, name it with column= (--column)."
    )


def series_values(records: Records, column: Column) -> pd.Series:
    """Return a column's numbers. Among returns, a lone letter is a code for a missing one."""
    cells = records.cells(column)
    if column.role == "return":
        cells = cells.mask(matches(cells, r"[A-Z]|\.[a-zA-Z]"), "")
    return records.numbers(column, cells)


def returns_past_splits(
    records: Records, prices: Column, may_switch: bool
) -> tuple[Column, Units] | None:
    """Return the column of returns to read in place of unadjusted prices, and its units.

    Such a column follows the prices on most rows, but not where they jump or turn negative.
    """
    if prices.role not in ("close", "price"):
        return None
    order = records.timeline.keys.sort_values(kind="stable").index
    for column in (c for c in records.columns if c.role == "return"):
        try:
            level, returns = (series_values(records, c)[order] for c in (prices, column))
        except DataError:
            continue
        ratio = level.abs() / level.abs().shift()
        for units, scale in _SCALES.items():
            # The returns may be simple or logarithmic.
            given = (returns / scale).where(returns / scale > -1)
            apart = np.minimum((ratio - 1 - given).abs(), (np.log(ratio[ratio > 0]) - given).abs())
            odd = (apart > _SMALLEST_SPLIT) | (level < 0)
            if not (odd.any() and apart.median() < (ratio - 1).abs().median() / 4):
                continue
            cause = f"the prices in column {prices} part from the returns on line {odd.idxmax()}"
            if may_switch and records.options.column is None:
                records.table.notes.append(f"{cause}, so the returns are read")
                return column, units
            warn(
                f"{records.name}: {cause}, as at a split. To read the returns, give "
                f"{spell('column', column.title)}.",
                DataWarning,
            )
            return None
    return None


def _varying(records: Records, columns: list[Column]) -> list[Column]:
    """Leave out codes and multipliers, which are the same on every row."""
    return [c for c in columns if records.cells(c).nunique() > 1]


def _warn_if_patchy(records: Records, chosen: Column, numeric: list[Column]) -> None:
    closes = [c for c in numeric if c.role == "close"]
    if chosen.role == "adjusted" and closes:
        lost = is_missing(records.cells(chosen)) & ~is_missing(records.cells(closes[0]))
        if lost.mean() > 0.2:
            warn(
                f"Column {chosen} is empty on {lost.sum():,} rows that have a close. To use "
                f"those, give {spell('column', closes[0].title)}.",
                DataWarning,
            )


def _is_simulated(records: Records, column: Column) -> bool:
    return column.name == "y" and {"regime", "duration"} <= {c.name for c in records.columns}


def guess_kind(records: Records, column: Column, values: pd.Series) -> str:
    """Tell prices from returns by the column's name and, failing that, by its values."""
    if _is_simulated(records, column):
        return "returns"
    order = records.timeline.keys.sort_values(kind="stable").index
    x = values.loc[order].dropna().to_numpy()
    negative = np.mean(x < 0)
    if column.role == "return" or records.cells(column).str.contains("%", regex=False).any():
        gross = len(x) > 4 and np.abs(x - 1).max() < 0.15
        if not (gross or _roughness(x) < (0.1 if negative else 0.3)):
            return "returns"
        doubt = "is marked as returns, but looks like a level, a running total or a ratio"
    elif column.role in ("measure", "volume"):
        doubt = "is named for neither prices nor returns"
    elif not negative and re.match(r"(log|ln)\b", words(column.name)):
        doubt = "seems to hold logarithms of prices, which must first be turned into prices"
    elif column.role in (*PRICE_ROLES, "open", "high", "low"):
        return "prices"
    elif negative >= 0.1 and (x < 0).sum() + (np.abs(x).max() < 20) > 1:
        if not _roughness(x) < 0.2:
            return "returns"
        doubt = "wanders like prices but has negative values"
    elif _roughness(x) > 1.2 or _leaps(x):
        doubt = "jumps about like returns but is seldom or never negative"
    else:
        return "prices"
    # Two instruments' rows, interleaved, look like neither: that is the fault to name.
    records.in_order(values.to_frame())
    raise DataError(f"column {column} {doubt}. Say what it holds with {_KINDS}.")


def _roughness(x: np.ndarray) -> float:
    """Von Neumann's ratio of the ranks: near 2 for returns, near 0 for a level that wanders."""
    ranks = pd.Series(x).rank().to_numpy()
    if len(x) < _ENOUGH_TO_JUDGE or not ranks.var():
        return np.nan
    return np.mean(np.diff(ranks) ** 2) / ranks.var()


def _leaps(x: np.ndarray) -> bool:
    """Whether the usual step is a third of the level, as no price's is."""
    return len(x) > 1 and bool(np.median(np.abs(np.diff(x))) > np.median(np.abs(x)) / 3)


def units_by_size(records: Records, size: float, what: str) -> str:
    """Tell percent from fractions by the root mean square of returns, if it is clear."""
    small, large = _doubtful_sizes(records)
    if small <= size <= large:
        raise DataError(f"{what} could be in percent or in fractions. Give {_UNITS}.")
    return "fraction" if size < small else "percent"


def _doubtful_sizes(records: Records) -> tuple[float, float]:
    days = 1.0
    if records.intraday:
        days = 0.0
    elif records.dated and records.timeline.keys.nunique() > 1:
        steps = records.timeline.keys.drop_duplicates().sort_values().diff()
        days = max(1.0, steps.median() / pd.Timedelta(days=1))
    return next(sizes for below, sizes in _DOUBTFUL_SIZES.items() if days < below)


def guess_units(records: Records, column: Column, values: pd.Series) -> str:
    """Tell percent from fractions by signs, by the column's name and then by size."""
    if _is_simulated(records, column) or records.cells(column).str.contains("%", regex=False).any():
        return "percent"
    size = float(np.sqrt((values.clip(-1e6, 1e6) ** 2).mean()))
    title = words(column.title)
    if re.search(r"\b(fractions?|decimals?)\b", title):
        return "fraction"
    if re.search(r"\b(bps?|basis points)\b", title):
        raise DataError(f"column {column} is in basis points. Divide it by 100, or give {_UNITS}.")
    # pandas' pct_change gives fractions, whatever its name says.
    if re.search(r"%|\b(pct|perc|percent|percentage)\b", title) and "pct change" not in title:
        if 0 < size < _doubtful_sizes(records)[0] / 2:
            warn(
                f"Column {column} is named for percent, but its values are as small as fractions "
                f"(typically {size:.2g}). Say which they are with {_UNITS}.",
                DataWarning,
            )
        return "percent"
    what = f"the returns in column {column}, typically {size:.2g} in size,"
    return units_by_size(records, size, what)


def check_prices(records: Records, column: Column, values: pd.Series, advice: str = "") -> None:
    """Refuse a price of zero or less."""
    if len(bad := values[values <= 0]):
        line = bad.index[0]
        raise DataError(
            f"line {line}: the price {records.cells(column)[line]!r} in column {column} is zero or "
            f"negative, and prices must be positive. Leave the cell empty to skip the row.{advice}"
        )
