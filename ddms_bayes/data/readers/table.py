"""Find the table in a grid: its rows of data, and the header that names its columns."""

from dataclasses import dataclass

import pandas as pd

from ddms_bayes.data.readers.columns import (
    INDEX_ROLES,
    TIME_ROLES,
    Column,
    count_roles,
    expand_bar_initials,
    role_of,
)
from ddms_bayes.data.readers.grid import Grid, count_filled, has_text, without_empty_columns
from ddms_bayes.data.readers.numbers import NUMBER_LIKE, is_missing
from ddms_bayes.data.readers.options import spell_option
from ddms_bayes.data.readers.rows import (
    UNITS_OF_COLUMN,
    RowShape,
    check_footer,
    drop_codes,
    drop_headings,
    drop_prose,
    drop_yearly_block,
    refuse_dates_across,
)
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, matches, matches_in_rows
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError

# The header is looked for in this many rows.
MAX_HEADER_ROWS = 50


@dataclass
class Table:
    """The rows of data in a file, still as text.

    Attributes
    ----------
    body
        The cells, indexed by line, with each column under its position.
    columns
        What the header says of each column.
    delimiter, code_page
        As in `Grid`.
    notes
        The guesses made so far, for the notice of what was read. Later steps add to them.
    n_skipped
        The number of rows below the header that are not data.
    short_lines
        The lines of the body that lack a cell.
    """

    body: pd.DataFrame
    columns: list[Column]
    delimiter: str | None
    code_page: int | None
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

    notes = [f"not UTF-8, so decoded as Windows-{grid.code_page}"] if grid.code_page else []
    if grid.names is None:
        body, columns = _body_and_columns(cells, grid.delimiter, may_be_blank, notes)
    else:
        body = cells
        columns = [Column(position, name) for position, name in enumerate(grid.names)]

    short_lines = body.index[:0]
    if grid.delimiter is not None:
        widths = grid.widths.loc[body.index]
        # Three quarters of the lines are this wide. Empty cells after the last column are optional.
        usual_width = min(widths.quantile(0.25), body.columns[-1] + 1)
        short_lines = body.index[widths < usual_width]
    n_skipped = len(cells.loc[body.index[0] :]) - len(body)
    return Table(body, columns, grid.delimiter, grid.code_page, notes, n_skipped, short_lines)


def _body_and_columns(
    cells: pd.DataFrame, delimiter: str | None, may_be_blank: bool, notes: list[str]
) -> tuple[pd.DataFrame, list[Column]]:
    first_cells = cells.iloc[:, 0]
    is_comment = first_cells.str.startswith("#") & ~is_missing(first_cells)
    all_rows = cells[has_text(cells) & ~is_comment]
    shape = RowShape.of(all_rows, may_be_blank)
    rows = drop_prose(all_rows, shape, space_delimited=delimiter == " ")
    rows = drop_yearly_block(rows, shape)
    if len(rows) < len(all_rows):
        rows = without_empty_columns(rows)
        shape = RowShape.of(rows, may_be_blank)

    # The data are rows[start:stop].
    is_keyed = shape.is_keyed(rows)
    if not is_keyed.any():
        raise DataError("found no rows of data.")
    start = shape.first_row(rows, is_keyed)
    stop = shape.last_row(rows, is_keyed) + 1
    refuse_dates_across(rows.iloc[: start + 1].tail(MAX_HEADER_ROWS), shape)

    # The header is above them, or else in the last comment, as NumPy writes it.
    above = drop_codes(rows.iloc[:start], shape, notes)
    if above.empty:
        last_comment = cells[is_comment].loc[: rows.index[0], rows.columns].tail(1)
        names = last_comment.replace(r"^#+\s*", "", regex=True)
        above = names[count_filled(names) == (rows != "").any().sum()]
    header, names_line = _find_header(above, shape, space_delimited=delimiter == " ")

    # Numbers belong to the table even if their date is unreadable, so that it is reported.
    if len(above) == 1 and count_roles(above.iloc[0]) == 0 and shape.has_decimals(above).all():
        names_line = None
        start = 0
    elif names_line is not None and names_line < above.index[-1]:
        under_names = above.loc[names_line + 1 :]
        has_label = under_names.iloc[:, 0].map(role_of).notna()
        is_damaged = shape.has_number(under_names) & ~has_label
        if is_damaged.any():
            start = rows.index.get_loc(is_damaged.idxmax())

    body = rows.iloc[start:stop]
    unkeyed = body[~is_keyed.iloc[start:stop]]
    if not unkeyed.empty:
        body = drop_headings(body, unkeyed, rows.iloc[:start], names_line, shape)
    if body.empty:
        raise DataError("found no rows of data.")
    if body.index[-1] + 1 in rows.index[stop:]:
        check_footer(rows.iloc[stop : stop + 1], shape)

    body = body.loc[:, (body != "").any() | (header != "").any()]
    if names_line is None:
        return body, [Column(position, "") for position in body.columns]
    columns = _name_columns(header[body.columns].loc[: body.index[0] - 1], names_line)
    if delimiter is not None:
        columns = _align_with_body(columns, body, delimiter)
    return body, columns


def _find_header(
    above: pd.DataFrame, shape: RowShape, space_delimited: bool
) -> tuple[pd.DataFrame, int | None]:
    """Return the header's rows, and the line of the one that names the columns, if any does."""
    is_ruled = matches_in_rows(above, r"[-=:_ ]*").all(axis=1)
    candidates = above[has_text(above[shape.numbers]) & ~is_ruled].tail(MAX_HEADER_ROWS)
    if candidates.empty:
        # R leaves out the name of the first column, so a lone name lies over the wrong one.
        may_be_name = len(above) > 0 and (space_delimited or count_roles(above.iloc[-1]) > 0)
        if may_be_name and " " not in above.iloc[-1, 0]:
            return above.tail(1), above.index[-1]
        return above.iloc[:0], None

    def merit(line: int) -> tuple[int, ...]:
        """Rank a row as the columns' names. An earlier entry outweighs a later."""
        row = candidates.loc[line]
        over_numbers = row[shape.numbers]
        is_units = matches(over_numbers, UNITS_OF_COLUMN).all()
        is_caption = row.iloc[0].endswith(":")
        is_sparse = (row != "").sum() < len(shape.numbers) / 2
        is_title = is_units or is_caption or is_sparse
        n_roles = count_roles(over_numbers, ignoring=(*INDEX_ROLES, "ticker"))
        names_dates = any(role_of(name) in TIME_ROLES for name in row[shape.dates])
        has_numbers = matches(over_numbers, NUMBER_LIKE).any()
        return not is_title, n_roles, names_dates, not has_numbers, line

    names_line = candidates.index[0] if len(candidates) == 1 else max(candidates.index, key=merit)

    # Up to two rows directly over the names may label them, as tickers do.
    label_lines = candidates.index.union(above.index[count_filled(above) > 1])
    top_line = names_line
    while top_line - 1 in label_lines and names_line - top_line < 2:
        top_line -= 1
    return above[~is_ruled].loc[top_line:], names_line


def _name_columns(header: pd.DataFrame, names_line: int) -> list[Column]:
    positions = header.columns.tolist()
    names = expand_bar_initials(header.loc[names_line].tolist())
    label_rows = header.drop(names_line)
    if label_rows.empty:
        return [Column(position, name) for position, name in zip(positions, names, strict=True)]

    # A label over merged cells is stored in the first of them only.
    upper_labels = label_rows.loc[:names_line].iloc[:, 1:]
    label_rows.update(upper_labels.where(upper_labels != "").ffill(axis=1))
    columns = [
        Column(position, name, labels=tuple(filter(None, label_rows[position])))
        for position, name in zip(positions, names, strict=True)
    ]

    # pandas writes the name of its index, such as "Date", in a row under the other names.
    under_first_name = label_rows.loc[names_line:, positions[0]]
    index_names = [label for label in under_first_name if role_of(label) in TIME_ROLES]
    if index_names:
        columns[0] = Column(positions[0], index_names[-1])
    return columns


def _align_with_body(columns: list[Column], body: pd.DataFrame, delimiter: str) -> list[Column]:
    """Check that the rows are no wider than the header, since a spare cell shifts the rest."""
    header_width = max(place for place, column in enumerate(columns, start=1) if column.name)
    if header_width == len(columns):
        return columns
    spare_cells = body.iloc[:, header_width:]
    has_spare_cell = has_text(spare_cells)
    names_its_index = columns[0].role in INDEX_ROLES

    # R and pandas write row numbers or dates under no heading, so each name belongs one column on.
    if has_spare_cell.mean() > 0.5 and not has_text(spare_cells.iloc[:, 1:]).any():
        first_cells = body.iloc[:, 0]
        first_is_count = matches(first_cells, WHOLE_NUMBER).all() and first_cells.is_unique
        first_is_date, second_is_date = matches_in_rows(body.iloc[:20, :2], DATE_LIKE).all()
        has_unnamed_index = (first_is_count or first_is_date) and not names_its_index
        if has_unnamed_index or (first_is_count and second_is_date):
            names = ["", *(column.name for column in columns[:-1])]
            return list(map(Column, body.columns.tolist(), names))

    # No number holds such a delimiter, so the last column only lacks a name.
    if delimiter not in (",", " ") and names_its_index and has_spare_cell.all():
        return columns

    # A remark past the last name shifts nothing, but the end of a number does: "012.25" or "5%".
    is_shifted = matches_in_rows(spare_cells[has_spare_cell], r"[-+$]?[\d.]+\S?").any(axis=1)
    if is_shifted.any():
        line = is_shifted.idxmax()
        text = delimiter.join(body.loc[line]).rstrip(delimiter)
        raise DataError(
            f"line {line} has more cells than the header has names: {text[:80]!r}. Put quotes "
            "around numbers that contain the delimiter, or give the right one, as in "
            f"{spell_option('delimiter', ';')}."
        )
    return columns
