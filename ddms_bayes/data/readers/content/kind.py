"""Whether a column holds prices or returns."""

import re
from typing import Literal, NoReturn

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.cells.missing_codes import SENTINELS
from ddms_bayes.data.readers.cells.names import OPEN_HIGH_LOW, PRICE_ROLES, split_words
from ddms_bayes.data.readers.content.series_column import has_percent_signs, is_simulated
from ddms_bayes.data.readers.layout.columns import Column
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import DataError

type SeriesKind = Literal["prices", "returns", "simple-returns"]

_KIND_OPTIONS = f"{spell_option('kind', 'prices')} or {spell_option('kind', 'returns')}"
# How "log price" or "ln p" begins.
_LOGARITHM = re.compile(r"(log|ln)\b")

# All these numbers are tuning choices.
# Von Neumann's ratio is too noisy to judge by in a shorter series.
_MIN_VALUES_FOR_RATIO = 30
# A column that is marked as returns is doubted if its ratio is below this.
_LEVEL_RATIO_IF_MARKED = 0.3
# Negative values speak for the mark, so then the ratio must be below this.
_LEVEL_RATIO_IF_MARKED_AND_NEGATIVE = 0.1
# An unmarked column with negative values is doubted if its ratio is below this.
_LEVEL_RATIO_IF_NEGATIVE = 0.2
# An unmarked column without them is doubted if its ratio is above this.
_RETURN_RATIO = 1.2
# Returns are negative about half the time, and at least this often.
_MIN_SHARE_NEGATIVE = 0.1
# One negative value among numbers of this size is more likely a faulty price than a return.
_PRICE_SIZE = 20
# Gross returns, such as 1.01, all lie this near to 1.
_GROSS_RETURN_RANGE = 0.15
# Fewer values may lie so by accident.
_MIN_GROSS_RETURNS = 5
# A price's level is more than this many times its usual step.
_MIN_LEVEL_IN_STEPS = 3


def guess_kind(records: Records, column: Column, values: pd.Series) -> SeriesKind:
    """Tell prices from returns by the column's name and, failing that, by its values.

    ``values`` are indexed by line. If they leave a doubt, the user is asked to say.
    """
    if is_simulated(records, column):
        return "returns"

    values = values.mask(values.isin(SENTINELS))
    series = values.loc[records.timeline.lines_oldest_first()].dropna().to_numpy()
    share_negative = np.mean(series < 0)

    def refuse(doubt: str) -> NoReturn:
        # Two instruments' rows, interleaved, look like neither. Sorting them names that fault.
        records.series_in_order(values)
        raise DataError(f"column {column} {doubt}. Say what it holds with {_KIND_OPTIONS}.")

    # By the name.
    if column.role == "return" or has_percent_signs(records, column):
        limit = _LEVEL_RATIO_IF_MARKED_AND_NEGATIVE if share_negative else _LEVEL_RATIO_IF_MARKED
        if _are_gross_returns(series) or _von_neumann_ratio(series) < limit:
            refuse("is marked as returns, but looks like a level, a running total or a ratio")
        return "returns"
    if column.role in ("measure", "volume"):
        refuse("is named for neither prices nor returns")
    if share_negative == 0 and _LOGARITHM.match(split_words(column.name)):
        refuse("seems to hold logarithms of prices, which must first be turned into prices")
    if column.role in PRICE_ROLES or column.role in OPEN_HIGH_LOW:
        return "prices"

    # By the values.
    if share_negative >= _MIN_SHARE_NEGATIVE and not _has_one_faulty_price(series):
        if _von_neumann_ratio(series) < _LEVEL_RATIO_IF_NEGATIVE:
            refuse("wanders like prices but has negative values")
        return "returns"
    if _von_neumann_ratio(series) > _RETURN_RATIO or _steps_too_far_for_prices(series):
        refuse("jumps about like returns but is seldom or never negative")
    return "prices"


def _von_neumann_ratio(series: np.ndarray) -> float:
    """Return von Neumann's ratio of the ranks r: mean((r[t] - r[t-1])²) / var(r).

    It is near 2 for returns, and near 0 for a level that wanders. A short or constant series
    gives NaN, which is neither above nor below any limit. See Bartels (1982), "The rank version
    of von Neumann's ratio test for randomness".
    """
    ranks = pd.Series(series).rank().to_numpy()
    if len(series) < _MIN_VALUES_FOR_RATIO or ranks.var() == 0:
        return np.nan
    return np.mean(np.diff(ranks) ** 2) / ranks.var()


def _are_gross_returns(series: np.ndarray) -> bool:
    if len(series) < _MIN_GROSS_RETURNS:
        return False
    return bool(np.abs(series - 1).max() < _GROSS_RETURN_RANGE)


def _has_one_faulty_price(series: np.ndarray) -> bool:
    return bool((series < 0).sum() == 1 and np.abs(series).max() >= _PRICE_SIZE)


def _steps_too_far_for_prices(series: np.ndarray) -> bool:
    if len(series) < 2:
        return False
    usual_step = np.median(np.abs(np.diff(series)))
    usual_level = np.median(np.abs(series))
    return bool(usual_step > usual_level / _MIN_LEVEL_IN_STEPS)
