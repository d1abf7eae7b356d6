"""Recognise open, high, low and close in a file that has no header."""

import pandas as pd

from ddms_bayes.readers.layout import Column
from ddms_bayes.readers.records import Records


def name_bars(records: Records, columns: list[Column]) -> list[Column]:
    """Name nameless columns if their values prove them bars; otherwise leave them as they are."""
    if len(columns) < 4 or any(column.name for column in columns):
        return columns
    order = records.timeline.keys.sort_values(kind="stable").index
    values = pd.concat([records.numbers(column) for column in columns[:6]], axis=1).loc[order]
    values = values.dropna(subset=values.columns[:4])
    first, high, low, last, *rest = (values[j] for j in values)
    inside = first.between(low, high) & last.between(low, high)
    if not inside.mean() > 0.9:
        return columns
    # A bar opens near the close before it, which tells the two apart whichever comes first.
    forward, backward = (first - last.shift()).abs().mean(), (last - first.shift()).abs().mean()
    names = ["open", "high", "low", "close"]
    if backward < forward / 2:
        names[0], names[3] = "close", "open"
    if len(rest) == 2 and (rest[0] / last).between(0, 1.001).all() and (rest[0] % 1 > 0).any():
        names.append("adj close")
    if len(columns) > len(names):
        names.append("volume")
    records.table.notes.append(f"no header, so columns taken as {', '.join(names)}")
    return [Column(column.position, name) for column, name in zip(columns, names, strict=False)]
