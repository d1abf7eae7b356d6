"""Recognise open, high, low and close in a file that has no header."""

import pandas as pd

from ddms_bayes.data.readers.cells.names import Role
from ddms_bayes.data.readers.layout.columns import Column
from ddms_bayes.data.readers.records import Records

# The roles of a bar's close, the best first. The plain close is on the same scale as the open.
BAR_CLOSE_ROLES: tuple[Role, ...] = ("close", "price", "adjusted")

# An open, a high, a low and a close.
_N_PRICES = 4
# After them may come an adjusted close and a volume.
_MAX_FIELDS = 6
# The places to look for the high and for the low, starting with the usual one.
_HIGH_PLACES = (1, 2, 3, 0)
_LOW_PLACES = (2, 3, 0, 1)

# The rest are tuning choices.
# The latest rows are examined, and no more than this many.
_SAMPLE_ROWS = 2000
# The high is the largest of the four prices on more than this share of rows. Some are faulty.
_MIN_SHARE_EXTREME = 0.9
# Prices whose high is typically this many times their low are not of one instrument.
_MAX_HIGH_TO_LOW = 1.5
# An adjusted close's ratio to the close typically moves this many times less than the close.
_ADJUSTMENT_STEADINESS = 10


def named_numeric_columns(records: Records) -> list[Column]:
    """Return the numeric columns. If they are nameless and their values prove them bars, name them.

    Columns after the bars are then left out.
    """
    columns = records.numeric_columns()
    if len(columns) < _N_PRICES or any(column.name for column in columns):
        return columns

    lines = records.timeline.lines_oldest_first()[-_SAMPLE_ROWS:]
    fields = [
        records.numbers(column, records.cells(column).loc[lines])
        for column in columns[:_MAX_FIELDS]
    ]
    prices = pd.DataFrame(dict(enumerate(fields[:_N_PRICES])))
    names = _name_prices(prices.dropna())
    if names is None:
        return columns

    close = fields[names.index("close")]
    for values in fields[_N_PRICES:]:
        if _moves_with(values, close):
            names.append("adj close")
        elif "volume" not in names:
            names.append("volume")
    records.notes.append(f"no header, so columns taken as {', '.join(names)}")
    return [Column(column.position, name) for column, name in zip(columns, names, strict=False)]


def _name_prices(prices: pd.DataFrame) -> list[str] | None:
    """Name four columns, numbered 0 to 3, as open, high, low and close in their own order."""
    largest = prices.max(axis=1)
    smallest = prices.min(axis=1)
    high = _place_of(largest, prices, list(_HIGH_PLACES))
    low = _place_of(smallest, prices, [place for place in _LOW_PLACES if place != high])
    is_one_instrument = (largest / smallest).median() < _MAX_HIGH_TO_LOW
    if high is None or low is None or not is_one_instrument:
        return None

    # A bar opens near the close before it, which tells the two apart whichever comes first.
    left, right = [place for place in prices.columns if place not in (high, low)]
    gap_if_left_opens = (prices[left] - prices[right].shift()).abs().mean()
    gap_if_right_opens = (prices[right] - prices[left].shift()).abs().mean()
    in_usual_places = high == _HIGH_PLACES[0] and low == _LOW_PLACES[0]

    names = {high: "high", low: "low"}
    if gap_if_right_opens < gap_if_left_opens / 2:
        names |= {right: "open", left: "close"}
    elif in_usual_places or gap_if_left_opens < gap_if_right_opens / 2:
        names |= {left: "open", right: "close"}
    else:
        return None
    return [names[place] for place in prices.columns]


def _place_of(extremes: pd.Series, prices: pd.DataFrame, places: list[int]) -> int | None:
    """Return the first of these places whose price is nearly always the row's extreme."""
    for place in places:
        if (prices[place] == extremes).mean() > _MIN_SHARE_EXTREME:
            return place
    return None


def _moves_with(values: pd.Series, close: pd.Series) -> bool:
    """Whether the values move as the close does, as an adjusted close does on most days."""
    move_of_ratio = (values / close).pct_change().abs().median()
    move_of_close = close.pct_change().abs().median()
    return bool(move_of_ratio < move_of_close / _ADJUSTMENT_STEADINESS)
