"""The cells of a file as trimmed text, whatever its format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import batched, zip_longest

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ddms_bayes.errors import LimitError
from ddms_bayes.support import limits

# Files of bars or of several tickers have more rows than the series taken from them.
MAX_ROWS = 5 * limits.MAX_OBSERVATIONS
# More than an Excel sheet can hold, which is 16,384.
MAX_COLUMNS = 20_000
# An empty cell still takes the eight bytes of its offset.
MAX_CELLS = limits.MAX_FILE_BYTES // 8

# A line's number, counting from 1, and its cells.
type NumberedRow = tuple[int, Sequence[str]]


@dataclass
class Grid:
    """Everything in a file or a sheet: titles, headers, data and footers alike.

    Attributes
    ----------
    cells
        Text, indexed by its line in the file, with columns numbered from 0.
    delimiter
        ``None`` for a format that stores numbers as numbers.
    names
        The header, if the format stores it apart from the rows.
    code_page
        The number of the Windows code page that was guessed, for text that is not Unicode.
    widths
        The number of cells that each line had, before short lines were padded with "".
    """

    cells: pd.DataFrame
    delimiter: str | None = None
    names: list[str] | None = None
    code_page: int | None = None
    widths: pd.Series = field(init=False)

    def __post_init__(self) -> None:
        self.widths = self.cells.count(axis=1)
        trimmed = {}
        for position, cells in self.cells.items():
            texts = pa.array(cells.array).fill_null("")
            # Spaces of every width, and invisible marks.
            texts = pc.utf8_trim(texts, " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff")
            # East Asian text has wide digits.
            if pc.any(pc.match_substring_regex(texts, "[０-９]")).as_py():
                texts = pc.utf8_normalize(texts, "NFKC")
            trimmed[position] = pd.array(texts, dtype="str")
        self.cells = pd.DataFrame(trimmed, self.cells.index)


def check_shape(n_rows: int, n_columns: int = 1) -> None:
    """Refuse a table that is too large to hold."""
    if n_rows > MAX_ROWS or n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise LimitError(
            f"the table is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Keep fewer rows or columns."
        )


def collect_rows(rows: Iterable[NumberedRow]) -> pd.DataFrame:
    """Gather rows of any length into columns, indexed by line."""
    blocks = []
    n_rows = 0
    n_columns = 0
    # In batches, since Python's strings take much memory.
    for batch in batched(rows, 20_000):
        lines, cells_by_row = zip(*batch, strict=True)
        n_rows += len(batch)
        n_columns = max(n_columns, *map(len, cells_by_row))
        check_shape(n_rows, n_columns)

        columns = [pd.array(cells, dtype="str") for cells in zip_longest(*cells_by_row)]
        blocks.append(pd.DataFrame(dict(enumerate(columns)), index=list(lines)))
    return pd.concat(blocks) if blocks else pd.DataFrame()


def has_text(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows that are not empty."""
    return (rows != "").any(axis=1)
