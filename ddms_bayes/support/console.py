"""Text that can be printed where the output's encoding lacks Greek letters, as cp1252 does."""

import sys
import unicodedata

_SPELLINGS = {
    # Unicode's own name for these two is "lamda".
    "λ": "lambda",
    "Λ": "Lambda",
    "−": "-",
    "–": "-",
    "×": "x",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "±": "+/-",
    "∞": "inf",
    "²": "^2",
    "½": "1/2",
    "→": "->",
}


def for_console(text: str) -> str:
    """Return text with whatever standard output cannot encode spelt out, such as "lambda"."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if _can_encode(text, encoding):
        return text
    return "".join(
        character if _can_encode(character, encoding) else _in_ascii(character)
        for character in text
    )


def _can_encode(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _in_ascii(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]

    words = unicodedata.name(character, "").split()
    match words:
        case ["GREEK", "SMALL", "LETTER", letter]:
            return letter.lower()
        case ["GREEK", "CAPITAL", "LETTER", letter]:
            return letter.title()

    # This takes the accent off a letter, and puts a subscript on the line.
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()
