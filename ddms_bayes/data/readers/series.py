"""Read one series of prices or returns."""

from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.cells.missing_codes import SENTINELS, without_codes
from ddms_bayes.data.readers.content import meaning
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.table import Column
from ddms_bayes.data.readers.options import Options, spell
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.options import check_choice

# Research data sets put these for a missing return.
# Beyond any day's move or usual split, and short of a slipped decimal mark.
_SUSPECT_FACTOR = 50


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
    options = Options(
        column, date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker
    )
    with open_records(source, options) as records:
        roles = (*meaning.PRICE_ROLES, "return")
        if kind != "prices" and (kind or units):
            roles = ("return", *meaning.PRICE_ROLES)
        chosen = meaning.choose_column(records, roles)
        if better := meaning.returns_past_splits(records, chosen, kind is None):
            chosen, units = better[0], units or better[1]
        values = _values(records, chosen)
        held = kind or meaning.guess_kind(records, chosen, values.mask(values.isin(SENTINELS)))
        if held != "prices":
            returns, origin = _from_returns(records, chosen, values, held, units)
        elif units is not None:
            raise DataError(
                f"units= (--units) applies to returns, but column {chosen} holds prices. Leave it "
                f"out, or add {spell('kind', 'returns')}."
            )
        else:
            returns, origin = _from_prices(records, chosen, values)
        if records.intraday:
            records.table.notes.append("intraday rows, so returns run from bar to bar")
        records.announce(returns.index, f"percent log returns from {origin}")
    if held == "prices":
        return returns.rename(f"log return{f' of {chosen.name}' * bool(chosen.name)} (%)")
    return returns.rename(chosen.name or None)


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
    options = Options(
        column, date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker
    )
    with open_records(source, options) as records:
        chosen = meaning.choose_column(records, meaning.PRICE_ROLES)
        values = _values(records, chosen)
        if column is None and (chosen.role == "return" or (values < 0).mean() > 0.2):
            raise DataError(
                f"column {chosen} holds returns, not prices. Read it with read_returns, or name "
                "a column of prices with column= (--column)."
            )
        prices = _prices(records, chosen, values)
        records.announce(prices.index, f"prices from column {chosen}")
    return prices.rename(chosen.name or None)


def _values(records: Records, column: Column) -> pd.Series:
    values = meaning.series_values(records, column)
    if values.isna().all():
        raise DataError(f"column {column} has no values. Choose another with column= (--column).")
    return values


def _prices(records: Records, column: Column, values: pd.Series, advice: str = "") -> pd.Series:
    meaning.check_prices(records, column, values, advice)
    present = records.drop_missing(values.to_frame(), values.notna(), "a price")
    prices = records.in_order(present).iloc[:, 0]
    records.check_periods(
        prices.index,
        "The whole move across it becomes one return. Fill in the rows, or use one side of it.",
    )
    jumps = np.flatnonzero(np.abs(np.diff(np.log(prices))) > np.log(_SUSPECT_FACTOR))
    if len(jumps):
        before, after = prices.iloc[jumps[0] : jumps[0] + 2]
        warn(
            f"{records.name}: the price goes from {before:g} to {after:g} on line "
            f"{values.index[values == after][0]}. Check the value, and the decimal mark: "
            "decimal= (--decimal).",
            DataWarning,
        )
    return prices


def _from_prices(records: Records, column: Column, values: pd.Series) -> tuple[pd.Series, str]:
    advice = f" If the column holds returns, give {spell('kind', 'returns')}."
    prices = _prices(records, column, values, advice)
    if len(prices) < 2:
        raise DataError(f"column {column} has only one price, and a return needs two.")
    return 100 * np.log(prices).diff().iloc[1:], f"{len(prices):,} prices in column {column}"


def _from_returns(
    records: Records, column: Column, values: pd.Series, kind: str, units: str | None
) -> tuple[pd.Series, str]:
    values = without_codes(values)
    origin = f"column {column}, in percent"
    if (units or meaning.guess_units(records, column, values)) == "fraction":
        values, origin = 100 * values, f"column {column}, fractions multiplied by 100"
    if kind == "simple-returns":
        if len(ruin := values[values <= -100]):
            raise DataError(
                f"line {ruin.index[0]}: a simple return of {ruin.iloc[0]:g}% in column {column} "
                "has no logarithm. Check the value, and units= (--units)."
            )
        values, origin = 100 * np.log1p(values / 100), f"simple returns in {origin}"
    returns = records.in_order(values.to_frame()).iloc[:, 0]
    kept = returns.loc[returns.first_valid_index() : returns.last_valid_index()]
    records.skipped["without a return"], returns = len(returns) - len(kept), kept
    records.check_periods(
        returns.index,
        "The returns on either side are taken for neighbours. Add the rows, with empty values.",
    )
    if missing := int(returns.isna().sum()):
        records.table.notes.append(f"{missing:,} missing, kept as unobserved")
    return returns, origin
