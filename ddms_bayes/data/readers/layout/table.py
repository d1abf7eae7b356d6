"""Find the table in a grid: titles and header rows above it, empty rows in it, footers below."""

from dataclasses import dataclass

import pandas as pd

from ddms_bayes.data.readers.cells.names import count_roles, role_of
from ddms_bayes.data.readers.cells.numbers import is_missing
from ddms_bayes.data.readers.formats.grid import Grid, has_text, without_empty_columns
from ddms_bayes.data.readers.layout import surroundings
from ddms_bayes.data.readers.layout.columns import Column
from ddms_bayes.data.readers.layout.header import (
    MAX_HEADER_ROWS,
    Header,
    find_header,
    header_in_comment,
    name_columns,
)
from ddms_bayes.data.readers.layout.row_shape import RowShape
from ddms_bayes.errors import DataError

# A line is short if three quarters of the lines have more cells. A tuning choice.
_USUAL_WIDTH_QUANTILE = 0.25


@dataclass
class Table:
    """The rows of data in a file, still as text.

    Attributes
    ----------
    body
        The cells, indexed by line, with each column under its position.
    columns
        What the header says of each column.
    delimiter, notes
        As in `Grid`. Later steps add to the notes.
    n_skipped
        The number of rows below the header that are not data.
    short_lines
        The lines of the body that lack a cell.
    """

    body: pd.DataFrame
    columns: list[Column]
    delimiter: str | None
    notes: list[str]
    n_skipped: int
    short_lines: pd.Index

    def cells(self, column: Column) -> pd.Series:
        """Return a column's text, by line."""
        return self.body[column.position]


def find_table(grid: Grid, may_be_blank: bool = False) -> Table:
    """Separate the header and the rows of data from everything around them."""
    cells = without_empty_columns(grid.cells) if grid.names is None else grid.cells
    if cells.empty:
        raise DataError("the file holds no data.")

    if grid.names is None:
        header, body = _split_header_and_body(cells, grid, may_be_blank)
        columns = name_columns(header, body, grid.delimiter)
    else:
        body = cells
        columns = [Column(position, name) for position, name in enumerate(grid.names)]

    return Table(
        body=body,
        columns=columns,
        delimiter=grid.delimiter,
        notes=grid.notes,
        n_skipped=len(cells.loc[body.index[0] :]) - len(body),
        short_lines=_short_lines(body, grid),
    )


def _split_header_and_body(
    cells: pd.DataFrame, grid: Grid, may_be_blank: bool
) -> tuple[Header, pd.DataFrame]:
    first_cells = cells.iloc[:, 0]
    is_comment = first_cells.str.startswith("#") & ~is_missing(first_cells)
    rows = cells[has_text(cells) & ~is_comment]
    rows, shape = surroundings.drop_prose_and_yearly_block(rows, grid.space_delimited, may_be_blank)

    # The data are rows[start:stop].
    is_keyed = shape.is_keyed(rows)
    if not is_keyed.any():
        raise DataError("found no rows of data.")
    start = shape.first_row(rows, is_keyed)
    stop = shape.last_row(rows, is_keyed) + 1
    surroundings.refuse_dates_across(rows.iloc[: start + 1].tail(MAX_HEADER_ROWS), shape)

    # The header is above them, or else in a comment.
    above = surroundings.drop_codes(rows.iloc[:start], shape, grid.notes)
    if above.empty:
        above = header_in_comment(cells[is_comment], rows)
    header = find_header(above, shape, grid.space_delimited)

    # Numbers belong to the table even if their date is unreadable, so that it is reported.
    if _is_lone_row_of_data(above, shape):
        header = Header(header.rows, names_line=None)
        start = 0
    else:
        damaged_lines = _numbers_under_names(above, header, shape)
        if not damaged_lines.empty:
            start = rows.index.get_loc(damaged_lines[0])

    body = rows.iloc[start:stop]
    is_keyed = is_keyed.iloc[start:stop]
    if not is_keyed.all():
        body = surroundings.drop_headings(
            body,
            unkeyed=body[~is_keyed],
            above=rows.iloc[:start],
            names_line=header.names_line,
            shape=shape,
        )
    if body.empty:
        raise DataError("found no rows of data.")

    footer_touches_body = body.index[-1] + 1 in rows.index[stop:]
    if footer_touches_body:
        surroundings.check_footer(rows.iloc[stop : stop + 1], shape)

    is_used = (body != "").any() | (header.rows != "").any()
    return header, body.loc[:, is_used]


def _is_lone_row_of_data(above: pd.DataFrame, shape: RowShape) -> bool:
    """Whether all that is above the data is one row, with decimals and without known names."""
    if len(above) != 1 or count_roles(above.iloc[0]) > 0:
        return False
    return bool(shape.has_decimals(above).all())


def _numbers_under_names(above: pd.DataFrame, header: Header, shape: RowShape) -> pd.Index:
    """Return the lines between the names and the data that have numbers, and no known label."""
    if header.names_line is None:
        return above.index[:0]
    under_names = above.loc[header.names_line + 1 :]
    if under_names.empty:
        return under_names.index
    has_label = under_names.iloc[:, 0].map(role_of).notna()
    return under_names.index[shape.has_number(under_names) & ~has_label]


def _short_lines(body: pd.DataFrame, grid: Grid) -> pd.Index:
    """Return the lines of delimited text that have fewer cells than is usual."""
    if grid.delimiter is None:
        return body.index[:0]
    widths = grid.widths.loc[body.index]
    # Empty cells after the last column need not be written.
    usual_width = min(widths.quantile(_USUAL_WIDTH_QUANTILE), body.columns[-1] + 1)
    return body.index[widths < usual_width]
