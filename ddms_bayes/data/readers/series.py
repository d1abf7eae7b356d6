"""Read one series of prices or returns."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.origin import Origin, Reading, with_origin
from ddms_bayes.data.readers.columns import PRICE_ROLES, Column
from ddms_bayes.data.readers.meaning import (
    SeriesKind,
    Units,
    check_prices,
    choose_column,
    guess_kind,
    guess_units,
    named_numeric_columns,
    returns_to_prefer,
    series_values,
)
from ddms_bayes.data.readers.numbers import without_codes
from ddms_bayes.data.readers.options import ReaderOptions, spell_option
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.source import Source
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.options import check_choice


def read_returns(
    source: Source,
    *,
    column: str | int | None = None,
    kind: Literal["prices", "returns", "simple-returns"] | None = None,
    units: Literal["percent", "fraction"] | None = None,
    date_column: str | int | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ticker: str | None = None,
) -> pd.Series:
    r"""Read a file of prices or returns as percent log returns, oldest first.

    Each option overrides one guess. One line on the ``ddms_bayes`` logger says what was read.

    Parameters
    ----------
    source : path, "-" or file object
        Delimited text, Excel, Parquet or Stata. ``"-"`` is standard input.
    column : str or int, optional
        The column's name, or its number counting from 1. By default the adjusted close, else
        the close, else a column named for prices or returns, else the only one with numbers.
    kind : {"prices", "returns", "simple-returns"}, optional
        What the column holds. Prices become ``100 * diff(log(price))``, and a row without a
        price is skipped. Returns are taken for log returns, and a missing one between two
        others stays NaN. Simple returns ``r``, which are never guessed, become
        ``100 * log(1 + r)``.
    units : {"percent", "fraction"}, optional
        The units of a column of returns. Fractions are multiplied by 100.
    date_column : str or int, optional
        The column of dates or observation numbers.
    dayfirst : bool, optional
        Whether 01/02/2020 is 1 February.
    timezone : str, optional
        The zone, such as ``"America/New_York"``, to convert stamps with an offset to.
    decimal : {".", ","}, optional
        The decimal mark.
    delimiter : str, optional
        One character, ``"tab"`` or ``"space"``.
    encoding : str, optional
        The text's encoding.
    sheet : str or int, optional
        The workbook's sheet, by name or by number counting from 1.
    ticker : str, optional
        The instrument to read from a file that holds several.

    Returns
    -------
    pandas.Series
        Indexed by date (the first day of a month or quarter), or else by observation number.
        Its ``attrs`` say how it was read, so that `Fit.update` can read a later file alike.

    Raises
    ------
    DataError
        If the file is unreadable, wrong or ambiguous.
    LimitError
        If the file or the series is too large.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("prices.csv").write_text("date,close\n2021-03-15,100\n2021-03-16,102\n")
    >>> dd.read_returns("prices.csv").round(2).tolist()
    [1.98]
    """
    if kind is not None:
        check_choice("kind", kind, ("prices", "returns", "simple-returns"))
    if units is not None:
        check_choice("units", units, ("percent", "fraction"))
    options = ReaderOptions.from_arguments(locals())
    given = {name: value for name, value in [("kind", kind), ("units", units)] if value is not None}

    with open_records(source, options) as records:
        chosen, units = choose_prices_or_returns(records, kind, units)
        values = series_values(records, chosen)
        if values.isna().all():
            raise DataError(f"column {chosen} has no values. Name another with column= (--column).")
        kind = kind or guess_kind(records, chosen, values)

        if kind == "prices":
            if units is not None:
                raise DataError(
                    f"units= (--units) applies to returns, but column {chosen} holds prices. "
                    f"Leave it out, or add {spell_option('kind', 'returns')}."
                )
            advice = f" If the column holds returns, give {spell_option('kind', 'returns')}."
            prices = _prices_in_order(records, chosen, values, advice)
            if len(prices) < 2:
                raise DataError(f"column {chosen} has only one price, and a return needs two.")
            name = f"log return of {chosen.name} (%)" if chosen.name else "log return (%)"
            returns = 100 * np.log(prices).diff().iloc[1:].rename(name)
            how = f"{len(prices):,} prices in column {chosen}"
            end_prices = prices.to_numpy()[1:]
        else:
            values = without_codes(values)
            units = units or guess_units(records, chosen, values)
            values, how = percent_log_returns(values, chosen, kind=kind, units=units)
            returns = _returns_in_order(records, values).rename(chosen.name or None)
            end_prices = None

        if records.intraday:
            records.notes.append("intraday rows, so returns run from bar to bar")
        records.announce(returns.index, f"percent log returns from {how}")

        is_named_by_values = chosen not in records.header and not chosen.labels
        layout = records.layout(named_numeric_columns(records) if is_named_by_values else ())
        layout = replace(layout, options=layout.options | given)
        reading = Reading(column=records.key_of(chosen), kind=kind, units=units, layout=layout)
    return with_origin(returns, Origin(reading), end_prices)


def read_prices(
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
) -> pd.Series:
    r"""Read a file's price levels, oldest first, skipping rows without a price.

    Parameters
    ----------
    source : path, "-" or file object
        Delimited text, Excel, Parquet or Stata.
    column : str or int, optional
        The column of prices. By default the adjusted close, else the close.
    date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker : optional
        As in `read_returns`.

    Returns
    -------
    pandas.Series
        Indexed as by `read_returns`, with one more row at the start.

    Raises
    ------
    DataError
        If the file is unreadable, wrong or ambiguous, or holds returns.
    LimitError
        If the file is too large.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("prices.csv").write_text("date,close\n2021-03-15,100\n2021-03-16,102\n")
    >>> dd.read_prices("prices.csv").tolist()
    [100.0, 102.0]
    """
    options = ReaderOptions.from_arguments(locals())

    with open_records(source, options) as records:
        chosen = choose_column(records, PRICE_ROLES)
        values = series_values(records, chosen)

        # A few negative values are faulty prices.
        is_often_negative = (values < 0).mean() > 0.2
        if column is None and (chosen.role == "return" or is_often_negative):
            raise DataError(
                f"column {chosen} holds returns, not prices. Read it with read_returns, or name "
                "a column of prices with column= (--column)."
            )

        prices = _prices_in_order(records, chosen, values)
        records.announce(prices.index, f"prices from column {chosen}")
    return prices.rename(chosen.name or None)


def choose_prices_or_returns(
    records: Records, kind: SeriesKind | None, units: Units | None
) -> tuple[Column, Units | None]:
    """Return the column to read, and its units if they were given or have come to light."""
    # Only returns have units.
    expects_returns = kind in ("returns", "simple-returns") or (kind is None and units is not None)
    roles = ("return", *PRICE_ROLES) if expects_returns else (*PRICE_ROLES, "return")
    column = choose_column(records, roles)

    may_switch = kind is None and records.options.column is None
    if preferred := returns_to_prefer(records, column, may_switch):
        column, found_units = preferred
        return column, units or found_units
    return column, units


def _prices_in_order(
    records: Records, column: Column, values: pd.Series, advice: str = ""
) -> pd.Series:
    """Check prices by line, and return them by date. ``advice`` is for one that is not positive."""
    check_prices(records, column, values, advice)
    prices = records.present_in_order(values, values.notna(), "a price", column)
    records.check_periods(
        prices.index,
        "The whole move across it becomes one return. Fill in the rows, or use one side of it.",
    )

    # A factor of 50 is beyond any day's move or usual split, and short of a slipped decimal mark.
    jumps = np.flatnonzero(np.abs(np.diff(np.log(prices))) > np.log(50))
    if len(jumps) > 0:
        before = prices.iloc[jumps[0]]
        after = prices.iloc[jumps[0] + 1]
        line = values.index[values == after][0]
        warn(
            f"{records.name}: the price goes from {before:g} to {after:g} on line {line}. Check "
            "the value, and the decimal mark: decimal= (--decimal).",
            DataWarning,
        )
    return prices


def _returns_in_order(records: Records, values: pd.Series) -> pd.Series:
    # Missing returns at either end are dropped. Those between others keep their periods.
    all_rows = records.in_order(values)
    returns = all_rows.loc[all_rows.first_valid_index() : all_rows.last_valid_index()]
    records.skipped["without a return"] = len(all_rows) - len(returns)

    records.check_periods(
        returns.index,
        "The returns on either side are taken for neighbours. Add the rows, with empty values.",
    )
    n_missing = int(returns.isna().sum())
    if n_missing:
        records.notes.append(f"{n_missing:,} missing, kept as unobserved")
    return returns


def percent_log_returns(
    values: pd.Series, column: Column, *, kind: SeriesKind, units: Units
) -> tuple[pd.Series, str]:
    """Convert a column's returns, by line, and say how for the announcement."""
    if units == "fraction":
        values = 100 * values
        how = f"column {column}, fractions multiplied by 100"
    else:
        how = f"column {column}, in percent"
    if kind != "simple-returns":
        return values, how

    total_losses = values[values <= -100]
    if not total_losses.empty:
        raise DataError(
            f"line {total_losses.index[0]}: a simple return of {total_losses.iloc[0]:g}% in column "
            f"{column} has no logarithm. Check the value, and units= (--units)."
        )
    return 100 * np.log1p(values / 100), f"simple returns in {how}"
