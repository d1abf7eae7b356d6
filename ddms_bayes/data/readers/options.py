"""The options that every reader takes, each overriding one guess."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import check_choice


@dataclass(frozen=True)
class Options:
    """What the user has said about a file. ``None`` leaves a choice to the reader."""

    column: str | int | None = None
    date_column: str | int | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    ticker: str | None = None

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
                    f"{spell('timezone', 'America/New_York')}."
                ) from None


def spell(name: str, value: str | int) -> str:
    """Write an option as it is typed in Python and on the command line."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, int):
        return f"{name}={value} ({flag} {value})"
    bare = value.replace("-", "").replace("/", "").replace("_", "").isalnum()
    return f'{name}="{value}" ({flag} {value if bare else repr(value)})'
