"""From a path, standard input or a file object to bytes, within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Protocol

from ddms_bayes.errors import DataError, LimitError
from ddms_bayes.support import limits
from ddms_bayes.support.aliases import FilePath

# A path, "-" for standard input, or a file object in text or binary mode.
type Source = FilePath | IO[Any]

# The first bytes of a ZIP archive, and so of an .xlsx workbook.
ZIP_MAGIC = b"PK\x03\x04"
# The opener of each kind of compressed stream, by the stream's first bytes.
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DECOMPRESSION_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)
# A stream overshoots the size limit by at most this much before it is refused.
_CHUNK_SIZE = 4 * 2**20
# A file's content may be passed for its path by mistake, and messages should not repeat it all.
_MAX_NAME_LENGTH = 300


class _Readable[Content](Protocol):
    def read(self, size: int, /) -> Content: ...


def source_name(source: Source) -> str:
    """Name the source for messages."""
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        return "standard input" if path == "-" else str(path)[:_MAX_NAME_LENGTH]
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
    content = _read_source(source)
    if isinstance(content, bytes):
        try:
            content = _decompress(content)
        except _DECOMPRESSION_ERRORS as error:
            raise DataError(f"the compressed file or workbook is damaged ({error}).") from None
    if not content or content.isspace():
        raise DataError("the file is empty.")
    return content


def _read_source(source: Source) -> bytes | str:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise DataError(f'expected a path, "-" or a file object, not {type(source).__name__}.')
    try:
        if not isinstance(source, str | os.PathLike):
            return _read_stream(source)
        if os.fspath(source) == "-":
            # Notebooks and tests replace standard input by a stream that has only text.
            return _read_stream(getattr(sys.stdin, "buffer", sys.stdin))
        return _read_path(source)
    except FileNotFoundError:
        raise DataError("no such file.") from None
    except UnicodeDecodeError as error:
        raise DataError(f"the text is not {error.encoding}. Open it in binary mode.") from None
    except OSError as error:
        raise DataError(f"the file cannot be read ({error.strerror or error}).") from None


def _read_path(source: FilePath) -> bytes:
    if "://" in str(source):
        raise DataError("web addresses are not read. Download the file and give its path.")
    path = Path(source).expanduser()
    if path.is_dir():
        raise DataError("this is a directory, not a file.")

    check_bytes(path.stat().st_size)
    with path.open("rb") as stream:
        return _read_stream(stream)


def _read_stream[Content: (bytes, str)](
    stream: _Readable[Content], what: str = "the file"
) -> Content:
    # A pipe or a compressed stream has no size to ask for, so count as it arrives.
    chunks = []
    size = 0
    while chunk := stream.read(_CHUNK_SIZE):
        size += len(chunk)
        check_bytes(size, what)
        chunks.append(chunk)

    empty = chunk[:0]  # b"" or "", whichever the stream gives
    return empty.join(chunks)


def _decompress(content: bytes) -> bytes:
    for magic, open_compressed in _DECOMPRESSORS.items():
        if content.startswith(magic):
            with open_compressed(io.BytesIO(content)) as stream:
                return _read_stream(stream, "the unpacked file")
    if content.startswith(ZIP_MAGIC):
        return _unzip(content)
    return content


def _unzip(content: bytes) -> bytes:
    """Return the one file in an archive. A workbook, which is an archive too, stays whole."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked_size = sum(member.file_size for member in archive.infolist())
        check_bytes(unpacked_size, "the unpacked file")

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
