"""Find the header among the rows above the data, and name the columns from it."""

from typing import NamedTuple

import pandas as pd

from ddms_bayes.data.readers.cells.names import (
    INDEX_ROLES,
    TIME_ROLES,
    count_roles,
    expand_bar_initials,
    role_of,
)
from ddms_bayes.data.readers.cells.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.formats.grid import count_filled, has_text
from ddms_bayes.data.readers.layout.columns import Column
from ddms_bayes.data.readers.layout.row_shape import RowShape
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, matches, matches_in_rows
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError

# The header is looked for in this many rows above the data. A tuning choice.
MAX_HEADER_ROWS = 50
# Up to this many rows over the names may label them, as tickers do. A tuning choice.
_MAX_LABEL_ROWS = 2
# If a column has dates in this many rows, it is taken to have them in all. A tuning choice.
_DATE_SAMPLE_ROWS = 20
# A message quotes this much of a whole row, which is about a line of a terminal.
_MAX_QUOTED_ROW_LENGTH = 80

# "# " in "# date close".
_COMMENT_MARK = r"^#+\s*"
# A cell of a ruled line: "-----", ":---:" or nothing.
_RULE = r"[-=:_ ]*"
# "(USD)", "[%]" or "%".
_UNITS = r"\(.*\)|\[.*\]|%"
# A number, or the end of one that a delimiter has cut off: "012.25" or "5%".
_PIECE_OF_NUMBER = r"[-+$]?[\d.]+\S?"


class Header(NamedTuple):
    """The header's rows, and the line of the one with the columns' names, if there is one."""

    rows: pd.DataFrame
    names_line: int | None


class _Merit(NamedTuple):
    """How well a row would serve as the columns' names. An earlier field outweighs a later."""

    is_not_title: bool
    n_roles_of_values: int
    names_dates: bool
    has_no_numbers: bool
    line: int


def header_in_comment(comments: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the last comment above the rows, if it has a name for each of their columns.

    NumPy and others write the header so.
    """
    last_comment = comments.loc[: rows.index[0], rows.columns].tail(1)
    names = last_comment.replace(_COMMENT_MARK, "", regex=True)
    n_columns = (rows != "").any().sum()
    return names[count_filled(names) == n_columns]


def find_header(above: pd.DataFrame, shape: RowShape, space_delimited: bool) -> Header:
    """Choose the row above the data that names the columns best, with its neighbours."""
    is_ruled = matches_in_rows(above, _RULE).all(axis=1)
    candidates = above[has_text(above[shape.numbers]) & ~is_ruled].tail(MAX_HEADER_ROWS)
    if candidates.empty:
        return _misplaced_header(above, space_delimited)

    if len(candidates) == 1:
        names_line = candidates.index[0]
    else:
        names_line = max(candidates.index, key=lambda line: _merit(candidates, line, shape))

    # Of the rows above the names, only those next to them are taken for header rows too.
    label_lines = candidates.index.union(above.index[count_filled(above) > 1])
    top_line = names_line
    while top_line - 1 in label_lines and names_line - top_line < _MAX_LABEL_ROWS:
        top_line -= 1
    return Header(above[~is_ruled].loc[top_line:], names_line)


def _misplaced_header(above: pd.DataFrame, space_delimited: bool) -> Header:
    """Return the last row if it is a lone name, though none lies over a column of numbers.

    R leaves out the name of the first column, so a lone name lies over the wrong one.
    """
    if len(above) > 0:
        last_row = above.iloc[-1]
        may_be_name = space_delimited or count_roles(last_row) > 0
        if may_be_name and " " not in last_row.iloc[0]:
            return Header(above.tail(1), above.index[-1])
    return Header(above.iloc[:0], None)


def _merit(candidates: pd.DataFrame, line: int, shape: RowShape) -> _Merit:
    row = candidates.loc[line]
    over_numbers = row[shape.numbers]

    is_units = matches(over_numbers, _UNITS).all()
    is_caption = row.iloc[0].endswith(":")
    is_sparse = (row != "").sum() < len(shape.numbers) / 2
    return _Merit(
        is_not_title=not (is_units or is_caption or is_sparse),
        n_roles_of_values=count_roles(over_numbers, ignoring=(*INDEX_ROLES, "ticker")),
        names_dates=any(role_of(name) in TIME_ROLES for name in row[shape.dates]),
        has_no_numbers=not matches(over_numbers, NUMBER_LIKE).any(),
        line=line,
    )


def name_columns(header: Header, body: pd.DataFrame, delimiter: str | None) -> list[Column]:
    """Return the body's columns, each with its name and labels. Without a header, names are ""."""
    if header.names_line is None:
        return [Column(position, "") for position in body.columns]

    header_rows = header.rows[body.columns].loc[: body.index[0] - 1]
    columns = _read_names(header_rows, header.names_line)
    return _align_with_body(columns, body, delimiter)


def _read_names(header_rows: pd.DataFrame, names_line: int) -> list[Column]:
    positions = header_rows.columns.tolist()
    names = expand_bar_initials(header_rows.loc[names_line].tolist())
    label_rows = header_rows.drop(names_line)
    if label_rows.empty:
        return [Column(position, name) for position, name in zip(positions, names, strict=True)]

    # A label over merged cells is stored in the first of them only.
    upper_labels = label_rows.loc[:names_line].iloc[:, 1:]
    label_rows.update(upper_labels.where(upper_labels != "").ffill(axis=1))

    columns = []
    for position, name in zip(positions, names, strict=True):
        labels = tuple(label for label in label_rows[position] if label)
        columns.append(Column(position, name, labels))

    # pandas writes the name of its index, such as "Date", in a row under the other names.
    under_first_name = label_rows.loc[names_line:, positions[0]]
    index_names = [label for label in under_first_name if role_of(label) in TIME_ROLES]
    if index_names:
        columns[0] = Column(positions[0], index_names[-1])
    return columns


def _align_with_body(
    columns: list[Column], body: pd.DataFrame, delimiter: str | None
) -> list[Column]:
    """Check that the rows are no wider than the header, since a spare cell shifts the rest."""
    header_width = max(place for place, column in enumerate(columns, start=1) if column.name)
    if delimiter is None or header_width == len(columns):
        return columns

    has_spare_cell = has_text(body.iloc[:, header_width:])
    names_its_index = columns[0].role in INDEX_ROLES
    one_spare_at_most = not has_text(body.iloc[:, header_width + 1 :]).any()
    mostly_one_spare = one_spare_at_most and has_spare_cell.mean() > 0.5
    if mostly_one_spare and _starts_with_row_names(body, names_its_index):
        # R and pandas write row names under no heading, so each name belongs one column on.
        names = ["", *(column.name for column in columns[:-1])]
        return [Column(column.position, name) for column, name in zip(columns, names, strict=True)]

    if delimiter not in (",", " ") and names_its_index and has_spare_cell.all():
        # No number holds this delimiter, so the last column only lacks a name.
        return columns

    _refuse_shifted_numbers(body[has_spare_cell], header_width, delimiter)
    return columns


def _starts_with_row_names(body: pd.DataFrame, names_its_index: bool) -> bool:
    """Whether the first column holds row numbers or dates that the header has no name for."""
    first_cells = body.iloc[:, 0]
    first_is_count = matches(first_cells, WHOLE_NUMBER).all() and first_cells.is_unique
    corner = body.iloc[:_DATE_SAMPLE_ROWS, :2]
    first_is_date, second_is_date = matches_in_rows(corner, DATE_LIKE).all()

    if first_is_count and second_is_date:
        return True
    return (first_is_count or first_is_date) and not names_its_index


def _refuse_shifted_numbers(wide_rows: pd.DataFrame, header_width: int, delimiter: str) -> None:
    """Refuse a number past the last name. A remark there shifts nothing, and may stay."""
    spare_cells = wide_rows.iloc[:, header_width:]
    shifted = wide_rows[matches_in_rows(spare_cells, _PIECE_OF_NUMBER).any(axis=1)]
    if shifted.empty:
        return
    text = delimiter.join(shifted.iloc[0]).rstrip(delimiter)
    raise DataError(
        f"line {shifted.index[0]} has more cells than the header has names: "
        f"{text[:_MAX_QUOTED_ROW_LENGTH]!r}. Put quotes around numbers that contain "
        f"the delimiter, or give the right one, as in {spell_option('delimiter', ';')}."
    )
