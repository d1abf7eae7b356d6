"""The cells of a file as trimmed text, whatever its format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import batched, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.errors import LimitError
from ddms_bayes.support import limits

# Files of bars or of several tickers have more rows than the series taken from them.
MAX_ROWS = 5 * limits.MAX_OBSERVATIONS
MAX_COLUMNS = 20_000
# An empty cell still takes the eight bytes of its offset.
MAX_CELLS = limits.MAX_FILE_BYTES // 8
_PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


@dataclass
class Grid:
    """Cells indexed by their line in the file, with columns numbered from 0.

    ``delimiter`` is ``None`` for a format that stores numbers as numbers. ``names`` is set by
    a format that stores its header apart from its rows. ``widths`` counts each line's cells.
    """

    cells: pd.DataFrame
    delimiter: str | None = None
    names: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    widths: pd.Series = field(init=False)

    def __post_init__(self) -> None:
        self.widths = self.cells.count(axis=1)
        trimmed = {j: _trim(pa.array(cells.array)) for j, cells in self.cells.items()}
        self.cells = pd.DataFrame(trimmed, self.cells.index)


def check_shape(rows: int, columns: int = 1) -> None:
    """Refuse a table that is too large to hold."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise LimitError(
            f"the table is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Keep fewer rows or columns."
        )


def share(cells: pd.Series, pattern: str) -> float:
    """Return the share of the non-empty cells, in a sample, that match the pattern."""
    filled = pc.filter(text := pa.array(cells.array), pc.not_equal(text, ""))
    sample = filled.take(np.arange(0, len(filled), max(1, len(filled) // 500)))
    return pc.mean(pc.match_substring_regex(sample, f"^(?:{pattern})$")).as_py() or 0.0


def _trim(cells: pa.Array) -> pd.api.extensions.ExtensionArray:
    """Strip spaces and invisible marks, narrow wide digits, and make absent cells empty."""
    cells = pc.utf8_trim(cells.fill_null(""), _PADDING)
    if pc.any(pc.match_substring_regex(cells, "[０-９]")).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
    return pd.array(cells, dtype="str")


def split_unquoted(text: str, delimiter: str) -> pd.DataFrame:
    """Split text that has no quotation marks, without making a Python string of any cell."""
    lines = pc.split_pattern(pa.array([text.rstrip("\n")], pa.large_string()), "\n").flatten()
    widths = pc.count_substring(lines, delimiter).to_numpy() + 1
    check_shape(len(lines), int(widths.max()))
    cells, starts = pc.split_pattern(lines, delimiter).flatten(), np.cumsum(widths) - widths
    columns = (cells.take(pa.array(starts + j, mask=widths <= j)) for j in range(widths.max()))
    arrays = {j: pd.array(column, dtype="str") for j, column in enumerate(columns)}
    return pd.DataFrame(arrays, index=pd.RangeIndex(1, len(lines) + 1))


def collect(rows: Iterable[tuple[int, Sequence[str]]]) -> pd.DataFrame:
    """Gather numbered rows of any length into columns."""
    blocks, count, width = [], 0, 0
    # In batches, so that only one batch at a time exists as Python strings.
    for batch in batched(rows, 20_000):
        lines, values = zip(*batch, strict=True)
        count, width = count + len(lines), max(width, *map(len, values))
        check_shape(count, width)
        columns = enumerate(zip_longest(*values))
        arrays = {j: pd.array(column, dtype="str") for j, column in columns}
        blocks.append(pd.DataFrame(arrays, index=list(lines)))
    return pd.concat(blocks) if blocks else pd.DataFrame()
