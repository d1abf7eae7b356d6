"""Find the columns that hold the rows' dates, or their observation numbers."""

from typing import NamedTuple

import pandas as pd

from ddms_bayes.data.readers.cells.names import INDEX_ROLES, TIME_ROLES, Role
from ddms_bayes.data.readers.layout.columns import Column, excluding, with_role
from ddms_bayes.data.readers.layout.table import Table
from ddms_bayes.data.spelling.numbered import EXCEL_DAY, YEAR, YEAR_MONTH, spell_periods
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, matches, mostly_matches, share_matching
from ddms_bayes.data.spelling.stamps import DATE_LIKE

# Numbers that are dates only if their column's name says so.
_DATE_NUMBER = (
    rf"{YEAR}(?:[.,]\d+)?"  # 1951 or 1951.25
    rf"|{EXCEL_DAY}"  # 44263
    r"|\d{6}(?:\.0+)?"  # 195104
    r"|\d{8,19}(?:\.\d+)?"  # 19510401, or a Unix time
)
# An observation's number: "17" or "17.0".
_COUNT = r"\d{1,7}(?:\.0+)?"
# A Unix time from 2001 to 2033, in any unit: "1615161600".
_RECENT_UNIX_TIME = r"1\d{9}(?:\.\d+|\d{3}|\d{6}|\d{9})?"
# An Excel day number from 1954 to 2036: "44263.4".
_RECENT_EXCEL_DAY = r"[2-4]\d{4}(?:\.\d+)?"
# The parts of a date, in the order that their columns take: "2021", "03" and "8".
_DATE_PARTS: dict[Role, str] = {
    "year": YEAR,
    "month": "0?[1-9]|1[0-2]",
    "day": r"0?[1-9]|[12]\d|3[01]",
}
# "4".
_QUARTER_NUMBER = "[1-4]"
# "M01" or "Q1".
_LETTERED_PERIOD = r"[MQ]\d\d?"
# The ".0" in "1963.0".
_ZERO_DECIMALS = r"\.0+$"
# Anything at all: "soon".
_TEXT = ".+"

# The next three shares are tuning choices.
# A count that passes through 1600 to 2099 has some values like years, but fewer than this.
_MIN_SHARE_DATE_NUMBERS = 0.9
# A count may skip where rows were removed, but more than this share of its steps are 1.
_MIN_SHARE_UNIT_STEPS = 0.7
# Six digits are months if more than this share could be, as few other numbers are.
_MIN_SHARE_YEAR_MONTHS = 0.8

_MINUTES_PER_DAY = 1440
# A fraction of a day with five decimals puts a step off by up to 0.0144 minutes.
_MINUTE_TOLERANCE = 0.02
# Intraday bars are taken to be shorter than six hours. A tuning choice.
_LONGEST_BAR_IN_DAYS = 0.25


class DateText(NamedTuple):
    """Each line's date as text, and the columns that it was put together from."""

    cells: pd.Series
    columns: list[Column]


# Observation numbers


def find_counters(table: Table) -> list[Column]:
    """Return the columns that number the rows."""
    return [column for column in table.columns if _is_counter(table, column)]


def holds_counts(cells: pd.Series) -> bool:
    """Whether the cells are all small whole numbers, and not dates such as 1951 or 195104."""
    if not matches(cells, _COUNT).all():
        return False
    return share_matching(cells, _DATE_NUMBER) < _MIN_SHARE_DATE_NUMBERS


def read_counts(cells: pd.Series) -> pd.Series:
    """Convert cells such as "17" or "17.0" to integers."""
    return cells.astype("float64[pyarrow]").astype("int64")


def _is_counter(table: Table, column: Column) -> bool:
    may_count = column.role in INDEX_ROLES or _leads_without_role(table, column)
    cells = table.cells(column)
    if not may_count or not matches(cells, _COUNT).all():
        return False
    if column.role in TIME_ROLES:
        return holds_counts(cells) and cells.is_unique

    counts = read_counts(cells)
    # "Index" may as well head index levels, so its values have to count.
    if column.role is None or column.name.lower() == "index":
        is_unit_step = counts.diff().dropna().abs() == 1
        return bool(is_unit_step.mean() > _MIN_SHARE_UNIT_STEPS)

    if counts.is_monotonic_increasing:
        return True
    is_unit_step = counts.sort_values().diff() == 1
    return bool(is_unit_step.mean() > _MIN_SHARE_UNIT_STEPS)


def _leads_without_role(table: Table, column: Column) -> bool:
    """Whether this is the first of several columns, and its name does not say what it holds."""
    return column is table.columns[0] and column.role is None and len(table.columns) > 1


# Dates in one column


def find_date_column(table: Table, counters: list[Column]) -> Column | None:
    """Return the likeliest column of dates, or ``None`` if no column may hold them."""
    named = excluding(with_role(table.columns, *TIME_ROLES), counters)
    evident = [column for column in table.columns if _holds_evident_dates(table, column, named)]

    # The candidates, the best first.
    candidates = [column for column in evident if column in named] + excluding(evident, named)
    candidates += [column for column in named if mostly_matches(table.cells(column), _DATE_NUMBER)]
    if not candidates:
        candidates = _unnamed_date_numbers(table)
    # A column that is named for dates and holds none must fail aloud: it decides the order.
    named_dates = with_role(named, "date")
    candidates += [column for column in named_dates if mostly_matches(table.cells(column), _TEXT)]

    # A date that is the same on every row, such as that of the export, is the last resort.
    for column in candidates:
        cells = table.cells(column)
        if cells.ne(cells.iloc[0]).any():
            return column
    return candidates[0] if candidates else None


def _holds_evident_dates(table: Table, column: Column, named: list[Column]) -> bool:
    cells = table.cells(column)
    if not mostly_matches(cells, DATE_LIKE):
        return False
    # Eight digits may be a volume, so they are a date only in a column that may be one.
    may_be_dates = column in named or column is table.columns[0] or not column.name
    return may_be_dates or not mostly_matches(cells, WHOLE_NUMBER)


def _unnamed_date_numbers(table: Table) -> list[Column]:
    """Return the columns of numbers that no name calls dates, but that can be nothing else."""
    if len(table.columns) < 2:
        return []
    unclaimed = [
        column
        for column in table.columns
        if column.role == "counter" or _leads_without_role(table, column)
    ]
    return [column for column in unclaimed if _can_only_be_dates(table.cells(column))]


def _can_only_be_dates(cells: pd.Series) -> bool:
    if mostly_matches(cells, _RECENT_UNIX_TIME):
        return True
    if share_matching(cells, YEAR_MONTH) > _MIN_SHARE_YEAR_MONTHS:
        return True
    # Prices near 2000 may be written like 2001.03 too, but not in every month of a year.
    if cells.nunique() >= 12 and spell_periods(cells) is not None:
        years = cells.str[:4].astype(int)
        return bool(years.diff().abs().max() == 1)
    if matches(cells, _RECENT_EXCEL_DAY).all():
        return _steps_like_excel_days(cells.astype("float64"))
    return False


def _steps_like_excel_days(days: pd.Series) -> bool:
    """Whether numbers step one way by minutes, days, weeks or months, and are no plain count."""
    steps = days.diff().dropna()
    runs_one_way = (steps > 0).all() or (steps < 0).all()
    if not runs_one_way:
        return False

    usual_step = abs(steps.median())
    if usual_step < 1:
        minutes = _MINUTES_PER_DAY * steps.abs()
        in_whole_minutes = ((minutes - minutes.round()).abs() < _MINUTE_TOLERANCE).all()
        return bool(in_whole_minutes and usual_step < _LONGEST_BAR_IN_DAYS)

    leaves_gaps = steps.abs().max() > 1
    is_daily_or_weekly = usual_step in (1, 7)
    is_monthly = 28 <= usual_step <= 31
    return bool(leaves_gaps and (is_daily_or_weekly or is_monthly))


# Dates in several columns


def join_date_parts(table: Table) -> DateText | None:
    """Join a year, a month or quarter, and a day that have a column each, if the table has them."""
    # Of several columns with one role, the first counts.
    parts = {column.role: column for column in reversed(table.columns) if column.role}
    parts.update(_unnamed_date_parts(table))
    if "year" not in parts:
        return None
    if any(mostly_matches(cells, DATE_LIKE) for _, cells in table.body.items()):
        return None

    year = parts["year"]
    years = _part_text(table, year)
    if "month" in parts:
        finer_parts = [parts["month"]]
        if "day" in parts:
            finer_parts.append(parts["day"])
        texts = [_part_text(table, column) for column in finer_parts]
        return DateText(years.str.cat(texts, sep="-"), [year, *finer_parts])

    if "quarter" in parts:
        quarters = _part_text(table, parts["quarter"]).str.lstrip("Qq")
        return DateText(years + "Q" + quarters, [year, parts["quarter"]])

    # Whatever its name, a column of M01 or Q1 completes the year.
    for column in table.columns:
        if mostly_matches(table.cells(column), _LETTERED_PERIOD):
            return DateText(years + table.cells(column), [year, column])
    return None


def _part_text(table: Table, column: Column) -> pd.Series:
    # Stata stores 1963.0.
    cells = table.cells(column).str.replace(_ZERO_DECIMALS, "", regex=True)
    if column.role == "year":
        # Printed tables give each year only once.
        return cells.mask(cells == "").ffill().fillna("")
    return cells


def _unnamed_date_parts(table: Table) -> dict[Role, Column]:
    """Know a date's parts by their values, where they have no names or only initials."""
    parts: dict[Role, Column] = {}
    # The parts come first, and leave at least one column for the values.
    for column, role in zip(table.columns[:-1], _DATE_PARTS, strict=False):
        cells = table.cells(column)
        is_named_otherwise = len(column.name) > 1 and column.role != role
        if is_named_otherwise or not matches(cells, _DATE_PARTS[role]).all():
            break
        if role == "year" and cells.is_unique:
            break
        parts[role] = column

    if "month" not in parts:
        return {}
    if "day" not in parts and _holds_quarters(table, parts["month"]):
        parts["quarter"] = parts.pop("month")
    return parts


def _holds_quarters(table: Table, column: Column) -> bool:
    """Whether a column that could hold months is not named for them, and never passes 4."""
    if column.role is not None or column.name.lower() == "m":
        return False
    return share_matching(table.cells(column), _QUARTER_NUMBER) == 1
