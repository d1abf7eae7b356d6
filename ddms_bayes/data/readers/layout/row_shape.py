"""What a table's rows of data look like, and so which rows are data."""

from dataclasses import dataclass

import pandas as pd

from ddms_bayes.data.readers.cells.names import role
from ddms_bayes.data.readers.cells.numbers import MISSING, NUMBER_LIKE
from ddms_bayes.data.readers.options import spell
from ddms_bayes.data.spelling.numbered import YEAR
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError

_SAMPLE = 600


def match_all(rows: pd.DataFrame, pattern: str) -> pd.DataFrame:
    """Mark the cells that match a pattern from end to end."""
    # One call for all the cells: compiling the pattern costs more than running it on a sample.
    found = matches(pd.Series(rows.to_numpy().ravel(), dtype="str"), pattern)
    return pd.DataFrame(found.to_numpy().reshape(rows.shape), rows.index, rows.columns)


@dataclass
class Shape:
    """Which columns of a typical row hold dates, and which hold numbers."""

    dates: list[int]
    numbers: list[int]

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Shape":
        """Find the shape from a sample of the rows."""
        sample = rows.iloc[:: max(1, len(rows) // _SAMPLE)]
        dates, numbers = match_all(sample, DATE_LIKE), match_all(sample, NUMBER_LIKE)
        valued = (dates | numbers).any(axis=1)
        filled = ~match_all(sample, MISSING)[valued]
        texts = (filled & ~numbers[valued]).sum().clip(lower=1)
        dated = rows.columns[dates.sum() > filled.sum() / 2].tolist()
        if dates.sum().max() <= valued.sum() / 2:
            dated = []
        numeric = [j for j in rows.columns[numbers.sum() >= texts] if j not in dated]
        if not numeric:
            raise DataError(_why_no_numbers(rows, dated))
        return cls(dated, numeric)

    @property
    def key(self) -> int:
        """The column that a row of data begins with."""
        return (self.dates or self.numbers)[0]

    def has_number(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows with a number where data have one."""
        return match_all(rows[self.numbers], NUMBER_LIKE).any(axis=1)

    def has_decimals(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows with a number that is not whole, as headings seldom have."""
        return match_all(rows[self.numbers], r"-?\d*[.,]\d+").any(axis=1)

    def is_keyed(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows that begin as a row of data does."""
        if self.dates:
            # Series set side by side have their own dates, and may differ in length.
            found = {j: matches(rows[j], DATE_LIKE) for j in self.dates}
            keyed = pd.DataFrame(found).any(axis=1)
            # Yearly rows among others are data too, and must not pass for headings.
            years = rows[~keyed & matches(rows[self.key], YEAR)]
            keyed.loc[years.index] = self.has_decimals(years)
            return keyed
        key = rows[self.numbers[0]]
        keyed = matches(key, NUMBER_LIKE)
        # A row may start with a missing value, but so may a header: ",0,1" or "-,%".
        others = rows[~keyed & matches(key, MISSING)]
        marked = (others[key.name] != "") & match_all(others[self.numbers], MISSING).all(axis=1)
        keyed.loc[others.index] = marked | self.has_decimals(others)
        return keyed

    def first_row(self, rows: pd.DataFrame, marks: pd.Series) -> int:
        """Return the position of the first row of data, given those that are keyed."""
        keyed = marks.to_numpy()
        head = rows.iloc[: int(keyed.argmax()) + _SAMPLE]
        full = keyed[: len(head)] & self.has_number(head).to_numpy()
        start = int(full.argmax() if full.any() else keyed.argmax())
        # A title can look like data ("2020-01-02,250"); a row of known names under it tells.
        for i in range(start + 1, min(start + 6, len(head) - 1)):
            if not keyed[i] and count_roles(head.iloc[i]) > max(map(count_roles, head.values[:i])):
                return i + 1 + self.first_row(rows.iloc[i + 1 :], marks.iloc[i + 1 :])
        while start and keyed[start - 1]:
            start -= 1
        # pandas names an unnamed Series "0".
        if start == 0 and rows.shape[1] == 1 and rows.iloc[0, 0] == "0" and len(rows) > 1:
            return int(head.iloc[1:, 0].str.contains(r"[.,]").all())
        return start

    def last_row(self, rows: pd.DataFrame, keyed: pd.Series) -> int:
        """Return the position of the last row of data, whole or damaged."""
        last = len(rows) - 1 - int(keyed.to_numpy()[::-1].argmax())
        if (tail := rows.iloc[last + 1 :]).empty:
            return last
        # A row that starts with a digit and has numbers is damaged data, not a footer.
        key = tail[self.key]
        damaged = key.str.match(r"[-+]?\d") & (self.has_number(tail) | ~key.str.contains(" "))
        return rows.index.get_loc(tail.index[damaged][-1]) if damaged.any() else last


def count_roles(names: pd.Series, but: frozenset[str] = frozenset()) -> int:
    """Count the different roles that these names have."""
    return len({role(name) for name in names if len(name.split()) <= 4} - {None} - but)


def _why_no_numbers(rows: pd.DataFrame, dated: list[int]) -> str:
    if rows.empty:
        return "found no rows of data."
    seen = f"Line {rows.index[-1]} has {', '.join(rows.iloc[-1]).strip(', ')[:60]!r}."
    cells = rows.drop(columns=dated).tail(_SAMPLE)
    if match_all(cells, r".*\d[^\w.+-].*\d.*").any(axis=1).mean() > 0.5:
        return (
            f"found no column of numbers. {seen} If the columns are not being told apart, give "
            f"the delimiter, as in {spell('delimiter', ';')}."
        )
    if dated:
        return f"found dates, but no column of numbers beside them. {seen}"
    if len(rows) == 1:
        return f"found only a header: no rows of data, and no column of numbers. {seen}"
    return f"found no rows of data: there is no column of numbers. {seen}"
