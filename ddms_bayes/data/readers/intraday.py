"""Read intraday bars."""

from typing import Literal

import pandas as pd

from ddms_bayes.data.readers.cells.names import words
from ddms_bayes.data.readers.cells.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.content import meaning
from ddms_bayes.data.readers.content.bars import name_bars
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.table import Column
from ddms_bayes.data.readers.options import Options, spell
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError

_FIELDS = ("open", "high", "low", "close", "volume")
_MULTIPLES = {"K": 1e3, "M": 1e6, "B": 1e9}


def read_intraday(
    source: Source,
    *,
    column: str | int | None = None,
    date_column: str | int | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ticker: str | None = None,
) -> pd.DataFrame:
    """Read intraday bars, oldest first, in the exchange's wall-clock time.

    Every bar with a close is kept, inside trading hours or not.

    Parameters
    ----------
    source : path, "-" or file object
        Delimited text, Excel, Parquet or Stata.
    column : str or int, optional
        The column of closing prices.
    timezone : str, optional
        The exchange's zone, such as ``"America/New_York"``. Stamps with an offset are converted
        to it; without it they keep the clock they are written in. UTC stamps and Unix times
        need it, because they do not show the exchange's clock.
    date_column, dayfirst, decimal, delimiter, encoding, sheet, ticker : optional
        As in `read_returns`.

    Returns
    -------
    pandas.DataFrame
        ``close`` and, where the file has them, ``open``, ``high``, ``low`` and ``volume``, on a
        ``DatetimeIndex`` without a time zone.

    Raises
    ------
    DataError
        If the file is unreadable, wrong or ambiguous, or has one row a day.
    LimitError
        If the file is too large.

    Examples
    --------
    >>> times = pd.date_range("2021-03-15 09:30", periods=3, freq="5min", name="time")
    >>> pd.DataFrame({"close": [100.0, 100.2, 99.9]}, times).to_csv("bars.csv")
    >>> dd.read_intraday("bars.csv")["close"].tolist()
    [100.0, 100.2, 99.9]
    """
    options = Options(
        column, date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker
    )
    with open_records(source, options, bars=True) as records:
        _check_times(records)
        records.columns = name_bars(records, records.numeric_columns()) or records.columns
        # The plain close comes first: it is the one on the same scale as the open.
        close = meaning.choose_column(records, ("close", "price", "adjusted"))
        fields = {}
        for name in _FIELDS:
            found = [close] if name == "close" else _companions(records, close, name)
            if len(found) == 1 and name == "volume":
                fields[name] = _volume(records, found[0])
            elif len(found) == 1:
                fields[name] = records.numbers(found[0])
                meaning.check_prices(records, found[0], fields[name])
        bars = pd.DataFrame(fields)
        bars = records.in_order(records.drop_missing(bars, bars["close"].notna(), "a price"))
        if bars.empty:
            raise DataError(f"column {close} has no values.")
        days = bars.index.normalize().nunique()
        records.announce(bars.index, f"bars on {days:,} days, closes from column {close}")
    return bars


def _check_times(records: Records) -> None:
    if not records.intraday:
        raise DataError(
            "these are not intraday bars: no column gives several times of day for a date. Name "
            "the column of time stamps with date_column= (--date-column), or read daily data "
            "with read_returns or read_measures."
        )
    if records.timeline.utc:
        raise DataError(
            f"line {records.timeline.keys.index[0]}: the times are in UTC, which does not show "
            f"the exchange's clock. Give its zone, as in {spell('timezone', 'America/New_York')}, "
            f"or keep them with {spell('timezone', 'UTC')}."
        )


def _companions(records: Records, close: Column, name: str) -> list[Column]:
    """Return the columns with this role that belong to the same instrument as the close."""
    found = [column for column in records.columns if column.role == name]
    if name != "volume" and close.role == "adjusted":
        return []
    if sum(column.role == close.role for column in records.columns) == 1:
        return found
    return [column for column in found if _instrument(column) == _instrument(close)]


def _instrument(column: Column) -> set[str]:
    return set(words(column.title).split()) - {*_FIELDS, "price"}


def _volume(records: Records, column: Column) -> pd.Series:
    cells = records.cells(column)
    multiple = cells.str[-1:].str.upper().map(_MULTIPLES).astype(float).fillna(1.0)
    cells = cells.str.rstrip("KMBkmb ")
    # No result depends on volume, so an unreadable one is only missing.
    return multiple * records.numbers(column, cells.where(matches(cells, NUMBER_LIKE), ""))
