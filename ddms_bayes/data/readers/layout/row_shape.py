"""What a table's rows of data look like, and so which rows are data.

A row's key is its date or, in a table without dates, its first number. A row is keyed if it has
one, as rows of data do and titles, headers and footers do not.
"""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from ddms_bayes.data.readers.cells.names import count_roles
from ddms_bayes.data.readers.cells.numbers import MISSING, NUMBER_LIKE
from ddms_bayes.data.readers.wording import quote, spell_option
from ddms_bayes.data.spelling.numbered import YEAR
from ddms_bayes.data.spelling.patterns import matches, matches_in_rows
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError

# "-1.5" or ",25".
_DECIMAL_NUMBER = r"-?\d*[.,]\d+"
# The mark in "1.5" or "1,5".
_DECIMAL_MARK = r"[.,]"
# How "2021-03-0x" or "-1.5?" begins.
_LEADING_DIGIT = r"[-+]?\d"
# Two values in one cell, which a delimiter should have parted: "2021-03-08~1012.25".
_UNSPLIT_VALUES = r".*\d[^\w.+-].*\d.*"

# About this many rows stand for a long table. A tuning choice, which keeps guesses cheap.
_SAMPLE_ROWS = 600
# How far below a title that looks like data the header is looked for. A tuning choice.
_MAX_ROWS_TO_HEADER = 5


@dataclass
class RowShape:
    """The positions at which a typical row has dates, and those at which it has numbers."""

    dates: list[int]
    numbers: list[int]

    @classmethod
    def of(cls, rows: pd.DataFrame, may_be_blank: bool = False) -> Self:
        """Find the shape from an evenly spaced sample of the rows.

        ``may_be_blank`` lets every value be missing, as in a holiday's file.
        """
        stride = max(1, len(rows) // _SAMPLE_ROWS)
        sample = rows.iloc[::stride]
        is_date = matches_in_rows(sample, DATE_LIKE)
        is_number = matches_in_rows(sample, NUMBER_LIKE)

        # Rows of words alone say nothing about the data.
        has_value = (is_date | is_number).any(axis=1)
        is_filled = ~matches_in_rows(sample, MISSING)[has_value]

        dates = []
        n_dates = is_date.sum()
        if n_dates.max() > has_value.sum() / 2:
            dates = rows.columns[n_dates > is_filled.sum() / 2].tolist()

        n_numbers = is_number.sum()
        n_others = (is_filled & ~is_number[has_value]).sum()
        is_numeric = (n_numbers > 0) & (n_numbers >= n_others)
        numbers = [position for position in rows.columns[is_numeric] if position not in dates]
        if may_be_blank and dates and not is_filled.drop(columns=dates).any(axis=None):
            numbers = rows.columns.drop(dates).tolist()
        if not numbers:
            raise DataError(_why_no_numbers(rows, dates))
        return cls(dates, numbers)

    @property
    def key(self) -> int:
        """The position of a row's key."""
        return self.dates[0] if self.dates else self.numbers[0]

    def has_number(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows with a number where data have one."""
        return matches_in_rows(rows[self.numbers], NUMBER_LIKE).any(axis=1)

    def has_decimals(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows with a number that is not whole, as headings seldom have."""
        return matches_in_rows(rows[self.numbers], _DECIMAL_NUMBER).any(axis=1)

    def is_keyed(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows that begin as a row of data does."""
        return self._has_date(rows) if self.dates else self._starts_with_value(rows)

    def _has_date(self, rows: pd.DataFrame) -> pd.Series:
        # Series set side by side have their own dates, and may differ in length.
        is_date = {position: matches(rows[position], DATE_LIKE) for position in self.dates}
        is_keyed = pd.DataFrame(is_date).any(axis=1)

        # Yearly rows among others are data too, and must not pass for headings.
        yearly = rows[~is_keyed & matches(rows[self.key], YEAR)]
        is_keyed.loc[yearly.index] = self.has_decimals(yearly)
        return is_keyed

    def _starts_with_value(self, rows: pd.DataFrame) -> pd.Series:
        keys = rows[self.key]
        is_keyed = matches(keys, NUMBER_LIKE)

        # A row may start with a missing value, but so may a header: ",0,1" or "-,%".
        doubtful = rows[~is_keyed & matches(keys, MISSING)]
        has_marker = doubtful[self.key] != ""
        is_all_missing = matches_in_rows(doubtful[self.numbers], MISSING).all(axis=1)
        is_keyed.loc[doubtful.index] = (has_marker & is_all_missing) | self.has_decimals(doubtful)
        return is_keyed

    def first_row(self, rows: pd.DataFrame, is_keyed: pd.Series) -> int:
        """Return the position of the first row of data."""
        keyed = is_keyed.to_numpy()
        first_keyed = int(keyed.argmax())
        head = rows.iloc[: first_keyed + _SAMPLE_ROWS]
        is_complete = keyed[: len(head)] & self.has_number(head).to_numpy()
        start = int(is_complete.argmax()) if is_complete.any() else first_keyed

        # A title can look like data ("2020-01-02,250"); a row of known names under it tells.
        search_stop = min(start + 1 + _MAX_ROWS_TO_HEADER, len(head) - 1)
        for row in range(start + 1, search_stop):
            if not keyed[row] and _names_most_roles_so_far(head, row):
                below = row + 1
                return below + self.first_row(rows.iloc[below:], is_keyed.iloc[below:])

        # The data may begin with rows whose values are missing.
        while start > 0 and keyed[start - 1]:
            start -= 1
        if start == 0 and _is_unnamed_pandas_series(head):
            return 1
        return start

    def last_row(self, rows: pd.DataFrame, is_keyed: pd.Series) -> int:
        """Return the position of the last row of data, whole or damaged."""
        n_trailing = int(is_keyed.to_numpy()[::-1].argmax())
        last_keyed = len(rows) - 1 - n_trailing
        if n_trailing == 0:
            return last_keyed

        # A row that starts with a digit and has numbers is damaged data, not a footer.
        tail = rows.iloc[last_keyed + 1 :]
        keys = tail[self.key]
        is_one_word = ~keys.str.contains(" ")
        is_damaged = keys.str.match(_LEADING_DIGIT) & (self.has_number(tail) | is_one_word)
        if is_damaged.any():
            return rows.index.get_loc(tail.index[is_damaged][-1])
        return last_keyed


def _names_most_roles_so_far(rows: pd.DataFrame, row: int) -> bool:
    """Whether the row at this position names more roles than any row above it."""
    most_above = max(count_roles(cells) for cells in rows.to_numpy()[:row])
    return count_roles(rows.iloc[row]) > most_above


def _is_unnamed_pandas_series(rows: pd.DataFrame) -> bool:
    """Whether the rows are one column of decimals under "0", which pandas writes for no name."""
    if rows.shape[1] != 1 or len(rows) < 2 or rows.iloc[0, 0] != "0":
        return False
    return bool(rows.iloc[1:, 0].str.contains(_DECIMAL_MARK).all())


def _why_no_numbers(rows: pd.DataFrame, dates: list[int]) -> str:
    if rows.empty:
        return "found no rows of data."
    last_row = ", ".join(rows.iloc[-1]).strip(", ")
    example = f"Line {rows.index[-1]} has {quote(last_row)}."

    sample = rows.drop(columns=dates).tail(_SAMPLE_ROWS)
    if matches_in_rows(sample, _UNSPLIT_VALUES).any(axis=1).mean() > 0.5:
        return (
            f"found no column of numbers. {example} If the columns are not being told apart, give "
            f"the delimiter, as in {spell_option('delimiter', ';')}."
        )
    if dates:
        return f"found dates, but no column of numbers beside them. {example}"
    if len(rows) == 1:
        return f"found only a header: no rows of data, and no column of numbers. {example}"
    return f"found no rows of data: there is no column of numbers. {example}"
