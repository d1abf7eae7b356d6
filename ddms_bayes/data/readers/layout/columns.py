"""Choose among a table's columns, by the user's word or by their names and content."""

import re
from collections.abc import Iterable

from ddms_bayes.data.readers.cells.names import words
from ddms_bayes.data.readers.layout.table import Column
from ddms_bayes.data.readers.options import spell
from ddms_bayes.data.spelling.patterns import fold
from ddms_bayes.data.spelling.stamps import MONTH
from ddms_bayes.errors import DataError


def listing(items: Iterable[object]) -> str:
    """List the first few items for a message."""
    texts = [repr(item) if isinstance(item, str) else str(item) for item in items]
    return ", ".join(texts[:12]) + (f" and {len(texts) - 12:,} more" if len(texts) > 12 else "")


def find_column(columns: list[Column], wanted: str | int, option: str | None) -> Column:
    """Return the column with this name, in any letter case, or else this number from 1.

    ``option`` is the reader's option that named it, if any did.
    """
    found: list[Column] = []
    if isinstance(wanted, str):
        found = (
            [c for c in columns if wanted in (c.name, c.title)]
            or [c for c in columns if words(wanted) in (words(c.name), words(c.title)) and c.title]
            or [c for c in columns if fold(wanted) in map(fold, c.labels)]
        )
    if not found and str(wanted).isdecimal():
        found = [c for c in columns if c.position + 1 == int(wanted)]
    if not found:
        advice = f"Give {option}= (--{option.replace('_', '-')})" if option else "Name"
        raise DataError(
            f"there is no column {wanted!r}. {advice} one of {listing(columns)}, or a column's "
            "number, counting from 1."
        )
    if len(found) > 1 and not option:
        raise DataError(f"{wanted!r} could be any of {listing(found)}. Give the column's number.")
    return only(found, option or "column")


def only(candidates: list[Column], option: str = "column") -> Column:
    """Return the one candidate, or say how to choose among several."""
    first = candidates[0]
    if len(candidates) == 1:
        return first
    if sum(bool(re.fullmatch(MONTH, column.name)) for column in candidates) >= 12:
        raise DataError(
            f"the dates run across the columns ({first} to {candidates[11]}). Reshape the table, "
            "so that each month has a row."
        )
    distinct = len({column.title for column in candidates}) == len(candidates)
    advice = spell(option, first.title if distinct and first.title else first.position + 1)
    own = [label for label in first.labels if label not in candidates[1].labels]
    if own and first.name == candidates[1].name:
        advice = f"{spell('ticker', own[0])} or {advice}"
    raise DataError(
        f"several columns could be the one to read: {listing(candidates)}. "
        f"Choose one, as in {advice}."
    )
