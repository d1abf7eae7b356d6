"""What a file's numbers mean: which column has the series, prices or returns, and in what units."""

import re
from typing import Literal, NoReturn

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.columns import (
    OPEN_HIGH_LOW,
    PRICE_ROLES,
    Column,
    Role,
    find_column,
    only_candidate,
    role_of,
    split_words,
    with_role,
)
from ddms_bayes.data.readers.numbers import SENTINELS, is_missing
from ddms_bayes.data.readers.options import list_some, spell_option
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError, DataWarning, warn

type SeriesKind = Literal["prices", "returns", "simple-returns"]
type Units = Literal["percent", "fraction"]

_UNITS_OPTIONS = f"{spell_option('units', 'percent')} or {spell_option('units', 'fraction')}"


# The column


def choose_column(records: Records, roles: tuple[Role, ...]) -> Column:
    """Return the column asked for, else the one with the earliest of the roles, else the only one.

    It is an error if several have an equal claim.
    """
    if records.options.column is not None:
        return find_column(records.columns, records.options.column, "column")

    numeric = named_numeric_columns(records)
    for column in numeric:
        if _is_simulated(records, column):
            return column

    for role in roles:
        claimants = with_role(numeric, role)
        if not claimants:
            continue
        # "Gold price" has no better claim than "Silver".
        if role == "price" and None in map(role_of, split_words(claimants[0].name).split()):
            claimants += records.varying(with_role(numeric, None))
        column = only_candidate(claimants)

        closes = with_role(numeric, "close")
        if role == "adjusted" and closes:
            is_lacking = is_missing(records.cells(column)) & ~is_missing(records.cells(closes[0]))
            if is_lacking.mean() > 0.2:
                warn(
                    f"Column {column} is empty on {is_lacking.sum():,} rows that have a close. To "
                    f"use those, give {spell_option('column', closes[0].title)}.",
                    DataWarning,
                )
        return column

    # An unreadable close is a fault to report, not a reason to take another column.
    if closes := with_role(records.columns, "adjusted", "close"):
        return closes[0]

    unfit_roles: list[Role] = ["volume", "measure"]
    # A file with opens and highs and no usable close is missing its close.
    if len({column.role for column in with_role(records.columns, *OPEN_HIGH_LOW)}) > 1:
        unfit_roles.extend(OPEN_HIGH_LOW)
    if candidates := [column for column in numeric if column.role not in unfit_roles]:
        return only_candidate(records.varying(candidates) or candidates)

    hint = ""
    if with_role(numeric, "measure"):
        hint = "These are measures of variance, which read_measures reads. "
    raise DataError(
        f"found no column of prices or returns among {list_some(records.header)}. "
        f"{hint}To use one of them anyway, name it with column= (--column)."
    )


def _is_simulated(records: Records, column: Column) -> bool:
    """Whether this is the series in a file that the package's own simulation wrote."""
    return column.name == "y" and {"regime", "duration"} <= {each.name for each in records.columns}


def named_numeric_columns(records: Records) -> list[Column]:
    """Return the numeric columns. If they are nameless and their values prove them bars, name them.

    Bars have four prices, and then perhaps an adjusted close and a volume. The rest are left out.
    """
    columns = records.numeric_columns()
    if len(columns) < 4 or any(column.name for column in columns):
        return columns

    lines = records.timeline.lines_oldest_first()[-2000:]
    fields = [records.numbers(column, records.cells(column).loc[lines]) for column in columns[:6]]
    names = _name_prices(pd.DataFrame(dict(enumerate(fields[:4]))).dropna())
    if names is None:
        return columns

    close = fields[names.index("close")]
    for values in fields[4:]:
        # An adjusted close moves as the close does on most days.
        move_of_ratio = (values / close).pct_change().abs().median()
        if move_of_ratio < close.pct_change().abs().median() / 10:
            names.append("adj close")
        elif "volume" not in names:
            names.append("volume")
    records.notes.append(f"no header, so columns taken as {', '.join(names)}")
    return [Column(column.position, name) for column, name in zip(columns, names, strict=False)]


def _name_prices(prices: pd.DataFrame) -> list[str] | None:
    """Name four columns, numbered 0 to 3, as open, high, low and close in their own order."""
    largest = prices.max(axis=1)
    smallest = prices.min(axis=1)
    is_one_instrument = (largest / smallest).median() < 1.5
    # The usual place is tried first. Some rows may be faulty.
    highs = [place for place in (1, 2, 3, 0) if (prices[place] == largest).mean() > 0.9]
    lows = [place for place in (2, 3, 0, 1) if (prices[place] == smallest).mean() > 0.9]
    lows = [place for place in lows if place not in highs[:1]]
    if not (highs and lows and is_one_instrument):
        return None
    names = {highs[0]: "high", lows[0]: "low"}

    # A bar opens near the close before it, which tells the two apart whichever comes first.
    left, right = [place for place in prices.columns if place not in names]
    gap_if_left_opens = (prices[left] - prices[right].shift()).abs().mean()
    gap_if_right_opens = (prices[right] - prices[left].shift()).abs().mean()
    if gap_if_right_opens < gap_if_left_opens / 2:
        names |= {right: "open", left: "close"}
    elif names == {1: "high", 2: "low"} or gap_if_left_opens < gap_if_right_opens / 2:
        names |= {left: "open", right: "close"}
    else:
        return None
    return [names[place] for place in prices.columns]


def returns_to_prefer(
    records: Records, price_column: Column, may_switch: bool
) -> tuple[Column, Units] | None:
    """Return a column of returns, and its units, if it shows that the prices are unadjusted.

    Without ``may_switch`` the user has asked for the prices, and only gets a warning.
    """
    if price_column.role not in ("close", "price"):
        return None
    lines = records.timeline.lines_oldest_first()
    scales: dict[Units, int] = {"fraction": 1, "percent": 100}

    for column in with_role(records.columns, "return"):
        try:
            prices = series_values(records, price_column)[lines]
            returns = series_values(records, column)[lines]
        except DataError:
            continue
        for units, scale in scales.items():
            line = _first_split_line(prices, returns / scale)
            if line is None:
                continue
            cause = f"the prices in column {price_column} part from the returns on line {line}"
            if may_switch:
                records.notes.append(f"{cause}, so the returns are read")
                return column, units
            warn(
                f"{records.name}: {cause}, as at a split. To read the returns, give "
                f"{spell_option('column', column.title)}.",
                DataWarning,
            )
            return None
    return None


def _first_split_line(prices: pd.Series, returns: pd.Series) -> int | None:
    """Return the first line where the prices part from returns, in fractions, that they follow."""
    # CRSP marks a price as the midpoint of two quotes by making it negative.
    ratios = prices.abs() / prices.abs().shift()
    returns = returns.where(returns > -1)

    # The returns may be simple or logarithmic.
    simple_discrepancy = (ratios - 1 - returns).abs()
    log_discrepancy = (np.log(ratios[ratios > 0]) - returns).abs()
    discrepancy = np.minimum(simple_discrepancy, log_discrepancy)

    # Ordinary dividends are smaller than 8%.
    is_split = (discrepancy > 0.08) | (prices < 0)
    if not is_split.any():
        return None
    follows_returns = discrepancy.median() < (ratios - 1).abs().median() / 4
    return is_split.idxmax() if follows_returns else None


def series_values(records: Records, column: Column) -> pd.Series:
    """Return a column's numbers, by line."""
    cells = records.cells(column)
    if column.role == "return":
        # The code for a missing return in CRSP, "C", or in Stata and SAS, ".a".
        cells = cells.mask(matches(cells, r"[A-Z]|\.[a-zA-Z]"), "")
    return records.numbers(column, cells)


def check_prices(records: Records, column: Column, prices: pd.Series, advice: str = "") -> None:
    """Refuse a price of zero or less. ``advice`` ends the message."""
    lines = prices.index[prices <= 0]
    if not lines.empty:
        raise DataError(
            f"line {lines[0]}: the price {records.cells(column)[lines[0]]!r} in column {column} is "
            "zero or negative, and prices must be positive. Leave the cell empty to skip the "
            f"row.{advice}"
        )


# Prices or returns


def guess_kind(records: Records, column: Column, values: pd.Series) -> SeriesKind:
    """Tell prices from returns by the column's name and, failing that, by its values.

    ``values`` are indexed by line. If they leave a doubt, the user is asked to say.
    """
    if _is_simulated(records, column):
        return "returns"
    values = values.mask(values.isin(SENTINELS))
    series = values.loc[records.timeline.lines_oldest_first()].dropna().to_numpy()
    share_negative = np.mean(series < 0)

    def refuse(doubt: str) -> NoReturn:
        # Two instruments' rows, interleaved, look like neither. Sorting them names that fault.
        records.in_order(values)
        options = f"{spell_option('kind', 'prices')} or {spell_option('kind', 'returns')}"
        raise DataError(f"column {column} {doubt}. Say what it holds with {options}.")

    # By the name.
    if column.role == "return" or has_percent_signs(records, column):
        # Gross returns, such as 1.01, all lie near 1. So may a few values by accident.
        are_gross = len(series) >= 5 and np.abs(series - 1).max() < 0.15
        # Negative values speak for the name, so then it takes more to doubt it.
        if are_gross or _von_neumann_ratio(series) < (0.1 if share_negative else 0.3):
            refuse("is marked as returns, but looks like a level, a running total or a ratio")
        return "returns"
    if column.role in ("measure", "volume"):
        refuse("is named for neither prices nor returns")
    if share_negative == 0 and re.match(r"(log|ln)\b", split_words(column.name)):
        refuse("seems to hold logarithms of prices, which must first be turned into prices")
    if column.role in PRICE_ROLES or column.role in OPEN_HIGH_LOW:
        return "prices"

    # By the values. Returns are negative about half the time. One negative value among large
    # numbers is more likely a faulty price.
    has_one_faulty_price = (series < 0).sum() == 1 and np.abs(series).max() >= 20
    if share_negative >= 0.1 and not has_one_faulty_price:
        if _von_neumann_ratio(series) < 0.2:
            refuse("wanders like prices but has negative values")
        return "returns"
    # A price's level is several times its usual step.
    steps = np.abs(np.diff(series))
    steps_too_far = len(steps) > 0 and np.median(steps) > np.median(np.abs(series)) / 3
    if steps_too_far or _von_neumann_ratio(series) > 1.2:
        refuse("jumps about like returns but is seldom or never negative")
    return "prices"


def _von_neumann_ratio(series: np.ndarray) -> float:
    """Return von Neumann's ratio of the ranks r: mean((r[t] - r[t-1])²) / var(r).

    It is near 2 for returns, and near 0 for a level that wanders. A constant series, or one too
    short to judge by, gives NaN, which is neither above nor below any limit. See Bartels (1982),
    "The rank version of von Neumann's ratio test for randomness".
    """
    ranks = pd.Series(series).rank().to_numpy()
    if len(series) < 30 or ranks.var() == 0:
        return np.nan
    return np.mean(np.diff(ranks) ** 2) / ranks.var()


# Percent or fractions


def has_percent_signs(records: Records, column: Column) -> bool:
    """Whether any value of the column is written with a "%"."""
    return bool(records.cells(column).str.contains("%", regex=False).any())


def stated_units(records: Records, column: Column) -> Units | None:
    """Return the units that a column's percent signs or its name tell, whatever its values are."""
    if _is_simulated(records, column) or has_percent_signs(records, column):
        return "percent"
    title = split_words(column.title)
    if re.search(r"\b(fractions?|decimals?)\b", title):
        return "fraction"
    # pandas' pct_change gives fractions, whatever its name says.
    if re.search(r"%|\b(pct|perc|percent|percentage)\b", title) and "pct change" not in title:
        return "percent"
    return None


def guess_units(records: Records, column: Column, returns: pd.Series) -> Units:
    """Tell percent from fractions by percent signs, by the column's name and then by size."""
    if _is_simulated(records, column) or has_percent_signs(records, column):
        return "percent"
    named_units = stated_units(records, column)
    if named_units == "fraction":
        return "fraction"
    if re.search(r"\b(bps?|basis points)\b", split_words(column.title)):
        raise DataError(
            f"column {column} is in basis points. Divide it by 100, or give {_UNITS_OPTIONS}."
        )

    # Clipped, so that the squares cannot overflow.
    size = float(np.sqrt((returns.clip(-1e6, 1e6) ** 2).mean()))
    if named_units is None:
        what = f"the returns in column {column}, typically {size:.2g} in size,"
        return units_by_size(records, size, what)

    smallest_doubtful, _ = _doubtful_sizes(records)
    if 0 < size < smallest_doubtful / 2:
        warn(
            f"Column {column} is named for percent, but its values are as small as fractions "
            f"(typically {size:.2g}). Say which they are with {_UNITS_OPTIONS}.",
            DataWarning,
        )
    return "percent"


def units_by_size(records: Records, size: float, what: str) -> Units:
    """Tell percent from fractions by the root mean square of returns.

    If that is unclear, it is an error, whose message begins with ``what``.
    """
    smallest, largest = _doubtful_sizes(records)
    if smallest <= size <= largest:
        raise DataError(f"{what} could be in percent or in fractions. Give {_UNITS_OPTIONS}.")
    return "fraction" if size < smallest else "percent"


def _doubtful_sizes(records: Records) -> tuple[float, float]:
    """Return the root mean squares below which returns are fractions, and above which percent.

    A calm daily series in percent has about 0.3, and a wild one in fractions about 0.06. The range
    grows with the period. Rows without dates are taken to be daily.
    """
    if records.intraday:
        return 0.005, 0.02
    times = records.timeline.keys
    days_apart = 1.0
    if records.dated and times.nunique() > 1:
        days_apart = times.drop_duplicates().sort_values().diff().median() / pd.Timedelta(days=1)
    if days_apart < 20:  # Daily to fortnightly
        return 0.08, 0.2
    if days_apart < 300:  # Monthly to half-yearly
        return 0.15, 0.4
    return 0.5, 1.5
