"""Which column holds the series, and its values."""

import pandas as pd

from ddms_bayes.data.readers.cells.names import OPEN_HIGH_LOW, Role, role_of, split_words
from ddms_bayes.data.readers.cells.numbers import is_missing
from ddms_bayes.data.readers.content.bars import named_numeric_columns
from ddms_bayes.data.readers.layout.columns import Column, find_column, only_candidate, with_role
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import list_some, spell_option
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError, DataWarning, warn

# The code for a missing return in CRSP, "C", or in Stata and SAS, ".a".
_LETTER_CODE = r"[A-Z]|\.[a-zA-Z]"
# An adjusted close may lack this share of the rows without a warning. A tuning choice.
_MAX_SHARE_UNADJUSTED = 0.2


def choose_column(records: Records, roles: tuple[Role, ...]) -> Column:
    """Return the column asked for, else the one with the earliest of the roles, else the only one.

    It is an error if several have an equal claim.
    """
    if records.options.column is not None:
        return find_column(records.columns, records.options.column, "column")

    numeric = named_numeric_columns(records)
    for column in numeric:
        if is_simulated(records, column):
            return column

    for role in roles:
        claimants = with_role(numeric, role)
        if not claimants:
            continue
        # "Gold price" has no better claim than "Silver".
        if role == "price" and _has_unknown_word(claimants[0].name):
            claimants += _varying(records, with_role(numeric, None))
        column = only_candidate(claimants)
        _warn_if_adjusted_is_patchy(records, column, numeric)
        return column

    return _choose_without_role(records, numeric)


def _choose_without_role(records: Records, numeric: list[Column]) -> Column:
    # An unreadable close is a fault to report, not a reason to take another column.
    closes = with_role(records.columns, "adjusted", "close")
    if closes:
        return closes[0]

    unfit_roles: list[Role] = ["volume", "measure"]
    # A file with opens and highs and no usable close is missing its close.
    bar_roles = {column.role for column in with_role(records.columns, *OPEN_HIGH_LOW)}
    if len(bar_roles) > 1:
        unfit_roles.extend(OPEN_HIGH_LOW)
    candidates = [column for column in numeric if column.role not in unfit_roles]
    if candidates:
        return only_candidate(_varying(records, candidates) or candidates)

    hint = ""
    if with_role(numeric, "measure"):
        hint = "These are measures of variance, which read_measures reads. "
    raise DataError(
        f"found no column of prices or returns among {list_some(records.table.columns)}. "
        f"{hint}To use one of them anyway, name it with column= (--column)."
    )


def _has_unknown_word(name: str) -> bool:
    return any(role_of(word) is None for word in split_words(name).split())


def _varying(records: Records, columns: list[Column]) -> list[Column]:
    """Leave out codes and multipliers, which are the same on every row."""
    return [column for column in columns if records.cells(column).nunique() > 1]


def _warn_if_adjusted_is_patchy(records: Records, column: Column, numeric: list[Column]) -> None:
    closes = with_role(numeric, "close")
    if column.role != "adjusted" or not closes:
        return
    has_close_only = is_missing(records.cells(column)) & ~is_missing(records.cells(closes[0]))
    if has_close_only.mean() > _MAX_SHARE_UNADJUSTED:
        warn(
            f"Column {column} is empty on {has_close_only.sum():,} rows that have a close. To use "
            f"those, give {spell_option('column', closes[0].title)}.",
            DataWarning,
        )


def is_simulated(records: Records, column: Column) -> bool:
    """Whether this is the series in a file that the package's own simulation wrote."""
    if column.name != "y":
        return False
    return {"regime", "duration"} <= {other.name for other in records.columns}


def has_percent_signs(records: Records, column: Column) -> bool:
    """Whether any value of the column is written with a "%"."""
    return bool(records.cells(column).str.contains("%", regex=False).any())


def series_values(records: Records, column: Column) -> pd.Series:
    """Return a column's numbers, by line. Among returns, a lone letter is a missing one."""
    cells = records.cells(column)
    if column.role == "return":
        cells = cells.mask(matches(cells, _LETTER_CODE), "")
    return records.numbers(column, cells)


def check_prices(records: Records, column: Column, prices: pd.Series, advice: str = "") -> None:
    """Refuse a price of zero or less. ``advice`` ends the message."""
    impossible = prices[prices <= 0]
    if impossible.empty:
        return
    line = impossible.index[0]
    raise DataError(
        f"line {line}: the price {records.cells(column)[line]!r} in column {column} is zero or "
        f"negative, and prices must be positive. Leave the cell empty to skip the row.{advice}"
    )
