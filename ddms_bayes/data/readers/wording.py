"""Pieces of the readers' messages."""

from collections.abc import Iterable

# A damaged file can have a cell of any length, so a message quotes only its start.
_MAX_QUOTED_LENGTH = 60
# A wide file has thousands of columns. This many show what their names are like.
_MAX_LISTED = 12


def quote(text: str) -> str:
    """Quote the start of some text from a file."""
    return repr(text[:_MAX_QUOTED_LENGTH])


def list_some(items: Iterable[object]) -> str:
    """List the first few items, and count the rest."""
    texts = [repr(item) if isinstance(item, str) else str(item) for item in items]
    listed = ", ".join(texts[:_MAX_LISTED])
    if len(texts) > _MAX_LISTED:
        return f"{listed} and {len(texts) - _MAX_LISTED:,} more"
    return listed


def flag_of(option: str) -> str:
    """Return an option's flag on the command line."""
    return "--" + option.replace("_", "-")


def spell_option(option: str, value: str | int) -> str:
    """Write an option as it is typed in Python and on the command line: sheet=2 (--sheet 2)."""
    flag = flag_of(option)
    if isinstance(value, int):
        return f"{option}={value} ({flag} {value})"
    is_safe_in_shell = value.replace("-", "").replace("/", "").replace("_", "").isalnum()
    argument = value if is_safe_in_shell else repr(value)
    return f'{option}="{value}" ({flag} {argument})'
