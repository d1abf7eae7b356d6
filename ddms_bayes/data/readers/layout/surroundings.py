"""What stands around a table: prose above it, headings in it, and other tables below."""

import pandas as pd

from ddms_bayes.data.readers.cells.names import TIME_ROLES, role_of
from ddms_bayes.data.readers.formats.grid import count_filled, without_empty_columns
from ddms_bayes.data.readers.layout.row_shape import RowShape
from ddms_bayes.data.readers.wording import quote
from ddms_bayes.data.spelling.numbered import YEAR, YEAR_MONTH
from ddms_bayes.data.spelling.patterns import matches, matches_in_rows
from ddms_bayes.data.spelling.stamps import DATE_LIKE, FOUR_DIGITS
from ddms_bayes.errors import DataError, DataWarning, warn

# Six words or more: "This file was created from the database".
_SENTENCE = r"(?:\S+\s+){5,}\S+"
# What stands under a name: "(USD)", "[%]", "%" or "-----".
_UNITS_OR_RULE = r"\(.*\)|\[.*\]|%|[-=_]+"
# Words without a digit: "Transform:".
_LABEL = r"\pL\D*"
# "5" or "5.0".
_ONE_DIGIT = r"\d(?:\.0)?"
# A period as the name of a column: "2021", "FY2021", "2021 [YR2021]" or "2021-03-08".
_PERIOD_HEADING = rf"\pL{{0,2}}{YEAR}(?:\d\d)?(?: \[.*)?|{DATE_LIKE}"
# "Page 2", or an empty cell.
_SECTION_TITLE = r"|\pL\D*\d*"
# A word that labels nothing: "oops", but not "Source:" or "All rights reserved".
_LONE_WORD = r"[^ :]*"
# "Total", "Average" or "Mittelwert".
_SUMMARY = r"(?i:(sum|tot|av|mean|median|min|max|std|count|rows|end|high|low|gesamt|mittel).*)"

# Prose is looked for in this many rows at the top. A tuning choice.
_MAX_PROSE_ROWS = 300
# As `_SENTENCE` has it, more words than this make a sentence.
_MAX_WORDS_IN_TITLE = 5
# Fewer dates in a row may be a title's span, or the time of an export. A tuning choice.
_MIN_DATES_ACROSS = 4


def drop_prose_and_yearly_block(
    rows: pd.DataFrame, space_delimited: bool, may_be_blank: bool
) -> tuple[pd.DataFrame, RowShape]:
    """Return the other rows and their shape, without the columns that only those two filled."""
    shape = RowShape.of(rows, may_be_blank)
    kept = rows.drop(_find_prose(rows, shape, space_delimited))

    first_line_after = _find_yearly_block(kept, shape)
    if first_line_after is not None:
        _warn_of_another_table(kept.loc[first_line_after:].iloc[0])
        kept = kept.loc[: first_line_after - 1]

    if len(kept) == len(rows):
        return rows, shape
    kept = without_empty_columns(kept)
    return kept, RowShape.of(kept, may_be_blank)


def _find_prose(rows: pd.DataFrame, shape: RowShape, space_delimited: bool) -> pd.Index:
    """Return the lines of running text above the header, which a delimiter cuts up by accident."""
    head = rows.iloc[:_MAX_PROSE_ROWS]
    is_complete = shape.is_keyed(head) & shape.has_number(head)
    # The data have surely begun at three complete rows in a run.
    starts_run = (
        is_complete
        & is_complete.shift(-1, fill_value=True)
        & is_complete.shift(-2, fill_value=True)
    )
    above = head[~starts_run.cummax()]
    if len(above) < 2 or not starts_run.any():
        return rows.index[:0]

    width = count_filled(head[starts_run]).max()
    n_filled = count_filled(above)
    keys = above[shape.key]

    # A header names the dates' column for what it is, or leaves that one column unnamed.
    names_dates = (n_filled == width) & keys.map(_is_short_name_of_time)
    skips_dates = n_filled == width - 1
    if not space_delimited:
        skips_dates &= keys == ""
    has_units = matches_in_rows(above, _UNITS_OR_RULE).any(axis=1)
    is_header = (names_dates | skips_dates) & ~has_units

    is_prose = matches(above.iloc[:, 0], _SENTENCE)
    if space_delimited:
        is_prose |= n_filled > max(_MAX_WORDS_IN_TITLE, width + 1)
    is_prose |= _in_earlier_paragraph_of_prose(is_prose, is_header)
    # Spaces cut up even a title that touches the header.
    if space_delimited and skips_dates.iloc[-1] and is_header.iloc[-1]:
        is_prose[:] = True

    is_data = is_complete & shape.has_decimals(head)
    is_prose &= ~names_dates & ~is_data[above.index]
    # The row that touches the data is always kept.
    return above.index[:-1][is_prose.iloc[:-1]]


def _is_short_name_of_time(cell: str) -> bool:
    return role_of(cell) in TIME_ROLES and cell.count(" ") < 2


def _in_earlier_paragraph_of_prose(is_prose: pd.Series, is_header: pd.Series) -> pd.Series:
    """Mark the lines that are prose by their paragraph, which is a run of consecutive lines.

    If the last paragraph has a header, all the earlier ones are prose. If it has none, only
    those with a sentence are.
    """
    starts_paragraph = is_prose.index.to_series().diff() != 1
    paragraph = starts_paragraph.cumsum()
    is_earlier = paragraph < paragraph.iloc[-1]
    if is_header[~is_earlier].any():
        return is_earlier
    return is_earlier & is_prose.groupby(paragraph).transform("any")


def _find_yearly_block(rows: pd.DataFrame, shape: RowShape) -> int | None:
    """Return the first line after the table, if yearly rows follow it under a break."""
    keys = rows[shape.key]
    is_yearly = matches(keys, YEAR) & shape.is_keyed(rows)
    if not is_yearly.any():
        return None
    first_yearly_line = is_yearly.idxmax()

    is_finer = matches(keys, f"{DATE_LIKE}|{YEAR_MONTH}") & ~is_yearly
    finer_lines = keys.index[is_finer]
    finer_lines = finer_lines[finer_lines < first_yearly_line]
    if len(finer_lines) < 2:
        return None
    first_line_after = int(finer_lines[-1]) + 1
    return first_line_after if first_line_after < first_yearly_line else None


def _warn_of_another_table(first_row: pd.Series) -> None:
    """Say that the table which starts with this row is left unread."""
    text = " ".join(first_row).strip()
    warn(
        f"Line {first_row.name} starts another table ({quote(text)}), and only the first is read. "
        "To read a later one, save it as a file of its own.",
        DataWarning,
    )


def refuse_dates_across(head: pd.DataFrame, shape: RowShape) -> None:
    """Refuse a table with a column for each date, whose own columns would be cross-sections."""
    if shape.dates:
        return
    fewest_dates = max(_MIN_DATES_ACROSS, len(shape.numbers) / 2)
    for line, is_date in matches_in_rows(head, _PERIOD_HEADING).iterrows():
        dates = head.loc[line, is_date]
        if dates.nunique() < fewest_dates:
            continue
        # Four prices may lie near 2000 too, but they do not step evenly.
        if matches(dates, FOUR_DIGITS).all() and dates.astype(int).diff().nunique() != 1:
            continue
        raise DataError(
            f"the dates run across the columns ({dates.iloc[0]!r} to {dates.iloc[-1]!r} on "
            f"line {line}). Transpose the table, so that each date has a row."
        )


def drop_codes(above: pd.DataFrame, shape: RowShape, notes: list[str]) -> pd.DataFrame:
    """Drop the rows under a header that have a word for a date, and a digit for each value.

    FRED-MD has such a row, which says how to transform each series.
    """
    under_first = above.iloc[1:]
    value_positions = [position for position in shape.numbers if position != shape.key]
    share_of_digits = matches_in_rows(under_first[value_positions], _ONE_DIGIT).mean(axis=1)
    has_label = matches(under_first[shape.key], _LABEL)

    code_lines = under_first.index[(share_of_digits >= 0.5) & has_label]
    if code_lines.empty:
        return above
    notes.append(f"line {code_lines[0]} taken for codes, not data")
    return above.drop(code_lines)


def drop_headings(
    body: pd.DataFrame,
    unkeyed: pd.DataFrame,
    above: pd.DataFrame,
    names_line: int | None,
    shape: RowShape,
) -> pd.DataFrame:
    """Drop the headings within the body, and stop at a table with a title of its own.

    ``unkeyed`` has the body's rows that do not begin as data do. ``above`` has the rows above the
    body, among which ``names_line`` is the line that names the columns.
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
        one_cell_lines = unkeyed.index[count_filled(unkeyed) == 1].difference(heading_lines)
        is_title = matches_in_rows(unkeyed.loc[one_cell_lines], _SECTION_TITLE).all(axis=1)
        heading_lines.extend(one_cell_lines[is_title])
    return body.drop(heading_lines, errors="ignore")


def check_footer(footer: pd.DataFrame, shape: RowShape) -> None:
    """Warn if the one row that touches the end of the table may be a damaged row of data."""
    key = footer[shape.key]
    may_hold_value = footer.shape[1] == 1 or shape.has_number(footer).any()
    is_unexplained = matches(key, _LONE_WORD).any() and not matches(key, _SUMMARY).any()
    if may_hold_value and is_unexplained:
        warn(
            f"Line {footer.index[0]}, which starts with {quote(key.iloc[0])}, was skipped as a "
            "footer. Mend it if it is a row of data.",
            DataWarning,
        )
