"""Find the table in a grid: titles and header rows above it, empty rows in it, footers below."""

from dataclasses import dataclass

import pandas as pd

from ddms_bayes.data.readers.cells.names import TIME_ROLES, role, spell_out
from ddms_bayes.data.readers.cells.numbers import MISSING, NUMBER_LIKE
from ddms_bayes.data.readers.formats.grid import Grid
from ddms_bayes.data.readers.layout import surroundings
from ddms_bayes.data.readers.layout.row_shape import Shape, count_roles, match_all
from ddms_bayes.data.readers.options import spell
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError


@dataclass(frozen=True)
class Column:
    """A column's place from 0, its name, and what other header rows say of it."""

    position: int
    name: str
    labels: tuple[str, ...] = ()

    @property
    def role(self) -> str | None:
        """What the name says that the column holds."""
        return role(self.name)

    @property
    def title(self) -> str:
        """The text of all its header rows."""
        return " ".join((self.name, *self.labels)).strip()

    def __str__(self) -> str:
        return repr(self.title[:60]) if self.title else str(self.position + 1)


@dataclass
class Table:
    """The rows of data, indexed by line.

    ``skipped`` counts the other rows below the header. ``short`` has the lines that lack a cell.
    """

    cells: pd.DataFrame
    columns: list[Column]
    delimiter: str | None
    skipped: int
    notes: list[str]
    short: pd.Index


def find_table(grid: Grid) -> Table:
    """Separate the header and the rows of data from everything around them."""
    cells = grid.cells.loc[:, (grid.cells != "").any()] if grid.names is None else grid.cells
    if cells.empty:
        raise DataError("the file holds no data.")
    if grid.names is not None:
        columns = [Column(j, name) for j, name in enumerate(grid.names)]
        return Table(cells, columns, None, 0, grid.notes, cells.index[:0])
    first = cells.iloc[:, 0]
    comment = first.str.startswith("#") & ~matches(first, MISSING)
    rows, shape = _set_apart(cells[(cells != "").any(axis=1) & ~comment], grid)
    keyed = shape.is_keyed(rows)
    if not keyed.any():
        raise DataError("found no rows of data.")
    start, stop = shape.first_row(rows, keyed), shape.last_row(rows, keyed) + 1
    surroundings.refuse_dates_across(rows.iloc[: start + 1].tail(50), shape)
    above = rows.iloc[:start]
    if len(codes := _codes(above, shape)):
        grid.notes.append(f"line {codes[0]} taken for codes, not data")
        above = above.drop(codes)
    if above.empty:
        # NumPy and others write the header as a comment.
        above = (
            cells.loc[comment, rows.columns]
            .loc[: rows.index[0]]
            .tail(1)
            .replace(r"^#+\s*", "", regex=True)
        )
        above = above[(above != "").sum(axis=1) == (rows != "").any().sum()]
    header, line = _choose_header(above, shape, grid.delimiter == " ")
    # Numbers under the header belong to the table even if their date is unreadable.
    if len(under := above.loc[line + 1 :] if line else above.iloc[:0]):
        under = under[shape.has_number(under) & ~under.iloc[:, 0].map(role).astype(bool)]
    if len(above) == 1 and not count_roles(above.iloc[0]) and shape.has_decimals(above).all():
        line, start = 0, 0
    elif len(under):
        start = rows.index.get_loc(under.index[0])
    body = rows.iloc[start:stop]
    if not (keyed := keyed.iloc[start:stop]).all():
        body = surroundings.drop_headings(body, body[~keyed], rows.iloc[:start], line, shape)
    if body.empty:
        raise DataError("found no rows of data.")
    if body.index[-1] + 1 in rows.index[stop:]:
        surroundings.check_footer(rows.iloc[stop : stop + 1], shape)
    body = body.loc[:, (body != "").any() | (header != "").any()]
    header = header[body.columns]
    columns = _name_columns(header.loc[: body.index[0] - 1], line, body)
    if line:
        columns = _align(columns, body, grid.delimiter)
    skipped = len(cells.loc[body.index[0] :]) - len(body)
    widths = grid.widths.loc[body.index]
    usual = min(widths.quantile(0.25), body.columns[-1] + 1) if grid.delimiter else 0
    return Table(body, columns, grid.delimiter, skipped, grid.notes, body.index[widths < usual])


def _set_apart(rows: pd.DataFrame, grid: Grid) -> tuple[pd.DataFrame, Shape]:
    """Drop prose and a yearly block, with the columns that only they fill."""
    shape = Shape.of(rows)
    kept = rows.drop(surroundings.find_prose(rows, shape, grid.delimiter == " "))
    if end := surroundings.find_yearly_block(kept, shape):
        surroundings.warn_of_another_table(kept.loc[end:].iloc[0])
        kept = kept.loc[: end - 1]
    if len(kept) == len(rows):
        return rows, shape
    kept = kept.loc[:, (kept != "").any()]
    return kept, Shape.of(kept)


def _codes(above: pd.DataFrame, shape: Shape) -> pd.Index:
    """Return the lines under a header that have a word for a date, and a digit for each value."""
    under, values = above.iloc[1:], [j for j in shape.numbers if j != shape.key]
    digits = match_all(under[values], r"\d(?:\.0)?")
    return under.index[(digits.mean(axis=1) >= 0.5) & matches(under[shape.key], r"\pL\D*")]


def _choose_header(above: pd.DataFrame, shape: Shape, spaced: bool) -> tuple[pd.DataFrame, int]:
    """Return the header rows, and the line of the one that names the columns best (or 0)."""
    ruled = match_all(above, r"[-=:_ ]*").all(axis=1)
    header = above[(above[shape.numbers] != "").any(axis=1) & ~ruled].tail(50)
    if header.empty:
        # R leaves out the name of the first column, so a lone name lies over the wrong one.
        header = above.tail(1) if len(above) and (spaced or count_roles(above.iloc[-1])) else header
        header = header[~header.iloc[:, 0].str.contains(" ")]
        return header, header.index[-1] if len(header) else 0

    def merit(line: int) -> tuple[int, ...]:
        row = header.loc[line]
        named = row[shape.numbers]
        heads_dates = any(role(name) in TIME_ROLES for name in row[shape.dates])
        is_data = bool(matches(named, NUMBER_LIKE).any())
        is_units = matches(named, r"\(.*\)|\[.*\]|%").all()
        is_title = (
            is_units or row.iloc[0].endswith(":") or 2 * (row != "").sum() < len(shape.numbers)
        )
        known = count_roles(named, but=TIME_ROLES | {"counter", "ticker"})
        return not is_title, known, heads_dates, not is_data, line

    line = max(header.index, key=merit) if len(header) > 1 else header.index[0]
    # Of the rows above the names, only those next to them are taken for header rows too.
    top, labelled = line, header.index.union(above.index[(above != "").sum(axis=1) > 1])
    while top - 1 in labelled and line - top < 2:
        top -= 1
    return above[~ruled].loc[top:], line


def _name_columns(header: pd.DataFrame, line: int, body: pd.DataFrame) -> list[Column]:
    if not line:
        return [Column(j, "") for j in body]
    names = spell_out(header.loc[line].tolist())
    if (others := header.drop(line)).empty:
        return [Column(j, name) for j, name in zip(body, names, strict=True)]
    # A label over merged cells is stored in the first of them only.
    upper = others.loc[:line].iloc[:, 1:]
    others.update(upper.where(upper != "").ffill(axis=1))
    columns = []
    for j, name in zip(body, names, strict=True):
        labels = [label for label in others[j] if label]
        dated = [label for label in others.loc[line:, j] if role(label) in TIME_ROLES]
        if dated and j == body.columns[0]:
            name, labels = dated[-1], []
        columns.append(Column(j, name, tuple(labels)))
    return columns


def _align(columns: list[Column], body: pd.DataFrame, delimiter: str | None) -> list[Column]:
    """Check that the rows are no wider than the header, since a spare cell shifts the rest."""
    width = max(i for i, column in enumerate(columns) if column.name) + 1
    if delimiter is None or width == len(columns):
        return columns
    spare = (body.iloc[:, width:] != "").any(axis=1)
    first = body.iloc[:, 0]
    dated = match_all(body.iloc[:20, :2], DATE_LIKE).all().tolist()
    counted = matches(first, r"\d+").all() and first.is_unique
    named_first = columns[0].role in TIME_ROLES | {"counter"}
    row_names = (counted and dated[1]) or ((counted or dated[0]) and not named_first)
    if row_names and spare.mean() > 0.5 and (body.iloc[:, width + 1 :] == "").all(axis=None):
        # R and pandas write row names under no heading.
        names = ["", *(column.name for column in columns)]
        return [Column(column.position, names[i]) for i, column in enumerate(columns)]
    if delimiter not in ", " and named_first and spare.all():
        # No number holds this delimiter, so the last column only lacks a name.
        return columns
    # A remark after the last column shifts nothing, unless a number was pushed there.
    wide = body[spare]
    shifted = wide[match_all(wide.iloc[:, width:], r"[-+$]?[\d.]+\S?").any(axis=1)]
    if shifted.empty:
        return columns
    row = shifted.iloc[0]
    raise DataError(
        f"line {shifted.index[0]} has more cells than the header has names: "
        f"{delimiter.join(row).rstrip(delimiter)[:80]!r}. Put quotes around numbers that contain "
        f"the delimiter, or give the right one, as in {spell('delimiter', ';')}."
    )
