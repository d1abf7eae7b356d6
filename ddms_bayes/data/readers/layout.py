"""Find the table in a grid: titles and header rows above it, empty rows in it, footers below."""

from dataclasses import dataclass

import pandas as pd

from ddms_bayes.data.readers.dates import DATE_LIKE
from ddms_bayes.data.readers.grid import Grid, matches
from ddms_bayes.data.readers.names import TIME_ROLES, role, spell_out
from ddms_bayes.data.readers.numbers import MISSING, NUMBER_LIKE
from ddms_bayes.data.readers.options import spell
from ddms_bayes.errors import DataError, DataWarning, warn

_SAMPLE = 600
_SUMMARY = r"(?i:(sum|tot|av|mean|median|min|max|std|count|rows|end|high|low|gesamt|mittel).*)"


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
    rows = cells[(cells != "").any(axis=1) & ~comment]
    shape = _Shape.of(rows)
    keyed = shape.is_keyed(rows)
    if not keyed.any():
        raise DataError("found no rows of data.")
    start, stop = shape.first_row(rows, keyed), shape.last_row(rows, keyed) + 1
    above = rows.iloc[:start]
    if above.empty:
        # NumPy and others write the header as a comment.
        above = cells[comment].loc[: rows.index[0]].tail(1).replace(r"^#+\s*", "", regex=True)
        above = above[(above != "").sum(axis=1) == (rows != "").any().sum()]
    header, line = _choose_header(above, shape)
    # Numbers under the header belong to the table even if their date is unreadable.
    if len(under := above.loc[line + 1 :] if line else above.iloc[:0]):
        under = under[shape.has_number(under) & ~under.iloc[:, 0].map(role).astype(bool)]
    if len(above) == 1 and not _known(above.iloc[0]) and shape.has_decimals(above).all():
        line, start = 0, 0
    elif len(under):
        start = rows.index.get_loc(under.index[0])
    body = rows.iloc[start:stop]
    if not (keyed := keyed.iloc[start:stop]).all():
        body = _drop_headings(body, body[~keyed], rows.iloc[:start], line, shape)
    if body.empty:
        raise DataError("found no rows of data.")
    if body.index[-1] + 1 in rows.index[stop:]:
        _check_footer(rows.iloc[stop : stop + 1], shape)
    columns = _name_columns(header.loc[: body.index[0] - 1], line, body)
    if line:
        columns = _align(columns, body, grid.delimiter)
    skipped = len(cells.loc[body.index[0] :]) - len(body)
    widths = grid.widths.loc[body.index]
    usual = min(widths.quantile(0.25), body.columns[-1] + 1) if grid.delimiter else 0
    return Table(body, columns, grid.delimiter, skipped, grid.notes, body.index[widths < usual])


def _check_footer(row: pd.DataFrame, shape: "_Shape") -> None:
    """Warn if the row that touches the end of the table may be a damaged row of data."""
    key = row[(shape.dates or shape.numbers)[0]]
    valued = shape.has_number(row) | (row.shape[1] == 1)
    if (valued & matches(key, r"[^ :]*") & ~matches(key, _SUMMARY)).any():
        warn(
            f"Line {row.index[0]}, which starts with {key.iloc[0][:60]!r}, was skipped as a "
            "footer. Mend it if it is a row of data.",
            DataWarning,
        )


def _drop_headings(
    body: pd.DataFrame, odd: pd.DataFrame, above: pd.DataFrame, line: int, shape: "_Shape"
) -> pd.DataFrame:
    """Drop those ``odd`` rows that are headings, and stop at a table with a title of its own."""
    headings = set(above.itertuples(index=False, name=None))
    repeats = [n for n, *row in odd.itertuples(name=None) if tuple(row) in headings]
    titles = odd.index[(odd != "").sum(axis=1) == 1].difference(repeats)
    headers = odd.index[(odd == above.loc[line]).all(axis=1)] if line in above.index else []
    for title in titles[(titles + 1).isin(headers)][:1]:
        warn(
            f"Line {title} starts another table ({odd.loc[title].max()[:60]!r}), and only the "
            "first is read. To read a later one, save it as a file of its own.",
            DataWarning,
        )
        body = body.loc[: title - 1]
    if shape.dates:
        # A line of words between the rows, such as "Page 2", holds no value to lose.
        repeats += list(titles[_match_all(odd.loc[titles], r"|\pL\D*\d*").all(axis=1)])
    return body.drop(repeats, errors="ignore")


def _match_all(rows: pd.DataFrame, pattern: str) -> pd.DataFrame:
    # One call for all the cells: compiling the pattern costs more than running it on a sample.
    found = matches(pd.Series(rows.to_numpy().ravel(), dtype="str"), pattern)
    return pd.DataFrame(found.to_numpy().reshape(rows.shape), rows.index, rows.columns)


@dataclass
class _Shape:
    """Which columns of a typical row hold dates, and which hold numbers."""

    dates: list[int]
    numbers: list[int]

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Shape":
        sample = rows.iloc[:: max(1, len(rows) // _SAMPLE)]
        dates, numbers = _match_all(sample, DATE_LIKE), _match_all(sample, NUMBER_LIKE)
        valued = (dates | numbers).any(axis=1)
        filled = ~_match_all(sample, MISSING)[valued]
        texts = (filled & ~numbers[valued]).sum().clip(lower=1)
        dated = rows.columns[dates.sum() > filled.sum() / 2].tolist()
        if dates.sum().max() <= valued.sum() / 2:
            dated = []
        numeric = [j for j in rows.columns[numbers.sum() >= texts] if j not in dated]
        if not numeric:
            seen = "" if rows.empty else f" Line {rows.index[-1]} has {rows.iloc[-1, 0][:60]!r}."
            raise DataError(
                f"found no column of numbers.{seen} If the columns are not being told apart, "
                f"give the delimiter, as in {spell('delimiter', ';')}."
            )
        return cls(dated, numeric)

    def has_number(self, rows: pd.DataFrame) -> pd.Series:
        return _match_all(rows[self.numbers], NUMBER_LIKE).any(axis=1)

    def has_decimals(self, rows: pd.DataFrame) -> pd.Series:
        return _match_all(rows[self.numbers], r"-?\d*[.,]\d+").any(axis=1)

    def is_keyed(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows that begin as a row of data does."""
        if self.dates:
            # Series set side by side have their own dates, and may differ in length.
            found = {j: matches(rows[j], DATE_LIKE) for j in self.dates}
            return pd.DataFrame(found).any(axis=1)
        key = rows[self.numbers[0]]
        keyed = matches(key, NUMBER_LIKE)
        # A row may start with a missing value, but so may a header: ",0,1" or "-,%".
        others = rows[~keyed & matches(key, MISSING)]
        marked = (others[key.name] != "") & _match_all(others[self.numbers], MISSING).all(axis=1)
        keyed.loc[others.index] = marked | self.has_decimals(others)
        return keyed

    def first_row(self, rows: pd.DataFrame, marks: pd.Series) -> int:
        keyed = marks.to_numpy()
        head = rows.iloc[: int(keyed.argmax()) + _SAMPLE]
        full = keyed[: len(head)] & self.has_number(head).to_numpy()
        start = int(full.argmax() if full.any() else keyed.argmax())
        # A title can look like data ("2020-01-02,250"); a row of known names under it tells.
        for i in range(start + 1, min(start + 6, len(head) - 1)):
            if not keyed[i] and _known(head.iloc[i]) > max(map(_known, head.values[:i])):
                return i + 1 + self.first_row(rows.iloc[i + 1 :], marks.iloc[i + 1 :])
        while start and keyed[start - 1]:
            start -= 1
        # pandas names an unnamed Series "0".
        if start == 0 and rows.shape[1] == 1 and rows.iloc[0, 0] == "0" and len(rows) > 1:
            return int(head.iloc[1:, 0].str.contains(r"[.,]").all())
        return start

    def last_row(self, rows: pd.DataFrame, keyed: pd.Series) -> int:
        last = len(rows) - 1 - int(keyed.to_numpy()[::-1].argmax())
        if (tail := rows.iloc[last + 1 :]).empty:
            return last
        # A row that starts with a digit and has numbers is damaged data, not a footer.
        key = tail[(self.dates or self.numbers)[0]]
        damaged = key.str.match(r"[-+]?\d") & (self.has_number(tail) | ~key.str.contains(" "))
        return rows.index.get_loc(tail.index[damaged][-1]) if damaged.any() else last


def _known(names: pd.Series, but: frozenset[str] = frozenset()) -> int:
    """Count the different roles that these names have."""
    return len({role(name) for name in names if len(name.split()) <= 4} - {None} - but)


def _choose_header(above: pd.DataFrame, shape: _Shape) -> tuple[pd.DataFrame, int]:
    """Return the header rows, and the line of the one that names the columns best (or 0)."""
    ruled = _match_all(above, r"[-=:_ ]*").all(axis=1)
    header = above[(above[shape.numbers] != "").any(axis=1) & ~ruled].tail(50)
    if header.empty:
        # R leaves out the name of the first column, so a lone name lies over the wrong one.
        header = above.tail(1) if len(above) and _known(above.iloc[-1]) else header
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
        known = _known(named, but=TIME_ROLES | {"counter", "ticker"})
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
    dated = _match_all(body.iloc[:20, :2], DATE_LIKE).all().tolist()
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
    shifted = wide[_match_all(wide.iloc[:, width:], r"[-+$]?[\d.]+\S?").any(axis=1)]
    if shifted.empty:
        return columns
    row = shifted.iloc[0]
    raise DataError(
        f"line {shifted.index[0]} has more cells than the header has names: "
        f"{delimiter.join(row).rstrip(delimiter)[:80]!r}. Put quotes around numbers that contain "
        f"the delimiter, or give the right one, as in {spell('delimiter', ';')}."
    )
