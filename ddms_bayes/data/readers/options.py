"""The options that every reader takes, each overriding one guess."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, TypedDict
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ddms_bayes.data.origin import FileLayout
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_choice

type DecimalMark = Literal[".", ","]


class LayoutOptions(TypedDict, total=False):
    """The keywords that say how a file is laid out, whichever column is read."""

    date_column: str | int | None
    dayfirst: bool | None
    timezone: str | None
    decimal: DecimalMark | None
    delimiter: str | None
    encoding: str | None
    sheet: str | int | None
    ticker: str | None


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
        """Pick the options out of a public reader's arguments, which it passes as ``locals()``.

        Every reader lists these keywords in its signature, under the names of the fields here.
        """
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
            _check_timezone(self.timezone)


def _check_timezone(timezone: str) -> None:
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise SpecError(
            f"{timezone!r} is not a time zone. Give a name such as "
            f"{spell_option('timezone', 'America/New_York')}."
        ) from None
