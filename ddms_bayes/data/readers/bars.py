"""Bars of open, high, low and close: intraday or daily, from a file or from a table in Python."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from ddms_bayes.data.readers.columns import (
    OPEN_HIGH_LOW,
    Column,
    Role,
    excluding,
    expand_bar_initials,
    role_of,
    split_words,
    with_role,
)
from ddms_bayes.data.readers.meaning import check_prices, choose_column, named_numeric_columns
from ddms_bayes.data.readers.numbers import NUMBER_LIKE
from ddms_bayes.data.readers.options import ReaderOptions, list_some, spell_option
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.source import Source
from ddms_bayes.data.spelling.patterns import matches
from ddms_bayes.errors import DataError

# The roles that can serve as each field, the best first. The plain close is on the open's scale.
_ROLES_BY_FIELD: dict[str, tuple[Role, ...]] = {
    "open": ("open",),
    "high": ("high",),
    "low": ("low",),
    "close": ("close", "price", "adjusted"),
    "adj close": ("adjusted",),
    "volume": ("volume",),
}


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
        if not records.intraday:
            raise DataError(
                "these are not intraday bars: no column gives several times of day for a date. "
                "Name the column of time stamps with date_column= (--date-column), or read daily "
                "data with read_returns or read_measures."
            )
        if records.timeline.utc:
            raise DataError(
                f"line {records.timeline.keys.index[0]}: the times are in UTC, which does not show "
                "the exchange's clock. Give its zone, as in "
                f"{spell_option('timezone', 'America/New_York')}, or keep them with "
                f"{spell_option('timezone', 'UTC')}."
            )
        records.columns = named_numeric_columns(records) or records.columns
        close = choose_column(records, _ROLES_BY_FIELD["close"])

        # An adjusted close is not on the scale of the other prices.
        roles = () if close.role == "adjusted" else OPEN_HIGH_LOW
        companions = {role: _companion(records, close, role) for role in roles}
        fields: dict[str, pd.Series] = {}
        for name, price in [*companions.items(), ("close", close)]:
            if price is not None:
                fields[name] = records.numbers(price)
                check_prices(records, price, fields[name])

        if volume := _companion(records, close, "volume"):
            cells = records.cells(volume)
            # As in "1.2M".
            multipliers = cells.str[-1:].str.upper().map({"K": 1e3, "M": 1e6, "B": 1e9})
            cells = cells.str.rstrip("KMBkmb ")
            # No result depends on volume, so an unreadable one is only missing.
            numbers = records.numbers(volume, cells.where(matches(cells, NUMBER_LIKE), ""))
            fields["volume"] = multipliers.astype(float).fillna(1.0) * numbers

        has_close = fields["close"].notna()
        bars = records.present_in_order(pd.DataFrame(fields), has_close, "a price", close)
        n_days = bars.index.normalize().nunique()
        records.announce(bars.index, f"bars on {n_days:,} days, closes from column {close}")
    return bars


def _companion(records: Records, close: Column, role: Role) -> Column | None:
    """Return the column with this role for the close's instrument, if there is exactly one."""

    def instrument(column: Column) -> set[str]:
        return set(split_words(column.title).split()) - {*OPEN_HIGH_LOW, "close", "price", "volume"}

    candidates = with_role(records.columns, role)
    if len(with_role(records.columns, close.role)) != 1:
        candidates = [column for column in candidates if instrument(column) == instrument(close)]
    return candidates[0] if len(candidates) == 1 else None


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
    options = ReaderOptions.from_arguments(locals())

    with open_records(source, options) as records:
        by_line, fields = bars_by_line(records)
        has_close = by_line["close"].notna()
        bars = records.present_in_order(by_line, has_close, "a price", fields["close"])
        records.announce(bars.index, f"bars from columns {list_some(fields.values())}")
    return bars


def bars_by_line(records: Records) -> tuple[pd.DataFrame, dict[str, Column]]:
    """Return each line's prices, and the column of each price."""
    if records.intraday:
        raise DataError("these are intraday rows, not daily bars. Use read_intraday.")
    columns = named_numeric_columns(records)

    fields = {}
    for name in ("open", "high", "low", "close"):
        candidates = _candidates(name, columns)
        if not candidates:
            raise DataError(
                f"found no {name} among {list_some(columns)}. Daily bars need columns named open, "
                "high, low and close."
            )
        if len(candidates) > 1:
            raise DataError(
                f"several columns could be the {name}: {list_some(candidates)}. Choose one "
                "instrument with ticker= (--ticker)."
            )
        fields[name] = candidates[0]

    adjusted = excluding(with_role(columns, "adjusted"), [fields["close"]])
    if len(adjusted) == 1:
        fields["adj close"] = adjusted[0]
    return pd.DataFrame({name: records.numbers(column) for name, column in fields.items()}), fields


def bar_fields(
    bars: pd.DataFrame, required: Sequence[str], optional: Sequence[str]
) -> pd.DataFrame:
    """Return these fields of a table as floats. Its columns may have any name that a file's may."""
    names = expand_bar_initials([str(name).strip() for name in _field_labels(bars.columns)])
    columns = [Column(position, name) for position, name in enumerate(names)]

    chosen: dict[str, Column] = {}
    for field in [*required, *optional]:
        exact = [column for column in columns if column.name.lower() == field]
        candidates = excluding(exact or _candidates(field, columns), list(chosen.values()))
        if len(candidates) == 1:
            chosen[field] = candidates[0]
        elif field in required or (candidates and field != "volume"):
            raise DataError(
                f"bars needs one column each for its prices, but has {len(candidates)} that could "
                f"be the {field!r} column, among {names}."
            )

    fields = bars.iloc[:, [one.position for one in chosen.values()]].set_axis(list(chosen), axis=1)
    try:
        return fields.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"bars must hold numbers: {error}.") from None


def _field_labels(columns: pd.Index) -> pd.Index:
    """Return the level that names the fields, if the others name just one instrument."""
    levels = [columns.get_level_values(level) for level in range(columns.nlevels)]
    fields = max(levels, key=lambda level: len({role_of(str(name)) for name in level} - {None}))

    for number, level in enumerate(levels):
        tickers = [name for name in level.unique() if name != ""]
        if level is not fields and len(tickers) > 1:
            raise DataError(
                f"bars has several tickers, such as {tickers[0]!r} and {tickers[1]!r}. Choose one, "
                f"as with bars.xs({tickers[0]!r}, axis=1, level={number})."
            )
    return fields


def _candidates(field: str, columns: list[Column]) -> list[Column]:
    """Return the columns that have the best claim to be a field."""
    for role in _ROLES_BY_FIELD[field]:
        claimants = with_role(columns, role)
        # Some vendors give each price twice, plain and adjusted.
        plain = [column for column in claimants if "adj" not in column.name.lower()]
        if role == "adjusted":
            # A dividend may be adjusted too.
            plain = [column for column in claimants if "close" in column.name.lower()]
        if claimants:
            return plain or claimants
    return []
