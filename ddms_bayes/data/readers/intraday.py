"""Read intraday bars."""

from typing import Literal

import pandas as pd

from ddms_bayes.data.readers.cells.names import OPEN_HIGH_LOW, Role, split_words
from ddms_bayes.data.readers.cells.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.content.bars import BAR_CLOSE_ROLES, named_numeric_columns
from ddms_bayes.data.readers.content.series_column import check_prices, choose_column
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.columns import Column, with_role
from ddms_bayes.data.readers.opening import open_records
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError

# The words of a title that say which field of a bar it is, and not of which instrument.
_FIELD_WORDS = {"open", "high", "low", "close", "price", "volume"}
# As in a volume of "1.2M".
_VOLUME_SUFFIXES = {"K": 1e3, "M": 1e6, "B": 1e9}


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
    options = ReaderOptions.from_arguments(locals())

    with open_records(source, options, bars=True) as records:
        _check_times(records)
        records.columns = named_numeric_columns(records) or records.columns
        close = choose_column(records, BAR_CLOSE_ROLES)

        by_line = _read_fields(records, close)
        bars = records.present_in_order(by_line, by_line["close"].notna(), "a price", close)

        n_days = bars.index.normalize().nunique()
        records.announce(bars.index, f"bars on {n_days:,} days, closes from column {close}")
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
            "the exchange's clock. Give its zone, as in "
            f"{spell_option('timezone', 'America/New_York')}, or keep them with "
            f"{spell_option('timezone', 'UTC')}."
        )


def _read_fields(records: Records, close: Column) -> pd.DataFrame:
    """Return the close by line, with whichever other fields of its bars the file has."""
    fields: dict[str, pd.Series] = {}
    # An adjusted close is not on the scale of the other prices.
    if close.role != "adjusted":
        for role in OPEN_HIGH_LOW:
            column = _companion(records, close, role)
            if column is not None:
                fields[role] = _read_prices(records, column)

    fields["close"] = _read_prices(records, close)

    volume = _companion(records, close, "volume")
    if volume is not None:
        fields["volume"] = _read_volumes(records, volume)
    return pd.DataFrame(fields)


def _companion(records: Records, close: Column, role: Role) -> Column | None:
    """Return the column with this role for the close's instrument, if there is exactly one."""
    candidates = with_role(records.columns, role)
    is_only_instrument = len(with_role(records.columns, close.role)) == 1
    if not is_only_instrument:
        candidates = [column for column in candidates if _instrument(column) == _instrument(close)]
    return candidates[0] if len(candidates) == 1 else None


def _instrument(column: Column) -> set[str]:
    """Return the words of a column's title that name its instrument."""
    return set(split_words(column.title).split()) - _FIELD_WORDS


def _read_prices(records: Records, column: Column) -> pd.Series:
    prices = records.numbers(column)
    check_prices(records, column, prices)
    return prices


def _read_volumes(records: Records, column: Column) -> pd.Series:
    cells = records.cells(column)
    suffixes = cells.str[-1:].str.upper()
    multipliers = suffixes.map(_VOLUME_SUFFIXES).astype(float).fillna(1.0)

    cells = cells.str.rstrip("KMBkmb ")
    # No result depends on volume, so an unreadable one is only missing.
    readable = cells.where(matches(cells, NUMBER_LIKE), "")
    return multipliers * records.numbers(column, readable)
