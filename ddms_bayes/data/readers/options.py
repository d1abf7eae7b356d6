"""The options that every reader takes, and how messages write them and quote from a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ddms_bayes.data.origin import FileLayout
from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_choice

type DecimalMark = Literal[".", ","]


@dataclass(frozen=True, kw_only=True)
class ReaderOptions:
    """What the user has said about a file. ``None`` leaves a choice to the reader.

    `read_returns` describes each option. ``usual`` is no option, but the layout of an earlier file
    of the same series. It settles what this one leaves open.
    """

    column: str | int | None = None
    date_column: str | int | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: DecimalMark | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    ticker: str | None = None
    usual: FileLayout | None = None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options out of a public reader's arguments, which it passes as ``locals()``."""
        names = {field.name for field in fields(cls)}
        return cls(**{name: value for name, value in arguments.items() if name in names})

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.dayfirst not in (None, True, False):
            raise SpecError(f"dayfirst must be True or False; got {self.dayfirst!r}.")
        if not isinstance(self.encoding, str | None):
            raise SpecError(f"encoding must be a name such as 'cp1252'; got {self.encoding!r}.")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
                raise SpecError(
                    f"{self.timezone!r} is not a time zone. Give a name such as "
                    f"{spell_option('timezone', 'America/New_York')}."
                ) from None


def spell_option(option: str, value: str | int | None = None) -> str:
    """Write an option as it is typed in Python and on the command line: sheet=2 (--sheet 2)."""
    flag = "--" + option.replace("_", "-")
    if value is None:
        return f"{option}= ({flag})"
    if isinstance(value, int):
        return f"{option}={value} ({flag} {value})"
    is_safe_in_shell = value.replace("-", "").replace("/", "").replace("_", "").isalnum()
    argument = value if is_safe_in_shell else repr(value)
    return f'{option}="{value}" ({flag} {argument})'


def quote(text: str) -> str:
    """Quote the start of a cell, which in a damaged file can have any length."""
    return repr(text[:60])


def list_some(items: Iterable[object], at_most: int = 12) -> str:
    """List the first few items, and count the rest."""
    texts = [repr(item) if isinstance(item, str) else str(item) for item in items]
    listed = ", ".join(texts[:at_most])
    if len(texts) > at_most:
        return f"{listed} and {len(texts) - at_most:,} more"
    return listed
