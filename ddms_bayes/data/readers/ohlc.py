"""Read each day's open, high, low and close."""

from typing import Literal

import pandas as pd

from ddms_bayes.data.readers.content.bars import name_bars
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.columns import listing
from ddms_bayes.data.readers.layout.table import Column
from ddms_bayes.data.readers.options import Options
from ddms_bayes.data.readers.records import open_records
from ddms_bayes.errors import DataError

# The roles that can serve as each price, the best first.
_ROLES = {
    "open": ("open",),
    "high": ("high",),
    "low": ("low",),
    "close": ("close", "price", "adjusted"),
}


def read_ohlc(
    source: Source,
    *,
    date_column: str | int | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ticker: str | None = None,
) -> pd.DataFrame:
    """Read daily bars, oldest first, for `range_variance`. Rows without a close are skipped.

    Parameters
    ----------
    source, date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker
        As in `read_returns`.

    Returns
    -------
    pandas.DataFrame
        ``open``, ``high``, ``low``, ``close`` and, if the file has both closes, ``adj close``.

    Examples
    --------
    >>> from arch.data import sp500
    >>> sp500.load().tail().to_csv("prices.csv")
    >>> bars = dd.read_ohlc("prices.csv")
    >>> bars[["open", "high", "low", "close"]].shape
    (5, 4)
    """
    options = Options(
        None, date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker
    )
    with open_records(source, options) as records:
        if records.intraday:
            raise DataError("these are intraday rows, not daily bars. Use read_intraday.")
        columns = name_bars(records, records.numeric_columns())
        chosen = {name: _column(columns, name) for name in _ROLES}
        adjusted = [c for c in columns if c.role == "adjusted" and c != chosen["close"]]
        if len(adjusted) == 1:
            chosen["adj close"] = adjusted[0]
        bars = pd.DataFrame({name: records.numbers(column) for name, column in chosen.items()})
        bars = records.in_order(records.drop_missing(bars, bars["close"].notna(), "a price"))
        if bars.empty:
            raise DataError(f"column {chosen['close']} has no values.")
        records.announce(bars.index, f"bars from columns {listing(chosen.values())}")
    return bars


def _column(columns: list[Column], name: str) -> Column:
    for role in _ROLES[name]:
        found = [column for column in columns if column.role == role]
        # Some vendors give each price twice, plain and adjusted.
        found = [column for column in found if "adj" not in column.name.lower()] or found
        if len(found) > 1:
            raise DataError(
                f"several columns could be the {name}: {listing(found)}. Choose one instrument "
                "with ticker= (--ticker)."
            )
        if found:
            return found[0]
    raise DataError(
        f"found no {name} among {listing(columns)}. Daily bars need columns named open, high, low "
        "and close."
    )
