"""Where data came from: how a series was read, and what lagged covariates were made of.

An update needs both. They travel in pandas' ``attrs``, from the readers through `DDMS` into a
result and its saved file. pandas keeps ``attrs`` through arithmetic too, so a note is believed only
while the values are still those that it describes.
"""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

# What a column of a file holds. The last two give a daily variance.
type Content = Literal["prices", "returns", "simple-returns", "variances", "bars"]

_READING = "ddms_reading"
_SOURCES = "ddms_sources"


@dataclass(frozen=True, kw_only=True)
class FileLayout:
    """What a file showed of its form, and a file of one row may not. Saved files have these keys.

    Attributes
    ----------
    options
        The reader's options that the user gave.
    header
        The title of each column.
    date_column, ticker, sheet, delimiter, decimal
        As they were given or found.
    stamps
        Some of the dates as they were written, which show how to read 01/02/2020. Rows that are
        only numbered have none.
    intraday
        Whether a day has several rows.
    """

    options: dict[str, str | int] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    date_column: str | int | None = None
    ticker: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    stamps: list[str] = field(default_factory=list)
    intraday: bool = False


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a series was read from a file. Saved files have these keys.

    Attributes
    ----------
    column
        Its title, or its number from 1 if that has to tell it from the others.
    kind, units
        As in `read_returns`. Prices have no units.
    last_price
        The price at the end of the series, if it is known.
    """

    column: str | int | None
    kind: Content
    units: Literal["percent", "fraction"] | None = None
    last_price: float | None = None
    layout: FileLayout = field(default_factory=FileLayout)

    def __str__(self) -> str:
        text: str = self.kind
        if self.column is not None:
            text += f" in column {self.column!r}"
        if self.units is not None:
            text += ", in percent" if self.units == "percent" else ", in fractions"
        return text


class _AsRead(NamedTuple):
    """A reading, the values that it gave, and the price at each if it is known."""

    reading: Reading
    values: pd.Series
    prices: np.ndarray | None


class _Note[Payload](str):
    """A line of text in ``attrs`` that carries a payload.

    As text it can go wherever ``attrs`` do, such as into a Parquet file.
    """

    payload: Payload

    def __deepcopy__(self, memo: object) -> Self:
        # pandas copies attrs at every operation, and the payload never changes.
        return self


def _with_note[Values: (pd.Series, pd.DataFrame)](
    values: Values, key: str, text: str, payload: object
) -> Values:
    note: _Note[object] = _Note(text)
    note.payload = payload
    noted = values.copy(deep=False)
    noted.attrs = {key: note}
    return noted


def without_notes[Values: (pd.Series, pd.DataFrame)](values: Values) -> Values:
    """Return the same values, saying nothing of where they came from."""
    plain = values.copy(deep=False)
    plain.attrs = {}
    return plain


def with_reading[Values: (pd.Series, pd.DataFrame)](
    values: Values, reading: Reading | None, prices: np.ndarray | None = None
) -> Values:
    """Return values that know how they were read. ``prices`` has one for each of them."""
    plain = without_notes(values)
    if reading is None:
        return plain
    as_read = plain if isinstance(plain, pd.Series) else pd.Series(plain.to_numpy().ravel())
    return _with_note(plain, _READING, str(reading), _AsRead(reading, as_read, prices))


def reading_of(values: object, kept: pd.Series | None = None) -> Reading | None:
    """Return how a series was read, unless it has been rescaled or the like since.

    It may have been cut or relabelled, and some of its values corrected. ``kept`` is what was made
    of ``values`` in one of those ways, if that has lost their ``attrs``.
    """
    if not isinstance(values, pd.Series | pd.DataFrame):
        return None
    note = values.attrs.get(_READING)
    series = values if kept is None else kept
    if not isinstance(note, _Note) or not isinstance(series, pd.Series):
        return None
    as_read: _AsRead = note.payload

    # Zeros survive a rescaling, and so prove nothing.
    telling = series[series.notna() & (series != 0)]
    if len(telling) > 0 and telling.isin(as_read.values).mean() <= 0.5:
        return None
    if as_read.reading.kind != "prices" or series.empty:
        return as_read.reading
    return replace(as_read.reading, last_price=_last_price(as_read, series))


def _last_price(as_read: _AsRead, series: pd.Series) -> float | None:
    """Return the price at the end of a part of the returns that were read."""
    row = _row_of_last(as_read.values, series)
    if row is None:
        return None
    prices = as_read.prices
    if prices is None:
        prices = implied_prices(as_read.values, as_read.reading.last_price)
    return None if np.isnan(prices[row]) else float(prices[row])


def _row_of_last(whole: pd.Series, part: pd.Series) -> int | None:
    """Find a part's last row in the whole: by its label, or by its last two values."""
    if part.equals(whole):
        return len(whole) - 1
    is_match = whole.to_numpy() == part.iloc[-1]
    if whole.index.dtype == part.index.dtype:
        has_label = whole.index.isin(part.index[-1:])
        # The value of a dated row may have been corrected. A number may have been given anew.
        if isinstance(whole.index, pd.DatetimeIndex) or (is_match & has_label).any():
            is_match = has_label
    if is_match.sum() > 1 and len(part) > 1:
        is_match &= whole.shift().to_numpy() == part.iloc[-2]
    return int(is_match.argmax()) if is_match.sum() == 1 else None


def implied_prices(returns: pd.Series, last_price: float | None) -> np.ndarray:
    """Return the price at the end of each period, from percent log returns and the last price.

    They are NaN before a missing return.
    """
    if last_price is None:
        return np.full(len(returns), np.nan)
    later_returns = np.append(returns.to_numpy()[1:], 0)
    move_to_the_end = np.cumsum(later_returns[::-1])[::-1]
    return last_price * np.exp(-move_to_the_end / 100)


def with_sources(table: pd.DataFrame, sources: dict[str, pd.Series]) -> pd.DataFrame:
    """Return a table of lags that knows the series behind them, by name. y is not among those."""
    return _with_note(table, _SOURCES, f"lags of {', '.join(sources) or 'y'}", sources)


def sources_of(table: object) -> dict[str, pd.Series] | None:
    """Return what `with_sources` was told."""
    if not isinstance(table, pd.Series | pd.DataFrame):
        return None
    note = table.attrs.get(_SOURCES)
    return note.payload if isinstance(note, _Note) else None
