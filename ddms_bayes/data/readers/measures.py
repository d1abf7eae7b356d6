"""Read daily measures of variance that were computed elsewhere."""

import re
from typing import Literal

import pandas as pd

from ddms_bayes.data.readers.cells.names import words
from ddms_bayes.data.readers.content.meaning import PRICE_ROLES, units_by_size
from ddms_bayes.data.readers.formats.grid import share
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.columns import find_column, listing
from ddms_bayes.data.readers.layout.table import Column
from ddms_bayes.data.readers.options import Options
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.options import check_choice

_NOT_MEASURES = (
    *PRICE_ROLES,
    "open",
    "high",
    "low",
    "quote",
    "return",
    "change",
    "counter",
    "other",
)


def read_measures(
    source: Source,
    *,
    column: str | int | None = None,
    units: Literal["percent", "fraction"] | None = None,
    date_column: str | int | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ticker: str | None = None,
) -> pd.DataFrame:
    """Read daily proxies of variance, oldest first, in percent squared.

    Parameters
    ----------
    source : path, "-" or file object
        Delimited text, Excel, Parquet or Stata.
    column : str or int, optional
        The one column to read. By default every column of numbers that is not named for prices,
        returns or volume, and is not a count.
    units : {"percent", "fraction"}, optional
        The units of the returns that the variances were computed from. Squared fractions are
        multiplied by 10,000.
    date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker : optional
        As in `read_returns`.

    Returns
    -------
    pandas.DataFrame
        A column a measure, named as in the file, indexed by date. Missing values are NaN.

    Raises
    ------
    DataError
        If the file is unreadable, wrong or ambiguous, or has not one row a day.
    LimitError
        If the file is too large.

    Examples
    --------
    >>> days = pd.date_range("2021-03-15", periods=2, name="date")
    >>> pd.DataFrame({"rv5": [0.00012, 0.00008]}, days).to_csv("measures.csv")
    >>> dd.read_measures("measures.csv").iloc[:, 0].round(2).tolist()  # in percent squared
    [1.2, 0.8]
    """
    if units is not None:
        check_choice("units", units, ("percent", "fraction"))
    options = Options(
        column, date_column, dayfirst, timezone, decimal, delimiter, encoding, sheet, ticker
    )
    with open_records(source, options) as records:
        if not records.dated:
            raise DataError("found no dates. Name their column with date_column= (--date-column).")
        if records.intraday:
            raise DataError("these are intraday rows, not daily measures. Use read_intraday.")
        chosen = _measure_columns(records, column)
        names = [c.name for c in chosen]
        if not all(names) or len(set(names)) < len(names):
            names = [f"{c.title or 'column'} {c.position + 1}" for c in chosen]
        values = pd.DataFrame({n: _measure(records, c) for n, c in zip(names, chosen, strict=True)})
        values = records.drop_missing(values, values.notna().any(axis=1), "a value")
        if values.empty:
            raise DataError(f"column {chosen[0]} has no values.")
        measures = records.in_order(values)
        origin = "in percent squared"
        if (units or _guess_units(records, measures)) == "fraction":
            measures, origin = 1e4 * measures, "squared fractions multiplied by 10,000"
        records.announce(measures.index, f"days of {listing(chosen)}, {origin}")
    return measures


def _measure_columns(records: Records, column: str | int | None) -> list[Column]:
    if column is not None:
        return [find_column(records.columns, column, "column")]
    numeric = [c for c in records.numeric_columns() if c.role not in _NOT_MEASURES]
    # "Vol" is volume beside prices, and volatility without them.
    priced = any(c.role in PRICE_ROLES for c in records.columns)
    found = [c for c in numeric if c.role != "volume" or (c.name.lower() == "vol" and not priced)]
    if not found:
        raise DataError(
            f"found no measure of variance among {listing(records.columns)}. To use one of them "
            "anyway, name it with column= (--column)."
        )
    return [c for c in found if share(records.cells(c), r"\d+") < 1] or found


def _guess_units(records: Records, measures: pd.DataFrame) -> str:
    found = {}
    for name, typical in measures.median().dropna().items():
        if re.search(r"\b(vol|volatility|sd|std|stdev|sigma)\b", words(name)):
            warn(
                f"Column {name!r} is read as daily variances. If it holds standard deviations, "
                "square them first. If not, giving units= (--units) silences this warning.",
                DataWarning,
            )
        what = f"the variances in column {name!r}, typically {typical:.2g},"
        found[units_by_size(records, typical**0.5, what)] = name
    if len(found) > 1:
        raise DataError(
            f"column {found['percent']!r} seems to be in percent squared, but "
            f"{found['fraction']!r} in squared fractions. Choose one with column= (--column), or "
            "give units= (--units)."
        )
    return next(iter(found))


def _measure(records: Records, column: Column) -> pd.Series:
    values = records.numbers(column)
    if len(bad := values[values < 0]):
        raise DataError(
            f"line {bad.index[0]}: {bad.iloc[0]:g} in column {column} is negative, and a variance "
            "cannot be. Mend it, or choose one measure with column= (--column)."
        )
    return values
