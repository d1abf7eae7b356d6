"""Recognise open, high, low and close in a file that has no header."""

import pandas as pd

from ddms_bayes.data.readers.layout.table import Column
from ddms_bayes.data.readers.records import Records

_SAMPLE = 2000


def name_bars(records: Records, columns: list[Column]) -> list[Column]:
    """Name nameless columns if their values prove them bars; otherwise leave them as they are."""
    if len(columns) < 4 or any(column.name for column in columns):
        return columns
    order = records.timeline.keys.sort_values(kind="stable").index[-_SAMPLE:]
    values = pd.DataFrame(
        {j: records.numbers(c, records.cells(c).loc[order]) for j, c in enumerate(columns[:6])}
    )
    names = _name_prices(values.iloc[:, :4].dropna())
    if names is None:
        return columns
    close = values[names.index("close")]
    for j in values.columns[4:]:
        if _follows(values[j], close):
            names.append("adj close")
        elif "volume" not in names:
            names.append("volume")
    records.table.notes.append(f"no header, so columns taken as {', '.join(names)}")
    return [Column(column.position, name) for column, name in zip(columns, names, strict=False)]


def _name_prices(prices: pd.DataFrame) -> list[str] | None:
    top, bottom = prices.max(axis=1), prices.min(axis=1)
    highs = [j for j in (1, 2, 3, 0) if (prices[j] == top).mean() > 0.9]
    lows = [j for j in (2, 3, 0, 1) if (prices[j] == bottom).mean() > 0.9 and j not in highs[:1]]
    if not (highs and lows and (top / bottom).median() < 1.5):
        return None
    first, last = (j for j in prices if j not in (highs[0], lows[0]))
    # A bar opens near the close before it, which tells the two apart whichever comes first.
    forward = (prices[first] - prices[last].shift()).abs().mean()
    backward = (prices[last] - prices[first].shift()).abs().mean()
    if backward < forward / 2:
        first, last = last, first
    elif (highs[0], lows[0]) != (1, 2) and not forward < backward / 2:
        return None
    names = {first: "open", highs[0]: "high", lows[0]: "low", last: "close"}
    return [names[j] for j in prices]


def _follows(values: pd.Series, close: pd.Series) -> bool:
    """Whether the values move as the close does, as an adjusted close does on most days."""
    apart = (values / close).pct_change().abs().median()
    return bool(apart < close.pct_change().abs().median() / 10)
