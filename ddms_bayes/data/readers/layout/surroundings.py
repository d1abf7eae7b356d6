"""What stands around a table: prose above it, headings in it, and other tables below."""

import pandas as pd

from ddms_bayes.data.readers.cells.names import TIME_ROLES, role
from ddms_bayes.data.readers.layout.row_shape import Shape, match_all
from ddms_bayes.data.spelling.numbered import YEAR, YEAR_MONTH
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError, DataWarning, warn

_SUMMARY = r"(?i:(sum|tot|av|mean|median|min|max|std|count|rows|end|high|low|gesamt|mittel).*)"
_HEAD = 300
_UNITS = r"\(.*\)|\[.*\]|%|[-=_]+"
_SENTENCE = r"(?:\S+\s+){5,}\S+"
_PERIOD_HEADING = rf"\pL{{0,2}}{YEAR}(?:\d\d)?(?: \[.*)?|{DATE_LIKE}"


def find_prose(rows: pd.DataFrame, shape: Shape, spaced: bool) -> pd.Index:
    """Return the lines of running text above the header, which a delimiter cuts up by chance."""
    head = rows.iloc[:_HEAD]
    full = shape.is_keyed(head) & shape.has_number(head)
    runs = full & full.shift(-1, fill_value=True) & full.shift(-2, fill_value=True)
    above, data = head[~runs.cummax()], head[runs]
    if len(above) < 2 or data.empty:
        return rows.index[:0]
    width, counts = (data != "").sum(axis=1).max(), (above != "").sum(axis=1)
    heads_dates = above[shape.key].map(lambda name: role(name) in TIME_ROLES) & (counts <= width)
    heads_dates &= above[shape.key].str.count(" ") < 2
    prose = matches(above.iloc[:, 0], _SENTENCE) | (spaced & (counts > max(5, width + 1)))
    # A header leaves the dates' column unnamed or names it so, and what a break sets off from
    # it is no part of it. Spaces cut up even a title that touches it.
    unnamed = (counts == width - 1) & (spaced | (above[shape.key] == ""))
    headers = (heads_dates & (counts == width) | unnamed) & ~match_all(above, _UNITS).any(axis=1)
    paragraph = (above.index.to_series().diff() != 1).cumsum()
    earlier = paragraph < paragraph.iloc[-1]
    prose |= earlier & (headers[~earlier].any() | prose.groupby(paragraph).transform("any"))
    prose |= spaced and unnamed.iloc[-1] and headers.iloc[-1]
    prose &= ~(heads_dates & (counts == width)) & ~(full & shape.has_decimals(head))[above.index]
    return above.index[:-1][prose.iloc[:-1]]


def find_yearly_block(rows: pd.DataFrame, shape: Shape) -> int | None:
    """Return the first line after the table, if yearly rows follow it under a break."""
    keys = rows[shape.key]
    years = matches(keys, YEAR) & shape.is_keyed(rows)
    if not years.any():
        return None
    year = years.idxmax()
    finer = keys.index[matches(keys, f"{DATE_LIKE}|{YEAR_MONTH}") & ~years]
    finer = finer[finer < year]
    return int(finer[-1]) + 1 if len(finer) > 1 and finer[-1] + 1 < year else None


def refuse_dates_across(head: pd.DataFrame, shape: Shape) -> None:
    """Refuse a table with a column for each date, whose own columns would be cross-sections."""
    if shape.dates:
        return
    for line, is_date in match_all(head, _PERIOD_HEADING).iterrows():
        dates = head.loc[line, is_date]
        if dates.nunique() < max(4, len(shape.numbers) / 2):
            continue
        # Four prices may lie near 2000 too, but they do not step evenly.
        if not matches(dates, r"\d{4}").all() or dates.astype(int).diff().nunique() == 1:
            raise DataError(
                f"the dates run across the columns ({dates.iloc[0]!r} to {dates.iloc[-1]!r} on "
                f"line {line}). Transpose the table, so that each date has a row."
            )


def warn_of_another_table(first: pd.Series) -> None:
    """Say that the table which starts with this row is left unread."""
    text = " ".join(first).strip()
    warn(
        f"Line {first.name} starts another table ({text[:60]!r}), and only the first is read. To "
        "read a later one, save it as a file of its own.",
        DataWarning,
    )


def check_footer(row: pd.DataFrame, shape: Shape) -> None:
    """Warn if the row that touches the end of the table may be a damaged row of data."""
    key = row[shape.key]
    valued = shape.has_number(row) | (row.shape[1] == 1)
    if (valued & matches(key, r"[^ :]*") & ~matches(key, _SUMMARY)).any():
        warn(
            f"Line {row.index[0]}, which starts with {key.iloc[0][:60]!r}, was skipped as a "
            "footer. Mend it if it is a row of data.",
            DataWarning,
        )


def drop_headings(
    body: pd.DataFrame, odd: pd.DataFrame, above: pd.DataFrame, line: int, shape: Shape
) -> pd.DataFrame:
    """Drop those ``odd`` rows that are headings, and stop at a table with a title of its own."""
    headings = set(above.itertuples(index=False, name=None))
    repeats = [n for n, *row in odd.itertuples(name=None) if tuple(row) in headings]
    titles = odd.index[(odd != "").sum(axis=1) == 1].difference(repeats)
    headers = odd.index[(odd == above.loc[line]).all(axis=1)] if line in above.index else []
    # Spaces or commas may cut a title into several cells.
    worded = odd.index[~shape.has_decimals(odd)].difference(repeats)
    for title in worded[(worded + 1).isin(headers)][:1]:
        warn_of_another_table(odd.loc[title])
        body = body.loc[: title - 1]
    if shape.dates:
        # A line of words between the rows, such as "Page 2", holds no value to lose.
        repeats += list(titles[match_all(odd.loc[titles], r"|\pL\D*\d*").all(axis=1)])
    return body.drop(repeats, errors="ignore")
