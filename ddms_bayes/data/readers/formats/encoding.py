"""From the bytes of a text file to its text."""

import codecs

from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import DataError, SpecError

# The note that is left when the encoding is only a guess.
GUESSED_ENCODING = "not UTF-8, so decoded as Windows-1252"

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Enough of a file to see where its zero bytes fall. A tuning choice.
_SAMPLE_BYTES = 2000


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode with the given encoding, else the evident one, else UTF-8, else Windows-1252."""
    known_encoding = encoding or _evident_encoding(content)
    try:
        return content.decode(known_encoding or "utf-8")
    except LookupError:
        raise SpecError(
            f"{encoding!r} is not an encoding. Try {spell_option('encoding', 'cp1252')}."
        ) from None
    except UnicodeError as error:
        if known_encoding:
            raise DataError(
                f"the text is not valid {known_encoding} ({error}). Give its encoding, as in "
                f"{spell_option('encoding', 'cp1252')}."
            ) from None

    # Digits and delimiters are the same in every code page, so a wrong guess garbles only names.
    notes.append(GUESSED_ENCODING)
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding

    # In UTF-16, one of the two bytes of every ASCII character is zero.
    even_bytes = content[0:_SAMPLE_BYTES:2]
    odd_bytes = content[1:_SAMPLE_BYTES:2]
    if odd_bytes.count(0) > len(odd_bytes) / 2 > even_bytes.count(0):
        return "utf-16-le"
    if even_bytes.count(0) > len(even_bytes) / 2 > odd_bytes.count(0):
        return "utf-16-be"
    return None
