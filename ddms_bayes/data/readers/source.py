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
from typing import IO, NamedTuple

from ddms_bayes.data.readers.table import Table
from ddms_bayes.errors import DataError, LimitError, naming_errors
from ddms_bayes.support import limits
from ddms_bayes.support.aliases import FilePath


class Loaded(NamedTuple):
    """A file's content, decompressed. Unlike a pipe, it can be read again."""

    name: str
    content: bytes | str


# A path, "-" for standard input, a file object, or what was made of one, such as a series' rows.
type Source = FilePath | IO[bytes] | IO[str] | Loaded | Table

# The first bytes of a ZIP archive, and so of an .xlsx workbook.
ZIP_MAGIC = b"PK\x03\x04"


def check_bytes(size: int, what: str = "the file") -> None:
    """Refuse a size past the limit on files."""
    if size > limits.MAX_FILE_BYTES:
        raise LimitError(
            f"{what} is past the limit of {limits.MAX_FILE_BYTES / 2**20:,.0f} MiB. "
            "Keep fewer rows or columns."
        )


def loaded(source: Source) -> Loaded:
    """Fetch a source's content. Only a text file object gives ``str``."""
    if isinstance(source, Loaded):
        return source
    name = os.fspath(source) if isinstance(source, os.PathLike) else getattr(source, "name", source)
    # A file's whole content may be passed for its path by mistake.
    name = name[:300] if isinstance(name, str) else "the input"
    name = "standard input" if name == "-" else name
    with naming_errors(name):
        try:
            content = _fetch(source)
        except FileNotFoundError:
            raise DataError("no such file.") from None
        except UnicodeDecodeError as error:
            raise DataError(f"the text is not {error.encoding}. Open it in binary mode.") from None
        except OSError as error:
            raise DataError(f"the file cannot be read ({error.strerror or error}).") from None

        try:
            if isinstance(content, bytes):
                content = _decompress(content)
        except (OSError, EOFError, RuntimeError, zipfile.error, zlib.error, lzma.LZMAError) as why:
            raise DataError(f"the compressed file or workbook is damaged ({why}).") from None
        if not content or content.isspace():
            raise DataError("the file is empty.")
    return Loaded(name, content)


def _fetch(source: Source) -> bytes | str:
    if not isinstance(source, str | os.PathLike):
        if isinstance(source, Loaded | Table) or not hasattr(source, "read"):
            raise DataError(f'expected a path, "-" or a file object, not {type(source).__name__}.')
        return _read_stream(source)
    if os.fspath(source) == "-":
        # Notebooks and tests replace standard input by a stream that has only text.
        return _read_stream(getattr(sys.stdin, "buffer", sys.stdin))
    if "://" in str(source):
        raise DataError("web addresses are not read. Download the file and give its path.")

    path = Path(source).expanduser()
    if path.is_dir():
        raise DataError("this is a directory, not a file.")
    check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        return _read_stream(stream)


def _read_stream(stream: IO | io.BufferedIOBase, what: str = "the file") -> bytes | str:
    # A pipe or a compressed stream has no size to ask for, so count as it arrives.
    chunks = []
    size = 0
    while chunk := stream.read(4 * 2**20):
        size += len(chunk)
        check_bytes(size, what)
        chunks.append(chunk)
    empty = chunk[:0]  # b"" or "", whichever the stream gives
    return empty.join(chunks)


def _decompress(content: bytes) -> bytes | str:
    """Return the one file in a compressed stream or archive. A workbook stays whole."""
    for magic, module in [(b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)]:
        if content.startswith(magic):
            with module.open(io.BytesIO(content)) as stream:
                return _read_stream(stream, "the unpacked file")
    if not content.startswith(ZIP_MAGIC):
        return content

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), "the unpacked file")
        files = [name for name in archive.namelist() if not name.endswith("/")]
        # macOS adds a folder of its own metadata.
        files = [name for name in files if "__MACOSX" not in name]
        if "[Content_Types].xml" in files:
            return content
        if "mimetype" in files:
            raise DataError("OpenDocument files are not read. Save the sheet as .xlsx or CSV.")
        if len(files) != 1:
            raise DataError(f"the archive holds {len(files)} files. Unpack it and give one.")
        return archive.read(files[0])
