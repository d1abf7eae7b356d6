"""Notice prices that are not adjusted for splits, by the returns that stand beside them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.content.series_column import series_values
from ddms_bayes.data.readers.content.units import Units
from ddms_bayes.data.readers.layout.columns import Column, with_role
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import DataError, DataWarning, warn

# What a return of 100% is written as.
_SCALES: dict[Units, int] = {"fraction": 1, "percent": 100}
# A move that the returns do not show. Ordinary dividends are smaller.
_SMALLEST_SPLIT = 0.08
# Returns belong to the prices if they typically miss this share of a move at most. A tuning choice.
_MAX_RELATIVE_DISCREPANCY = 0.25


class AdjustedReturns(NamedTuple):
    """A column of returns that follows the prices, except at a split or a negative price."""

    column: Column
    units: Units
    first_split_line: int


def returns_to_prefer(
    records: Records, price_column: Column, may_switch: bool
) -> AdjustedReturns | None:
    """Return the returns to read in place of unadjusted prices, if the file has them.

    Without ``may_switch`` the user has asked for the prices, and only gets a warning.
    """
    adjusted = _find_adjusted_returns(records, price_column)
    if adjusted is None:
        return None

    line = adjusted.first_split_line
    cause = f"the prices in column {price_column} part from the returns on line {line}"
    if may_switch:
        records.notes.append(f"{cause}, so the returns are read")
        return adjusted
    warn(
        f"{records.name}: {cause}, as at a split. To read the returns, give "
        f"{spell_option('column', adjusted.column.title)}.",
        DataWarning,
    )
    return None


def _find_adjusted_returns(records: Records, price_column: Column) -> AdjustedReturns | None:
    if price_column.role not in ("close", "price"):
        return None
    lines = records.timeline.lines_oldest_first()

    for column in with_role(records.columns, "return"):
        try:
            prices = series_values(records, price_column)[lines]
            returns = series_values(records, column)[lines]
        except DataError:
            continue
        for units, scale in _SCALES.items():
            line = _first_split_line(prices, returns / scale)
            if line is not None:
                return AdjustedReturns(column, units, line)
    return None


def _first_split_line(prices: pd.Series, returns: pd.Series) -> int | None:
    """Return the first line where the prices part from returns, in fractions, that they follow."""
    # CRSP marks a price as the midpoint of two quotes by making it negative.
    ratios = prices.abs() / prices.abs().shift()
    returns = returns.where(returns > -1)

    # The returns may be simple or logarithmic.
    simple_discrepancy = (ratios - 1 - returns).abs()
    log_discrepancy = (np.log(ratios[ratios > 0]) - returns).abs()
    discrepancy = np.minimum(simple_discrepancy, log_discrepancy)

    is_split = (discrepancy > _SMALLEST_SPLIT) | (prices < 0)
    if not is_split.any():
        return None
    typical_move = (ratios - 1).abs().median()
    follows_returns = discrepancy.median() < _MAX_RELATIVE_DISCREPANCY * typical_move
    return is_split.idxmax() if follows_returns else None
