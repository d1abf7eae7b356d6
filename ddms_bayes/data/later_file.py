"""Read a later file of a series as the first was read, since a row or two allow no guesses."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.origin import History, Indicators, Origin, Reading, without_notes
from ddms_bayes.data.ranges import range_variance
from ddms_bayes.data.readers import measures
from ddms_bayes.data.readers.bars import bars_by_line
from ddms_bayes.data.readers.columns import OPEN_HIGH_LOW, PRICE_ROLES, Column, find_column, role_of
from ddms_bayes.data.readers.meaning import (
    SeriesKind,
    Units,
    check_prices,
    guess_kind,
    guess_units,
    has_percent_signs,
    returns_to_prefer,
    series_values,
    stated_units,
)
from ddms_bayes.data.readers.numbers import without_codes
from ddms_bayes.data.readers.options import ReaderOptions, spell_option
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.series import choose_prices_or_returns, percent_log_returns
from ddms_bayes.data.readers.source import Source, loaded
from ddms_bayes.data.readers.values import column_values, levels_of
from ddms_bayes.errors import DataError, DataWarning, naming_errors, warn

# Fewer returns than this, a week's, do not show their units by their size.
_MIN_VALUES_FOR_UNITS = 5


class LaterValues(NamedTuple):
    """A later file's prices, none missing, or its percent log returns; oldest first.

    There may be no values at all, as on a holiday. The units are in doubt if too few values had to
    show them.
    """

    values: pd.Series
    column: Column
    reading: Reading
    units_in_doubt: bool = False


@dataclass(frozen=True)
class LaterFile:
    """A file that continues a series. Its options override, for it alone, what a result knows."""

    source: Source
    kind: SeriesKind | None = None
    units: Units | None = None
    options: ReaderOptions | None = None

    def open(self, origin: Origin) -> "LaterRows":
        """Find the file's rows, with the help of an earlier file's layout where that fits."""
        if isinstance(self.source, Records):
            return LaterRows(self.source, self.kind, self.units)
        file = loaded(self.source)
        options = vars(self.options or ReaderOptions())
        given = {option: value for option, value in options.items() if value is not None}

        def read_with(defaults: dict[str, object]) -> LaterRows:
            with open_records(file, ReaderOptions.from_arguments(defaults | given)) as records:
                return LaterRows(records, self.kind, self.units)

        first_file = origin.reading or origin.indicators
        usual = None if first_file is None else first_file.layout
        if usual is None:
            return read_with({})
        always: dict[str, object] = {"timezone": usual.options.get("timezone"), "usual": usual}
        where_it_fits: dict[str, object] = {
            "date_column": usual.date_column,
            "ticker": usual.ticker,
            "sheet": usual.sheet,
            "delimiter": usual.options.get("delimiter"),
            "encoding": usual.options.get("encoding"),
        }
        with suppress(DataError):
            return read_with(always | where_it_fits)

        # The history may be a workbook of many assets, say, and today's file plain text.
        with suppress(DataError):
            return read_with(always | {"ticker": usual.ticker})
        rows = read_with(always)
        if rows.records.ticker is not None:
            raise DataError(
                f"{file.name}: its rows are of {rows.records.ticker!r}, and the series is of "
                f"{usual.ticker!r}. If they are the same, give "
                f"{spell_option('ticker', rows.records.ticker)}."
            )
        return rows


class LaterRows:
    """The rows of a `LaterFile`, from which come y's values and then the covariates'."""

    def __init__(self, records: Records, kind: SeriesKind | None, units: Units | None) -> None:
        self.records = records
        self.name = records.name
        self.are_labelled = bool(records.timeline.columns)
        self._kind = kind
        self._units = units

    def number_as(self, y: pd.Series, last_row: int) -> None:
        """Give rows that only count the file's lines y's numbers. ``last_row`` is y's last."""
        if not self.records.dated and y.index.dtype.kind in "iu":
            keys = self.records.timeline.keys + int(y.index[-1] - last_row)
            self.records = replace(self.records, timeline=replace(self.records.timeline, keys=keys))

    def find(self, name: object) -> Column | None:
        """Return the column with this name, if it is text and the file has one."""
        if isinstance(name, str):
            with suppress(DataError):
                return find_column(self.records.columns, name, option=None)
        return None

    # The series

    def levels(self, indicators: Indicators | None) -> pd.DataFrame | None:
        """Return the levels of those of a composite's indicators that the file has, if any."""
        if indicators is None:
            return None
        names = list(indicators.levels)
        columns = {name: column for name in names if (column := self.find(name)) is not None}
        with naming_errors(self.name):
            if not columns and self.records.options.column is not None and len(names) == 1:
                wanted = self.records.options.column
                columns = {names[0]: find_column(self.records.columns, wanted, "column")}
            # Where either side has no names, the columns are taken in order.
            numeric = self.records.numeric_columns()
            has_names = any(isinstance(name, str) for name in names)
            is_nameless = not (has_names and any(column.title for column in numeric))
            if not columns and is_nameless and len(numeric) == len(names):
                columns = dict(zip(names, numeric, strict=True))
            return levels_of(self.records, columns) if columns else None

    def series(self, y: pd.Series, usual: Reading | None) -> LaterValues:
        """Return the values that continue ``y``, which was read in the ``usual`` way, if known."""
        records = self.records
        with naming_errors(self.name):
            column, kind, units = self._choose(y, usual)
            values = series_values(records, column)
            if kind is None and values.isna().all():
                raise DataError(f"column {column} has no values.")
            kind = kind or guess_kind(records, column, values)
            if kind != "prices":
                return self._returns(y, column, values, kind, units)

            if units is not None:
                raise DataError(f"units= (--units) applies to returns, but {column} holds prices.")
            advice = f" If the column holds returns, give {spell_option('kind', 'returns')}."
            check_prices(records, column, values, advice)
            records.skipped["without a price"] = int(values.isna().sum())
            prices = records.in_order(values).dropna()
        if not prices.empty:
            records.announce(prices.index, f"price(s) in column {column}")
        reading = Reading(column=records.key_of(column), kind=kind, layout=records.layout())
        return LaterValues(prices, column, reading)

    def _returns(
        self, y: pd.Series, column: Column, values: pd.Series, kind: SeriesKind, units: Units | None
    ) -> LaterValues:
        """Return a column's values, by line, as percent log returns. Unknown units are guessed."""
        records = self.records
        values = without_codes(values, past=y / 100 if units == "fraction" else y)
        in_doubt = False
        if units is None:
            could_be_either = values.count() < _MIN_VALUES_FOR_UNITS and values.abs().max() < 1
            in_doubt = bool(could_be_either) and stated_units(records, column) is None
            units = guess_units(records, column, values)
        elif self._units is None and has_percent_signs(records, column):
            units = "percent"

        by_line, how = percent_log_returns(values, column, kind=kind, units=units)
        returns = records.in_order(by_line)
        filled = np.flatnonzero(returns.notna())
        if filled.size > 0:
            records.announce(returns.index[filled], f"percent log return(s) from {how}")

        # A calm week's returns are about 5 times smaller than the usual ones, and fractions 100.
        moves = returns[returns != 0].dropna().abs()
        are_tiny = len(moves) >= _MIN_VALUES_FOR_UNITS and 25 * moves.mean() < y.abs().mean()
        if are_tiny and units == "percent" and self._units is None:
            warn(
                f"Column {column} is read in percent, as the series was, but its values are as "
                f"small as fractions. If they are, give {spell_option('units', 'fraction')}.",
                DataWarning,
            )

        # Empty rows at the end may hold covariates that are known ahead. Those at the start are
        # unobserved periods, if y keeps such rows.
        if filled.size == 0:
            returns = returns.iloc[: 1 if y.hasnans else 0]
        else:
            returns = returns.iloc[0 if y.hasnans else filled[0] : filled[-1] + 1]
        key = records.key_of(column)
        reading = Reading(column=key, kind=kind, units=units, layout=records.layout())
        return LaterValues(returns, column, reading, in_doubt)

    def _choose(
        self, y: pd.Series, usual: Reading | None
    ) -> tuple[Column, SeriesKind | None, Units | None]:
        """Return the column to read, with its kind and its units if they are known."""
        records = self.records
        kind = self._kind
        units = self._units
        wanted = None
        if usual is not None:
            asks_for_returns = kind in ("returns", "simple-returns") or units is not None
            asks_for_other = asks_for_returns if usual.kind == "prices" else kind == "prices"
            usual = None if asks_for_other else usual
            wanted = None if usual is None else usual.column
        elif kind is None and units is None and isinstance(y.name, str):
            # Older saved results know only the name that the reader gave the series.
            parts = re.fullmatch(r"log return of (.*) \(%\)", y.name)
            wanted = y.name if parts is None else parts[1]

        column = None
        if records.options.column is None and wanted is not None:
            with suppress(DataError):
                column = find_column(records.columns, wanted, "column")
        if column is not None:
            returns_to_prefer(records, column, may_switch=False)
        else:
            column, units = choose_prices_or_returns(records, kind, units)
            if usual is not None and records.options.column is None:
                _warn_of_other_column(records, column, usual)

        if usual is None:
            # If the series has this column's name, it was not made from prices in it.
            is_own_column = column.name == y.name and column.role is None
            return column, kind or ("returns" if is_own_column else None), units
        other_roles = ("return",) if usual.kind == "prices" else (*PRICE_ROLES, *OPEN_HIGH_LOW)
        if column.title != usual.column and column.role in other_roles:
            return column, kind, units
        usual_kind: SeriesKind = "returns"
        if usual.kind in ("prices", "simple-returns"):
            usual_kind = usual.kind
        return column, kind or usual_kind, units or usual.units

    # The series behind the covariates

    def history(self, name: str, past: History, y: pd.Series, of_y: Reading | None) -> History:
        """Return the file's values of a series, made as its ``past`` was.

        ``y`` has the new periods already, and ``of_y`` is how it was read.
        """
        records = self.records
        usual = past.reading
        column = self.find(past.values.name)
        if usual is None and name == "rv":
            if column is None:
                column = measures.measure_column(records)
                if past.values.notna().any():
                    made_from = "its daily bars" if column is None else f"column {column}"
                    warn(
                        f"The result does not know how rv was made. Its new values in {self.name} "
                        f"are taken from {made_from}; check that the old ones were too.",
                        DataWarning,
                    )
            if column is None:
                return _variance_of_bars(records, past.values, y, of_y)
            return _variances(records, column, None, past.values)

        if usual is None or (usual.kind, usual.units) in [("values", None), ("returns", "percent")]:
            column = column or find_column(records.columns, name, option=None)
            return History(column_values(records, column, past.values))
        if usual.kind == "bars":
            return _variance_of_bars(records, past.values, y, of_y)
        if usual.kind == "variances":
            wanted = usual.column or str(past.values.name)
            column = find_column(records.columns, wanted, option=None)
            return _variances(records, column, usual.units, past.values)
        raise DataError(
            f"the covariate {name!r} was made from {usual}, which an update does not do again. "
            "Update from Python, with the covariates' new rows."
        )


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


def _variances(records: Records, column: Column, units: Units | None, past: pd.Series) -> History:
    """Return a realized measure in percent squared. Unknown units are told from its last week."""
    variances = records.in_order(measures.read_variances(records, column)).rename(column.name)
    if variances.isna().all():
        return History(variances)

    recent = past[past > 0].tail(5)
    if units is None and recent.empty:
        units = measures.guess_measure_units(records, variances.to_frame())
    elif units is None:
        is_far_smaller = variances.median() * np.sqrt(measures.SQUARED_PERCENT) < recent.median()
        units = "fraction" if is_far_smaller else "percent"

    if units == "fraction":
        variances = measures.SQUARED_PERCENT * variances
    return History(variances, Reading(column=column.name, kind="variances", units=units))


def _variance_of_bars(
    records: Records, past: pd.Series, y: pd.Series, of_y: Reading | None
) -> History:
    """Return each bar's range variance. The first bar's night is found from y's return."""
    by_line, _ = bars_by_line(records)
    bars = records.in_order(by_line).dropna(subset="close")
    if bars.empty:
        return History(bars["close"])

    row_in_y = match_rows(bars.index[:1], y.index, "y")[0]
    row_in_past = match_rows(bars.index[:1], past.index, "rv")[0]
    # A first bar that is known already is only there to give the second its night.
    is_known = row_in_past >= 0 and pd.notna(past.iloc[row_in_past]) and len(bars) > 1
    is_close_to_close = of_y is None or role_of(str(of_y.column)) not in OPEN_HIGH_LOW
    n_bars = len(bars)
    if row_in_y >= 0 and is_close_to_close and not is_known:
        # A bar without a range stands for the day before, since only its close matters.
        first = bars.iloc[0]
        move = np.exp(y.iloc[row_in_y] / 100)
        one_day = pd.Timedelta(days=1) if records.dated else 1
        day_before = pd.DataFrame(first["close"] / move, bars.index[:1] - one_day, bars.columns)
        if "adj close" in bars:
            day_before["adj close"] = first["adj close"] / move
        bars = pd.concat([day_before, bars])
    variances = without_notes(range_variance(bars).iloc[-n_bars:])
    return History(variances, Reading(column=None, kind="bars"))
