"""Parquet and Stata files, which store names and types, as grids of text."""

import io
import re
import warnings
from collections.abc import Hashable

import pandas as pd
import pyarrow as pa

from ddms_bayes.data.readers.formats.grid import Grid, check_shape
from ddms_bayes.data.readers.formats.source import check_bytes
from ddms_bayes.errors import DataError, DDMSError

_PARQUET_MAGIC = b"PAR1"
# "<stata_dta>" or, before Stata 13, the format's version, its byte order and a 1.
_STATA_MAGIC = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")
# The unpacked size is checked after this many rows, so it cannot run far past the limit.
_ROWS_PER_BATCH = 4096


def is_parquet(content: bytes) -> bool:
    """Whether a file starts as a Parquet file does."""
    return content.startswith(_PARQUET_MAGIC)


def is_stata(content: bytes) -> bool:
    """Whether a file starts as a Stata file does."""
    return bool(_STATA_MAGIC.match(content))


def read_parquet(content: bytes) -> Grid:
    """Read a Parquet file, with a stored pandas index as its first columns."""
    try:
        frame = _unpack_parquet(content)
    except DDMSError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"this is not a readable Parquet file ({error}).") from None
    return _grid_of(frame)


def _unpack_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(content))
    metadata = file.metadata
    check_shape(metadata.num_rows, metadata.num_columns)
    row_groups = map(metadata.row_group, range(metadata.num_row_groups))
    check_bytes(sum(group.total_byte_size for group in row_groups), "the unpacked file")

    # Dictionary-encoded text is small in the file, so count it again as it expands.
    batches = []
    size = 0
    for batch in file.iter_batches(batch_size=_ROWS_PER_BATCH):
        size += batch.nbytes
        check_bytes(size, "the unpacked file")
        batches.append(batch)
    return pa.Table.from_batches(batches, file.schema_arrow).to_pandas()


def read_stata(content: bytes) -> Grid:
    """Read a Stata file. Its dates become dates, and its labelled values their labels."""
    try:
        with warnings.catch_warnings():
            # pandas warns when it falls back on Latin-1, which garbles only names.
            warnings.simplefilter("ignore")
            frame = pd.read_stata(io.BytesIO(content))
    except Exception as error:  # pandas has many ways to fail on a damaged file.
        raise DataError(f"this Stata file cannot be read ({error}). Export it as CSV.") from None
    check_shape(*frame.shape)
    return _grid_of(frame.reset_index(drop=True))


def _grid_of(frame: pd.DataFrame) -> Grid:
    names = []
    columns = []
    if not isinstance(frame.index, pd.RangeIndex):
        for number in range(frame.index.nlevels):
            level = frame.index.get_level_values(number)
            names.append(_name_text(level.name or ""))
            columns.append(_column_text(level.to_series()))
    for name, values in frame.items():
        names.append(_name_text(name))
        columns.append(_column_text(values))

    cells = pd.DataFrame(dict(enumerate(columns)))
    lines = cells.index + 1
    return Grid(cells.set_axis(lines), names=names)


def _name_text(name: Hashable) -> str:
    """Write a column's name, which has several parts under a ``MultiIndex``."""
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(map(str, parts)).strip()


def _column_text(values: pd.Series) -> pd.api.extensions.ExtensionArray:
    if values.dtype.kind == "f":
        # Arrow writes the shortest digits that give the same double back, and does it quickly.
        values = values.astype("float64").astype("float64[pyarrow]")
    return values.astype("str").array
