"""Read each day's open, high, low and close."""

from typing import Literal

import pandas as pd

from ddms_bayes.data.readers.cells.names import Role
from ddms_bayes.data.readers.content.bars import BAR_CLOSE_ROLES, named_numeric_columns
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.columns import Column, excluding, with_role
from ddms_bayes.data.readers.opening import open_records
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import list_some
from ddms_bayes.errors import DataError

# The roles that can serve as each price, the best first.
_ROLES_BY_FIELD: dict[str, tuple[Role, ...]] = {
    "open": ("open",),
    "high": ("high",),
    "low": ("low",),
    "close": BAR_CLOSE_ROLES,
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
    fields = _choose_fields(named_numeric_columns(records))
    return pd.DataFrame({name: records.numbers(column) for name, column in fields.items()}), fields


def _choose_fields(columns: list[Column]) -> dict[str, Column]:
    """Return the column of each price, by its name in the result."""
    fields = {name: _choose_field(columns, name) for name in _ROLES_BY_FIELD}
    adjusted = excluding(with_role(columns, "adjusted"), [fields["close"]])
    if len(adjusted) == 1:
        fields["adj close"] = adjusted[0]
    return fields


def _choose_field(columns: list[Column], name: str) -> Column:
    for role in _ROLES_BY_FIELD[name]:
        candidates = with_role(columns, role)
        # Some vendors give each price twice, plain and adjusted.
        plain = [column for column in candidates if "adj" not in column.name.lower()]
        candidates = plain or candidates
        if len(candidates) > 1:
            raise DataError(
                f"several columns could be the {name}: {list_some(candidates)}. Choose one "
                "instrument with ticker= (--ticker)."
            )
        if candidates:
            return candidates[0]
    raise DataError(
        f"found no {name} among {list_some(columns)}. Daily bars need columns named open, high, "
        "low and close."
    )
