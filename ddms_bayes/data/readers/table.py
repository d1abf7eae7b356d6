"""Find the table in a grid: its rows of data, and the header that names its columns.

A row's key is its date or, in a table without dates, its first number. A row is keyed if it has
one, as rows of data do and titles, headers and footers do not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from ddms_bayes.data.readers.columns import (
    INDEX_ROLES,
    TIME_ROLES,
    Column,
    count_roles,
    expand_bar_initials,
    role_of,
)
from ddms_bayes.data.readers.grid import Grid, has_text
from ddms_bayes.data.readers.numbers import MISSING, NUMBER_LIKE, is_missing
from ddms_bayes.data.readers.options import quote, spell_option
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, matches, matches_in_rows
from ddms_bayes.data.spelling.stamps import DATE_LIKE, YEAR, YEAR_MONTH
from ddms_bayes.errors import DataError, DataWarning, warn

# The header is looked for in this many rows.
MAX_HEADER_ROWS = 50
# What may stand under a name: "(USD)", "[%]" or "%".
_UNITS_OF_COLUMN = r"\(.*\)|\[.*\]|%"
# About this many rows stand for a long table, which keeps guesses cheap.
_SAMPLE_ROWS = 600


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
    name, sheet, header
        The file's name, the workbook's sheet, and all its columns, those of other instruments too.
    """

    body: pd.DataFrame
    columns: list[Column]
    delimiter: str | None
    code_page: int | None
    notes: list[str]
    n_skipped: int
    short_lines: pd.Index
    name: str = ""
    sheet: str | None = None
    header: Sequence[Column] = ()

    def cells(self, column: Column) -> pd.Series:
        """Return a column's text, by line."""
        return self.body[column.position]


@dataclass
class _RowShape:
    """The positions at which a typical row has dates, and those at which it has numbers."""

    dates: list[int]
    numbers: list[int]

    @classmethod
    def of(cls, rows: pd.DataFrame, may_be_blank: bool) -> Self:
        """Find the shape. ``may_be_blank`` lets every value be missing, as in a holiday's file."""
        sample = rows.iloc[:: max(1, len(rows) // _SAMPLE_ROWS)]
        is_date = matches_in_rows(sample, DATE_LIKE)
        is_number = matches_in_rows(sample, NUMBER_LIKE)
        # Rows of words alone say nothing about the data.
        has_value = (is_date | is_number).any(axis=1)
        is_filled = ~matches_in_rows(sample, MISSING)[has_value]

        dates = []
        n_dates = is_date.sum()
        if n_dates.max() > has_value.sum() / 2:
            dates = rows.columns[n_dates > is_filled.sum() / 2].tolist()

        n_numbers = is_number.sum()
        n_others = (is_filled & ~is_number[has_value]).sum()
        is_numeric = (n_numbers > 0) & (n_numbers >= n_others)
        numbers = [position for position in rows.columns[is_numeric] if position not in dates]
        if may_be_blank and dates and not is_filled.drop(columns=dates).any(axis=None):
            numbers = rows.columns.drop(dates).tolist()
        if not numbers:
            raise DataError(_why_no_numbers(rows, dates))
        return cls(dates, numbers)

    @property
    def key(self) -> int:
        """The position of a row's key."""
        return self.dates[0] if self.dates else self.numbers[0]

    def has_number(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows with a number where data have one."""
        return matches_in_rows(rows[self.numbers], NUMBER_LIKE).any(axis=1)

    def has_decimals(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows with a number that is not whole, as headings seldom have."""
        return matches_in_rows(rows[self.numbers], r"-?\d*[.,]\d+").any(axis=1)

    def is_keyed(self, rows: pd.DataFrame) -> pd.Series:
        """Mark the rows that begin as a row of data does."""
        keys = rows[self.key]
        if self.dates:
            # Series set side by side have their own dates, and may differ in length.
            is_date = {position: matches(rows[position], DATE_LIKE) for position in self.dates}
            is_keyed = pd.DataFrame(is_date).any(axis=1)
            # Yearly rows among others are data too, and must not pass for headings.
            yearly = rows[~is_keyed & matches(keys, YEAR)]
            is_keyed.loc[yearly.index] = self.has_decimals(yearly)
            return is_keyed

        is_keyed = matches(keys, NUMBER_LIKE)
        # A row may start with a missing value, but so may a header: ",0,1" or "-,%".
        doubtful = rows[~is_keyed & matches(keys, MISSING)]
        has_marker = doubtful[self.key] != ""
        is_all_missing = matches_in_rows(doubtful[self.numbers], MISSING).all(axis=1)
        is_keyed.loc[doubtful.index] = (has_marker & is_all_missing) | self.has_decimals(doubtful)
        return is_keyed

    def first_row(self, rows: pd.DataFrame, is_keyed: pd.Series) -> int:
        """Return the position of the first row of data."""
        keyed = is_keyed.to_numpy()
        first_keyed = int(keyed.argmax())
        head = rows.iloc[: first_keyed + _SAMPLE_ROWS]
        is_complete = keyed[: len(head)] & self.has_number(head).to_numpy()
        start = int(is_complete.argmax()) if is_complete.any() else first_keyed

        # A title can look like data ("2020-01-02,250"); known names a few rows under it tell.
        for row in range(start + 1, min(start + 6, len(head) - 1)):
            if keyed[row]:
                continue
            most_roles_above = max(count_roles(cells) for cells in head.to_numpy()[:row])
            if count_roles(head.iloc[row]) > most_roles_above:
                below = row + 1
                return below + self.first_row(rows.iloc[below:], is_keyed.iloc[below:])

        # The data may begin with rows whose values are missing.
        while start > 0 and keyed[start - 1]:
            start -= 1
        # pandas writes "0" over a series that has no name.
        is_under_zero = start == 0 and head.shape[1] == 1 and head.iloc[0, 0] == "0"
        if is_under_zero and len(head) > 1 and head.iloc[1:, 0].str.contains("[.,]").all():
            return 1
        return start

    def last_row(self, rows: pd.DataFrame, is_keyed: pd.Series) -> int:
        """Return the position of the last row of data, whole or damaged."""
        n_trailing = int(is_keyed.to_numpy()[::-1].argmax())
        last_keyed = len(rows) - 1 - n_trailing
        if n_trailing == 0:
            return last_keyed

        # A row that starts with a digit and has numbers is damaged data, not a footer.
        tail = rows.iloc[last_keyed + 1 :]
        keys = tail[self.key]
        is_one_word = ~keys.str.contains(" ")
        is_damaged = keys.str.match(r"[-+]?\d") & (self.has_number(tail) | is_one_word)
        if is_damaged.any():
            return rows.index.get_loc(tail.index[is_damaged][-1])
        return last_keyed


def find_table(grid: Grid, may_be_blank: bool = False) -> Table:
    """Separate the header and the rows of data from everything around them."""
    cells = _without_empty_columns(grid.cells) if grid.names is None else grid.cells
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
    shape = _RowShape.of(all_rows, may_be_blank)
    rows = _drop_prose(all_rows, shape, space_delimited=delimiter == " ")
    rows = _drop_yearly_block(rows, shape)
    if len(rows) < len(all_rows):
        rows = _without_empty_columns(rows)
        shape = _RowShape.of(rows, may_be_blank)

    # The data are rows[start:stop].
    is_keyed = shape.is_keyed(rows)
    start = shape.first_row(rows, is_keyed)
    stop = shape.last_row(rows, is_keyed) + 1
    _refuse_dates_across(rows.iloc[: start + 1].tail(MAX_HEADER_ROWS), shape)

    # The header is above them, or else in the last comment, as NumPy writes it.
    above = _drop_codes(rows.iloc[:start], shape, notes)
    if above.empty:
        last_comment = cells[is_comment].loc[: rows.index[0], rows.columns].tail(1)
        names = last_comment.replace(r"^#+\s*", "", regex=True)
        above = names[_count_filled(names) == (rows != "").any().sum()]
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
        body = _drop_headings(body, unkeyed, rows.iloc[:start], names_line, shape)
    if body.empty:
        raise DataError("found no rows of data.")
    if body.index[-1] + 1 in rows.index[stop:]:
        _check_footer(rows.iloc[stop : stop + 1], shape)

    body = body.loc[:, (body != "").any() | (header != "").any()]
    if names_line is None:
        return body, [Column(position, "") for position in body.columns]
    columns = _name_columns(header[body.columns].loc[: body.index[0] - 1], names_line)
    if delimiter is not None:
        columns = _align_with_body(columns, body, delimiter)
    return body, columns


def _find_header(
    above: pd.DataFrame, shape: _RowShape, space_delimited: bool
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
        is_units = matches(over_numbers, _UNITS_OF_COLUMN).all()
        is_caption = row.iloc[0].endswith(":")
        is_sparse = (row != "").sum() < len(shape.numbers) / 2
        is_title = is_units or is_caption or is_sparse
        n_roles = count_roles(over_numbers, ignoring=(*INDEX_ROLES, "ticker"))
        names_dates = any(role_of(name) in TIME_ROLES for name in row[shape.dates])
        has_numbers = matches(over_numbers, NUMBER_LIKE).any()
        return not is_title, n_roles, names_dates, not has_numbers, line

    names_line = candidates.index[0] if len(candidates) == 1 else max(candidates.index, key=merit)

    # Up to two rows directly over the names may label them, as tickers do.
    label_lines = candidates.index.union(above.index[_count_filled(above) > 1])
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


# Which rows are data, and which are prose, headings, codes or another table


def _why_no_numbers(rows: pd.DataFrame, dates: list[int]) -> str:
    if rows.empty:
        return "found no rows of data."
    last_row = ", ".join(rows.iloc[-1]).strip(", ")
    example = f"Line {rows.index[-1]} has {quote(last_row)}."

    sample = rows.drop(columns=dates).tail(_SAMPLE_ROWS)
    # Two values in one cell: "2021-03-08~1012.25".
    if matches_in_rows(sample, r".*\d[^\w.+-].*\d.*").any(axis=1).mean() > 0.5:
        return (
            f"found no column of numbers. {example} If the columns are not being told apart, give "
            f"the delimiter, as in {spell_option('delimiter', ';')}."
        )
    if dates:
        return f"found dates, but no column of numbers beside them. {example}"
    if len(rows) == 1:
        return f"found only a header: no rows of data, and no column of numbers. {example}"
    return f"found no rows of data: there is no column of numbers. {example}"


def _drop_prose(rows: pd.DataFrame, shape: _RowShape, space_delimited: bool) -> pd.DataFrame:
    """Drop the running text above the header, which a delimiter cuts up by accident."""
    head = rows.iloc[:300]
    is_complete = shape.is_keyed(head) & shape.has_number(head)
    # The data have surely begun at three complete rows in a run.
    starts_run = is_complete & is_complete.shift(-1, fill_value=True)
    starts_run &= is_complete.shift(-2, fill_value=True)
    above = head[~starts_run.cummax()]
    if len(above) < 2 or not starts_run.any():
        return rows

    width = _count_filled(head[starts_run]).max()
    n_filled = _count_filled(above)
    keys = above[shape.key]

    # A header names the dates' column for what it is, or leaves that one column unnamed.
    names_dates = keys.map(lambda key: role_of(key) in TIME_ROLES and key.count(" ") < 2)
    names_dates &= n_filled == width
    skips_dates = n_filled == width - 1
    if not space_delimited:
        skips_dates &= keys == ""
    has_units_or_rule = matches_in_rows(above, f"{_UNITS_OF_COLUMN}|[-=_]+").any(axis=1)
    is_header = (names_dates | skips_dates) & ~has_units_or_rule

    # More than five words make a sentence.
    is_prose = matches(above.iloc[:, 0], r"(?:\S+\s+){5,}\S+")
    if space_delimited:
        is_prose |= n_filled > max(5, width + 1)

    # If the last paragraph has a header, all earlier ones are prose; else those with a sentence.
    paragraph = (above.index.to_series().diff() != 1).cumsum()
    is_earlier = paragraph < paragraph.iloc[-1]
    if is_header[~is_earlier].any():
        is_prose |= is_earlier
    else:
        is_prose |= is_earlier & is_prose.groupby(paragraph).transform("any")
    # Spaces cut up even a title that touches the header.
    if space_delimited and skips_dates.iloc[-1] and is_header.iloc[-1]:
        is_prose[:] = True

    is_data = is_complete & shape.has_decimals(head)
    is_prose &= ~names_dates & ~is_data[above.index]
    # The row that touches the data is always kept.
    return rows.drop(above.index[:-1][is_prose.iloc[:-1]])


def _drop_yearly_block(rows: pd.DataFrame, shape: _RowShape) -> pd.DataFrame:
    """Drop the yearly rows that follow finer ones under a break, as in Kenneth French's files."""
    keys = rows[shape.key]
    is_yearly = matches(keys, YEAR) & shape.is_keyed(rows)
    if not is_yearly.any():
        return rows
    first_yearly_line = is_yearly.idxmax()

    is_finer = matches(keys, f"{DATE_LIKE}|{YEAR_MONTH}") & ~is_yearly
    finer_lines = keys.index[is_finer & (keys.index < first_yearly_line)]
    if len(finer_lines) < 2 or finer_lines[-1] + 1 == first_yearly_line:
        return rows
    _warn_of_another_table(rows.loc[finer_lines[-1] + 1 :].iloc[0])
    return rows.loc[: finer_lines[-1]]


def _drop_codes(above: pd.DataFrame, shape: _RowShape, notes: list[str]) -> pd.DataFrame:
    """Drop the rows under a header that have a word for a date, and a digit for each value.

    FRED-MD has such a row, which says how to transform each series.
    """
    under_first = above.iloc[1:]
    value_positions = [position for position in shape.numbers if position != shape.key]
    share_of_digits = matches_in_rows(under_first[value_positions], r"\d(?:\.0)?").mean(axis=1)
    has_label = matches(under_first[shape.key], r"\pL\D*")

    code_lines = under_first.index[(share_of_digits >= 0.5) & has_label]
    if not code_lines.empty:
        notes.append(f"line {code_lines[0]} taken for codes, not data")
    return above.drop(code_lines)


def _drop_headings(
    body: pd.DataFrame,
    unkeyed: pd.DataFrame,
    above: pd.DataFrame,
    names_line: int | None,
    shape: _RowShape,
) -> pd.DataFrame:
    """Drop the headings within the body, and stop at a table with a title of its own.

    ``unkeyed`` has the body's rows that do not begin as data do. ``above`` has the rows above the
    body, among which ``names_line`` names the columns.
    """
    rows_above = set(above.itertuples(index=False, name=None))
    is_repeat = [cells in rows_above for cells in unkeyed.itertuples(index=False, name=None)]
    heading_lines = list(unkeyed.index[is_repeat])

    if names_line is not None and names_line in above.index:
        # Another table starts with a new title, directly over the same names again.
        header_lines = unkeyed.index[(unkeyed == above.loc[names_line]).all(axis=1)]
        # Spaces or commas may cut a title into several cells.
        worded_lines = unkeyed.index[~shape.has_decimals(unkeyed)].difference(heading_lines)
        title_lines = worded_lines[(worded_lines + 1).isin(header_lines)]
        if not title_lines.empty:
            _warn_of_another_table(unkeyed.loc[title_lines[0]])
            body = body.loc[: title_lines[0] - 1]

    if shape.dates:
        # A line of words between the rows, such as "Page 2", holds no value to lose.
        one_cell_lines = unkeyed.index[_count_filled(unkeyed) == 1].difference(heading_lines)
        is_title = matches_in_rows(unkeyed.loc[one_cell_lines], r"|\pL\D*\d*").all(axis=1)
        heading_lines.extend(one_cell_lines[is_title])
    return body.drop(heading_lines, errors="ignore")


def _warn_of_another_table(first_row: pd.Series) -> None:
    text = " ".join(first_row).strip()
    warn(
        f"Line {first_row.name} starts another table ({quote(text)}), and only the first is read. "
        "To read a later one, save it as a file of its own.",
        DataWarning,
    )


def _refuse_dates_across(head: pd.DataFrame, shape: _RowShape) -> None:
    """Refuse a table with a column for each date, whose own columns would be cross-sections."""
    if shape.dates:
        return
    # "2021", "FY2021", "2021 [YR2021]" or "2021-03-08".
    period = rf"\pL{{0,2}}{YEAR}(?:\d\d)?(?: \[.*)?|{DATE_LIKE}"
    for line, is_date in matches_in_rows(head, period).iterrows():
        dates = head.loc[line, is_date]
        # Fewer than four may be a title's span, or the time of an export.
        if dates.nunique() < max(4, len(shape.numbers) / 2):
            continue
        # Four prices may lie near 2000 too, but they do not step evenly.
        if matches(dates, r"\d{4}").all() and dates.astype(int).diff().nunique() != 1:
            continue
        raise DataError(
            f"the dates run across the columns ({dates.iloc[0]!r} to {dates.iloc[-1]!r} on "
            f"line {line}). Transpose the table, so that each date has a row."
        )


def _check_footer(footer: pd.DataFrame, shape: _RowShape) -> None:
    """Warn if the one row that touches the end of the table may be a damaged row of data."""
    key = footer[shape.key]
    may_hold_value = footer.shape[1] == 1 or shape.has_number(footer).any()
    # "oops" labels nothing, unlike "Source:", "All rights reserved" or "Total".
    is_lone_word = matches(key, r"[^ :]*").any()
    summary = r"(?i:(sum|tot|av|mean|median|min|max|std|count|rows|end|high|low|gesamt|mittel).*)"
    if may_hold_value and is_lone_word and not matches(key, summary).any():
        warn(
            f"Line {footer.index[0]}, which starts with {quote(key.iloc[0])}, was skipped as a "
            "footer. Mend it if it is a row of data.",
            DataWarning,
        )


def _count_filled(rows: pd.DataFrame) -> pd.Series:
    return (rows != "").sum(axis=1)


def _without_empty_columns(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[:, (rows != "").any()]
