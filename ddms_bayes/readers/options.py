"""The options that every reader takes, each overriding one guess."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ddms_bayes.errors import DataError


@dataclass(frozen=True)
class Options:
    """What the user has said about a file. ``None`` leaves a choice to the reader."""

    date_column: str | int | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    ticker: str | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (".", ","))
        check_choice("dayfirst", self.dayfirst, (True, False))
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
                raise DataError(
                    f"{self.timezone!r} is not a time zone. Give a name such as "
                    f"{spell('timezone', 'America/New_York')}."
                ) from None


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse a value that is neither ``None`` nor one of the choices."""
    if value is not None and value not in choices:
        raise DataError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def spell(name: str, value: str | int) -> str:
    """Write an option as it is typed in Python and on the command line."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, int):
        return f"{name}={value} ({flag} {value})"
    bare = value.replace("-", "").replace("/", "").replace("_", "").isalnum()
    return f'{name}="{value}" ({flag} {value if bare else repr(value)})'
