"""Read a later file of a series as the first was read, since a row or two allow no guesses."""

import io
import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from ddms_bayes.data.origin import FileLayout, Reading
from ddms_bayes.data.readers.cells.missing_codes import without_codes
from ddms_bayes.data.readers.cells.names import OPEN_HIGH_LOW, PRICE_ROLES
from ddms_bayes.data.readers.content.kind import SeriesKind, guess_kind
from ddms_bayes.data.readers.content.series_column import (
    check_prices,
    has_percent_signs,
    series_values,
)
from ddms_bayes.data.readers.content.splits import returns_to_prefer
from ddms_bayes.data.readers.content.units import Units, guess_units, states_units
from ddms_bayes.data.readers.formats.source import Source, load, source_name
from ddms_bayes.data.readers.layout.columns import Column, find_column
from ddms_bayes.data.readers.opening import naming_errors, open_records
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.series import choose_prices_or_returns, percent_log_returns
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.errors import DataError, DataWarning, warn

# Fewer returns than this do not show their units by their size. A tuning choice.
_MIN_VALUES_FOR_UNITS = 5
# Returns this many times smaller than the series' are in other units. Calm weeks are about 5.
_TIMES_TOO_SMALL = 25
# What the reader calls the returns of a column of prices.
_NAME_OF_RETURNS = re.compile(r"log return of (?P<column>.*) \(%\)")


class LaterValues(NamedTuple):
    """A later file's prices, or its percent log returns, oldest first.

    Attributes
    ----------
    values
        Prices have no missing values. There may be none at all, as on a holiday.
    column
        The column that they are from.
    reading
        How they were read.
    units_in_doubt
        Whether too few values had to show their units.
    """

    values: pd.Series
    column: Column
    reading: Reading
    units_in_doubt: bool = False


class LaterFile:
    """A file that continues a series, with what the user has said about it.

    The options override, for this file alone, what the result remembers.
    """

    def __init__(
        self,
        source: Source,
        kind: SeriesKind | None = None,
        units: Units | None = None,
        options: ReaderOptions | None = None,
    ) -> None:
        self.name = source_name(source)
        self.kind = kind
        self.units = units
        self.options = options or ReaderOptions()
        self._source = source

    @cached_property
    def _content(self) -> bytes | str:
        """The whole file, since a stream can be read only once."""
        with naming_errors(self.name):
            return load(self._source)

    def records(self, usual: FileLayout | None) -> Records:
        """Find the file's rows, with the help of an earlier file's layout where that fits."""
        if usual is None:
            return self._records(self.options)
        given = {name: value for name, value in vars(self.options).items() if value is not None}
        always = {"timezone": usual.options.get("timezone"), "usual": usual}
        where_it_fits = {
            "date_column": usual.date_column,
            "ticker": usual.ticker,
            "sheet": usual.sheet,
            "delimiter": usual.options.get("delimiter"),
            "encoding": usual.options.get("encoding"),
        }
        with suppress(DataError):
            return self._records(ReaderOptions.from_arguments(always | where_it_fits | given))
        # The history may be a workbook of many assets, say, and today's file plain text.
        return self._records_unlike(usual, ReaderOptions.from_arguments(always | given))

    def _records_unlike(self, usual: FileLayout, options: ReaderOptions) -> Records:
        if options.ticker is not None or usual.ticker is None:
            return self._records(options)
        with suppress(DataError):
            return self._records(replace(options, ticker=usual.ticker))
        records = self._records(options)
        if records.ticker is not None:
            raise DataError(
                f"{self.name}: its rows are of {records.ticker!r}, and the series is of "
                f"{usual.ticker!r}. If they are the same, give "
                f"{spell_option('ticker', records.ticker)}."
            )
        return records

    def _records(self, options: ReaderOptions) -> Records:
        content = self._content
        stream = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
        # The readers' messages call a stream by its name.
        stream.name = self.name
        with open_records(stream, options) as records:
            return records

    def series(self, records: Records, y: pd.Series, usual: Reading | None) -> LaterValues:
        """Return the values that continue ``y``, which was read in the ``usual`` way, if known."""
        column, kind, units = self._choose(records, y, usual)
        values = series_values(records, column)
        if kind is None and values.isna().all():
            raise DataError(f"column {column} has no values.")
        kind = kind or guess_kind(records, column, values)
        reading = Reading(column=records.key_of(column), kind=kind, layout=records.layout())

        if kind == "prices":
            if units is not None:
                raise DataError(f"units= (--units) applies to returns, but {column} holds prices.")
            prices = _prices(records, column, values)
            _announce(records, prices, f"price(s) in column {column}")
            return LaterValues(prices, column, reading)

        values = without_codes(values, past=y / 100 if units == "fraction" else y)
        in_doubt = units is None and _could_be_either(records, column, values)
        if units is None:
            units = guess_units(records, column, values)
        elif self.units is None and has_percent_signs(records, column):
            units = "percent"

        by_line, origin = percent_log_returns(values, column, kind=kind, units=units)
        returns = records.series_in_order(by_line)
        _announce(records, returns.dropna(), f"percent log return(s) from {origin}")
        if self.units is None:
            _warn_if_too_small(column, returns, y, units)
        return LaterValues(returns, column, replace(reading, units=units), in_doubt)

    def _choose(
        self, records: Records, y: pd.Series, usual: Reading | None
    ) -> tuple[Column, SeriesKind | None, Units | None]:
        """Return the column to read, with its kind and its units if they are known."""
        wanted = None
        if usual is not None and self._asks_for_another_kind(usual):
            usual = None
        elif usual is not None:
            wanted = usual.column
        elif self.kind is None and self.units is None:
            wanted = _column_in_name(y)

        column = None
        units = self.units
        if self.options.column is None and wanted is not None:
            with suppress(DataError):
                column = find_column(records.columns, wanted, "column")
        if column is not None:
            returns_to_prefer(records, column, may_switch=False)
        else:
            column, units = choose_prices_or_returns(records, self.kind, units)
            if usual is not None and self.options.column is None:
                _warn_of_other_column(records, column, usual)

        if usual is None and column.name == y.name and column.role is None:
            # The series has this column's name, so it was not made from prices in it.
            return column, self.kind or "returns", units
        if usual is None or not _may_hold(column, usual):
            return column, self.kind, units
        usual_kind: SeriesKind = "returns"
        if usual.kind in ("prices", "simple-returns"):
            usual_kind = usual.kind
        return column, self.kind or usual_kind, units or usual.units

    def _asks_for_another_kind(self, usual: Reading) -> bool:
        """Tell whether the options are for returns and the series of prices, or the reverse."""
        if usual.kind == "prices":
            return self.kind in ("returns", "simple-returns") or self.units is not None
        return self.kind == "prices"


def _column_in_name(y: pd.Series) -> str | None:
    """Return the column that the series' name points to. Older saved results know no more."""
    if not isinstance(y.name, str):
        return None
    parts = _NAME_OF_RETURNS.fullmatch(y.name)
    return y.name if parts is None else parts["column"]


def _may_hold(column: Column, usual: Reading) -> bool:
    """Tell whether a column may hold what the usual one did, as far as its name says."""
    if column.title == usual.column:
        return True
    if usual.kind == "prices":
        return column.role != "return"
    return column.role not in (*PRICE_ROLES, *OPEN_HIGH_LOW)


def _warn_of_other_column(records: Records, column: Column, usual: Reading) -> None:
    has_no_choice = len(records.columns) == 1
    if has_no_choice and (not column.title or isinstance(usual.column, int)):
        return
    warn(
        f"{records.name} has no column {usual.column!r}, from which the series was read, so "
        f"column {column} is read in its place. If that is right, give "
        f"{spell_option('column', records.key_of(column))}.",
        DataWarning,
    )


def _prices(records: Records, column: Column, values: pd.Series) -> pd.Series:
    advice = f" If the column holds returns, give {spell_option('kind', 'returns')}."
    check_prices(records, column, values, advice)
    records.skipped["without a price"] = int(values.isna().sum())
    return records.series_in_order(values).dropna()


def _announce(records: Records, values: pd.Series, what: str) -> None:
    if not values.empty:
        records.announce(values.index, what)


def _could_be_either(records: Records, column: Column, returns: pd.Series) -> bool:
    """Tell whether returns are too few to show their units, and small enough for fractions."""
    if states_units(records, column):
        return False
    return bool(returns.count() < _MIN_VALUES_FOR_UNITS and returns.abs().max() < 1)


def _warn_if_too_small(column: Column, returns: pd.Series, y: pd.Series, units: Units) -> None:
    """Warn of fractions that were read as percent. The reverse gives values that are absurd."""
    moves = returns[returns != 0].dropna().abs()
    if units != "percent" or len(moves) < _MIN_VALUES_FOR_UNITS:
        return
    if _TIMES_TOO_SMALL * moves.mean() < y.abs().mean():
        warn(
            f"Column {column} is read in percent, as the series was, but its values are as small "
            f"as fractions. If they are, give {spell_option('units', 'fraction')}.",
            DataWarning,
        )
