"""Whether returns are in percent or in fractions."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.cells.names import split_words
from ddms_bayes.data.readers.content.series_column import has_percent_signs, is_simulated
from ddms_bayes.data.readers.layout.columns import Column
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.options import check_choice

type Units = Literal["percent", "fraction"]

_UNITS_OPTIONS = f"{spell_option('units', 'percent')} or {spell_option('units', 'fraction')}"
# In "return decimal".
_NAMED_FRACTION = re.compile(r"\b(fractions?|decimals?)\b")
# In "return bps".
_NAMED_BASIS_POINTS = re.compile(r"\b(bps?|basis points)\b")
# In "return %" or "pct return".
_NAMED_PERCENT = re.compile(r"%|\b(pct|perc|percent|percentage)\b")


class _DoubtfulSizes(NamedTuple):
    """Returns whose root mean square is below this range are fractions, and above it percent."""

    smallest: float
    largest: float


# A calm daily series in percent has about 0.3, and a wild one in fractions about 0.06. The other
# ranges are tuning choices, which grow with the period.
_INTRADAY_SIZES = _DoubtfulSizes(0.005, 0.02)
_DAILY_OR_WEEKLY_SIZES = _DoubtfulSizes(0.08, 0.2)
_MONTHLY_OR_QUARTERLY_SIZES = _DoubtfulSizes(0.15, 0.4)
_ANNUAL_SIZES = _DoubtfulSizes(0.5, 1.5)
# Rows this many days apart are at least monthly. It lies between a fortnight and a month.
_MIN_MONTHLY_STEP = 20
# Rows this many days apart are annual. It lies between a half year and a year.
_MIN_ANNUAL_STEP = 300
# Values are clipped to this size, so that their squares cannot overflow.
_LARGEST_RETURN = 1e6


def check_units(units: object) -> None:
    """Refuse a value of the ``units`` option that names no units. ``None`` leaves them open."""
    if units is not None:
        check_choice("units", units, ("percent", "fraction"))


def guess_units(records: Records, column: Column, returns: pd.Series) -> Units:
    """Tell percent from fractions by percent signs, by the column's name and then by size."""
    if is_simulated(records, column) or has_percent_signs(records, column):
        return "percent"

    title = split_words(column.title)
    if _NAMED_FRACTION.search(title):
        return "fraction"
    if _NAMED_BASIS_POINTS.search(title):
        raise DataError(
            f"column {column} is in basis points. Divide it by 100, or give {_UNITS_OPTIONS}."
        )

    clipped = returns.clip(-_LARGEST_RETURN, _LARGEST_RETURN)
    size = float(np.sqrt((clipped**2).mean()))
    if _is_named_percent(title):
        if 0 < size < _doubtful_sizes(records).smallest / 2:
            warn(
                f"Column {column} is named for percent, but its values are as small as fractions "
                f"(typically {size:.2g}). Say which they are with {_UNITS_OPTIONS}.",
                DataWarning,
            )
        return "percent"

    what = f"the returns in column {column}, typically {size:.2g} in size,"
    return units_by_size(records, size, what)


def states_units(records: Records, column: Column) -> bool:
    """Whether a column's name or its percent signs tell its units, whatever its values are."""
    if is_simulated(records, column) or has_percent_signs(records, column):
        return True
    title = split_words(column.title)
    return _is_named_percent(title) or bool(_NAMED_FRACTION.search(title))


def _is_named_percent(title: str) -> bool:
    # pandas' pct_change gives fractions, whatever its name says.
    return bool(_NAMED_PERCENT.search(title)) and "pct change" not in title


def units_by_size(records: Records, size: float, what: str) -> Units:
    """Tell percent from fractions by the root mean square of returns.

    If that is unclear, it is an error, whose message begins with ``what``.
    """
    doubtful = _doubtful_sizes(records)
    if doubtful.smallest <= size <= doubtful.largest:
        raise DataError(f"{what} could be in percent or in fractions. Give {_UNITS_OPTIONS}.")
    return "fraction" if size < doubtful.smallest else "percent"


def _doubtful_sizes(records: Records) -> _DoubtfulSizes:
    """Return the range for the rows' frequency. Rows without dates are taken to be daily."""
    if records.intraday:
        return _INTRADAY_SIZES
    times = records.timeline.keys
    if not records.dated or times.nunique() < 2:
        return _DAILY_OR_WEEKLY_SIZES

    steps = times.drop_duplicates().sort_values().diff()
    days_apart = steps.median() / pd.Timedelta(days=1)
    if days_apart < _MIN_MONTHLY_STEP:
        return _DAILY_OR_WEEKLY_SIZES
    if days_apart < _MIN_ANNUAL_STEP:
        return _MONTHLY_OR_QUARTERLY_SIZES
    return _ANNUAL_SIZES
