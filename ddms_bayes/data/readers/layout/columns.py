"""A table's columns, and finding the one that the user names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ddms_bayes.data.readers.cells.names import Role, role_of, split_words
from ddms_bayes.data.readers.wording import flag_of, list_some, quote, spell_option
from ddms_bayes.data.spelling.patterns import fold
from ddms_bayes.data.spelling.stamps import MONTH_NAME
from ddms_bayes.errors import DataError


@dataclass(frozen=True)
class Column:
    """A column's place from 0, its name, and its labels in the other header rows."""

    position: int
    name: str
    labels: tuple[str, ...] = ()

    @property
    def number(self) -> int:
        """Its place as users count it, from 1."""
        return self.position + 1

    @property
    def role(self) -> Role | None:
        """What the name says that the column holds."""
        return role_of(self.name)

    @property
    def title(self) -> str:
        """The text of all its header rows."""
        return " ".join((self.name, *self.labels)).strip()

    def __str__(self) -> str:
        return quote(self.title) if self.title else str(self.number)


def with_role(columns: Iterable[Column], *roles: Role | None) -> list[Column]:
    """Return the columns that have any of these roles."""
    return [column for column in columns if column.role in roles]


def excluding(columns: Iterable[Column], unwanted: list[Column]) -> list[Column]:
    """Return the columns that are not among the unwanted."""
    return [column for column in columns if column not in unwanted]


def find_column(columns: list[Column], wanted: str | int, option: str | None) -> Column:
    """Return the column with this name, in any letter case, or else this number from 1.

    ``option`` is the reader's option that named it, if any did.
    """
    candidates = _with_name(columns, wanted) if isinstance(wanted, str) else []
    if not candidates and str(wanted).isdecimal():
        candidates = [column for column in columns if column.number == int(wanted)]

    if not candidates:
        advice = f"Give {option}= ({flag_of(option)})" if option else "Name"
        raise DataError(
            f"there is no column {wanted!r}. {advice} one of {list_some(columns)}, or a column's "
            "number, counting from 1."
        )
    if option:
        return only_candidate(candidates, option)
    if len(candidates) > 1:
        raise DataError(
            f"{wanted!r} could be any of {list_some(candidates)}. Give the column's number."
        )
    return candidates[0]


def _with_name(columns: list[Column], name: str) -> list[Column]:
    """Return the columns with exactly this name, else with its words, else with it as a label."""
    exact = [column for column in columns if name in (column.name, column.title)]
    if exact:
        return exact

    words = split_words(name)
    same_words = [
        column
        for column in columns
        if column.title and words in (split_words(column.name), split_words(column.title))
    ]
    if same_words:
        return same_words

    return [column for column in columns if fold(name) in map(fold, column.labels)]


def only_candidate(candidates: list[Column], option: str = "column") -> Column:
    """Return the one candidate, or say how to choose among several with this option."""
    if len(candidates) == 1:
        return candidates[0]

    months = [column for column in candidates if re.fullmatch(MONTH_NAME, column.name)]
    if len(months) >= 12:
        raise DataError(
            f"the dates run across the columns ({candidates[0]} to {candidates[11]}). Reshape the "
            "table, so that each month has a row."
        )
    raise DataError(
        f"several columns could be the one to read: {list_some(candidates)}. "
        f"Choose one, as in {_how_to_choose_first(candidates, option)}."
    )


def _how_to_choose_first(candidates: list[Column], option: str) -> str:
    first, second = candidates[:2]
    titles_differ = len({column.title for column in candidates}) == len(candidates)
    if titles_differ and first.title:
        advice = spell_option(option, first.title)
    else:
        advice = spell_option(option, first.number)

    # Columns of one name are often told apart by a ticker in another header row.
    tickers = [label for label in first.labels if label not in second.labels]
    if tickers and first.name == second.name:
        return f"{spell_option('ticker', tickers[0])} or {advice}"
    return advice
