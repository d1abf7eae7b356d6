"""How data were made: read from a file, made into a composite, or lagged. An update needs to know.

Inside the package that is an `Origin`, which `Data` holds. A series or a table in a user's hands
carries it as a note in pandas' ``attrs``, which only this file touches. pandas keeps ``attrs``
through arithmetic too, so a note is believed only while the values are those that it describes.
"""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

# What a column of a file holds. "variances" and "bars" give a daily variance, and "values" are
# taken as they stand.
type Content = Literal["prices", "returns", "simple-returns", "variances", "bars", "values"]

# It is all that marks a composite which has been through a CSV file, or an earlier release.
COMPOSITE_NAME = "composite growth"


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Indicators:
    """The k indicators of a composite, with all that turns their levels into its values.

    Attributes
    ----------
    levels : (n, k) DataFrame
        Oldest first. An update adds to these, and changes nothing else.
    window : int or None
        The number of growth rates whose median is a moving trend.
    limit : float or None
        As in `composite`.
    trends : (k,) ndarray
        Each indicator's constant trend, or NaN where it moves.
    scales : (k,) ndarray
        The interquartile ranges of growth less trend.
    correlation : (k, k) ndarray
        Among the scaled and limited growth rates.
    layout : FileLayout or None
        That of the file of levels, if they came from one.
    """

    levels: pd.DataFrame
    window: int | None
    limit: float | None
    trends: np.ndarray
    scales: np.ndarray
    correlation: np.ndarray
    layout: FileLayout | None = None


class History(NamedTuple):
    """A series that covariates are lags of: not lagged, and with all its past."""

    values: pd.Series
    reading: Reading | None = None


# By the names in a table's titles, such as "vix" in "vix:1". y itself is never among them.
type Histories = dict[str, History]


@dataclass(frozen=True, eq=False)
class Origin:
    """What is known of how a series and its covariates were made.

    Attributes
    ----------
    reading
        How y was read from a file.
    is_composite, indicators
        Whether y is a composite, and of what. One that has been rescaled, or has been through a
        CSV file or an earlier release, has lost its indicators.
    histories
        For each table that is all lags, such as "exog", the series behind it.
    """

    reading: Reading | None = None
    is_composite: bool = False
    indicators: Indicators | None = None
    histories: dict[str, Histories] = field(default_factory=dict)


class _Note(str):
    """A line of text in ``attrs`` that carries an origin, and the values that it is true of.

    As text it can go wherever ``attrs`` do, such as into a Parquet file.
    """

    origin: Origin
    values: pd.Series
    prices: np.ndarray | None
    histories: Histories

    def __deepcopy__(self, memo: object) -> Self:
        # pandas copies attrs at every operation, and a note never changes.
        return self


def without_notes[Values: (pd.Series, pd.DataFrame)](values: Values) -> Values:
    """Return the same values, saying nothing of how they were made."""
    plain = values.copy(deep=False)
    plain.attrs = {}
    return plain


def with_origin[Values: (pd.Series, pd.DataFrame)](
    values: Values, origin: Origin, prices: np.ndarray | None = None
) -> Values:
    """Return values for a user to hold. ``prices`` has the price at the end of each return."""
    noted = without_notes(values)
    if origin.reading is not None or origin.is_composite:
        note = _Note("a composite" if origin.is_composite else origin.reading)
        note.origin = replace(origin, histories={})
        is_series = isinstance(values, pd.Series)
        note.values = without_notes(values) if is_series else pd.Series(values.to_numpy().ravel())
        note.prices = prices
        noted.attrs["ddms_reading"] = note
    return noted


def origin_of(given: object, kept: pd.Series | None = None) -> Origin:
    """Return how a user's series was made, as far as that is still true of it.

    It may have been cut or relabelled, and some of its values corrected, but not rescaled or the
    like. ``kept`` is what has been made of ``given`` since, if that has lost the ``attrs``.
    """
    series = given if kept is None else kept
    if not isinstance(series, pd.Series):
        return Origin()
    is_composite = series.name == COMPOSITE_NAME
    note = given.attrs.get("ddms_reading") if isinstance(given, pd.Series | pd.DataFrame) else None
    if not isinstance(note, _Note):
        return Origin(is_composite=is_composite)

    origin = replace(note.origin, is_composite=is_composite or note.origin.is_composite)
    # Zeros survive a rescaling, and so prove nothing.
    telling = series[series.notna() & (series != 0)]
    if len(telling) > 0 and telling.isin(note.values).mean() <= 0.5:
        return Origin(is_composite=origin.is_composite)
    if origin.reading is None or origin.reading.kind != "prices" or series.empty:
        return origin

    prices = note.prices
    if prices is None:
        prices = implied_prices(note.values, origin.reading.last_price)
    row = _row_of_last(note.values, series)
    return with_last_price(origin, None if row is None else prices[row])


def with_last_price(origin: Origin, price: float | None) -> Origin:
    """Return the origin of returns that end at another price. None or NaN is an unknown one."""
    if origin.reading is None or origin.reading.kind != "prices":
        return origin
    last_price = None if price is None or np.isnan(price) else float(price)
    return replace(origin, reading=replace(origin.reading, last_price=last_price))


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
    later_returns = np.append(returns.to_numpy()[1:], 0)
    move_to_the_end = np.cumsum(later_returns[::-1])[::-1]
    return (last_price or np.nan) * np.exp(-move_to_the_end / 100)


def with_histories(table: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
    """Return a table of lags for a user to hold, which knows the series behind it."""
    noted = without_notes(table)
    if histories is not None:
        note = _Note(f"lags of {', '.join(histories) or 'y'}")
        note.histories = histories
        noted.attrs["ddms_sources"] = note
    return noted


def histories_of(table: object) -> Histories | None:
    """Return the series behind a user's table of lags, if `with_histories` made it."""
    note = table.attrs.get("ddms_sources") if isinstance(table, pd.Series | pd.DataFrame) else None
    return note.histories if isinstance(note, _Note) else None
