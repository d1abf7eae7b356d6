"""From a path, standard input or a file object to bytes, within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from ddms_bayes.errors import DataError, LimitError
from ddms_bayes.support import limits

type Source = str | os.PathLike[str] | IO[Any]

_CHUNK = 2**22
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def source_name(source: Source) -> str:
    """Name the source for messages."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else str(os.fspath(source))[:300]
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the input"


def check_bytes(size: int, what: str = "the file") -> None:
    """Refuse a size past the limit on files."""
    if size > limits.MAX_FILE_BYTES:
        raise LimitError(
            f"{what} is past the limit of {limits.MAX_FILE_BYTES / 2**20:,.0f} MiB. "
            "Keep fewer rows or columns."
        )


def load(source: Source) -> bytes | str:
    """Return the content, decompressed. Only a text file object gives ``str``."""
    content = _fetch(source)
    if isinstance(content, bytes):
        try:
            content = _decompress(content)
        except _DAMAGED as error:
            raise DataError(f"the compressed file or workbook is damaged ({error}).") from None
    if not content or content.isspace():
        raise DataError("the file is empty.")
    return content


def _fetch(source: Source) -> bytes | str:
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise DataError(f'expected a path, "-" or a file object, not {type(source).__name__}.')
    try:
        if not isinstance(source, str | os.PathLike):
            return _drain(source)
        if os.fspath(source) == "-":
            return _drain(getattr(sys.stdin, "buffer", sys.stdin))
        if "://" in str(source):
            raise DataError("web addresses are not read. Download the file and give its path.")
        path = Path(source).expanduser()
        if path.is_dir():
            raise DataError("this is a directory, not a file.")
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            return _drain(stream)
    except FileNotFoundError:
        raise DataError("no such file.") from None
    except UnicodeDecodeError as error:
        raise DataError(f"the text is not {error.encoding}. Open it in binary mode.") from None
    except OSError as error:
        raise DataError(f"the file cannot be read ({error.strerror or error}).") from None


def _drain(stream: IO[Any], what: str = "the file") -> Any:
    # A pipe or a compressed stream has no size to ask for, so count as it arrives.
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_bytes(size, what)
        chunks.append(chunk)
    return chunk[:0].join(chunks)


def _decompress(content: bytes) -> bytes:
    for magic, opener in _DECOMPRESSORS.items():
        if content.startswith(magic):
            with opener(io.BytesIO(content)) as stream:
                return _drain(stream, "the unpacked file")
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), "the unpacked file")
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return content
        if "mimetype" in names:
            raise DataError("OpenDocument files are not read. Save the sheet as .xlsx or CSV.")
        if len(names) != 1:
            raise DataError(f"the archive holds {len(names)} files. Unpack it and give one.")
        return archive.read(names[0])
