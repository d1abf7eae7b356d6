"""Read daily measures of variance that were computed elsewhere."""

import re
from typing import Literal

import pandas as pd

from ddms_bayes.data.origin import Origin, Reading, with_origin
from ddms_bayes.data.readers.columns import (
    OPEN_HIGH_LOW,
    PRICE_ROLES,
    Column,
    find_column,
    split_words,
    with_role,
)
from ddms_bayes.data.readers.meaning import Units, units_by_size
from ddms_bayes.data.readers.options import ReaderOptions, list_some
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.source import Source
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, share_matching
from ddms_bayes.errors import DataError, DataWarning, warn
from ddms_bayes.support.options import check_choice

# A variance of returns in fractions is this many times smaller than in percent.
SQUARED_PERCENT = 1e4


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
    options = ReaderOptions.from_arguments(locals())

    with open_records(source, options) as records:
        if not records.dated:
            raise DataError("found no dates. Name their column with date_column= (--date-column).")
        if records.intraday:
            raise DataError("these are intraday rows, not daily measures. Use read_intraday.")

        chosen = _choose_measures(records)
        names = [measure.name for measure in chosen]
        if not all(names) or len(set(names)) < len(names):
            names = [f"{measure.title or 'column'} {measure.number}" for measure in chosen]
        variances = [read_variances(records, measure) for measure in chosen]
        by_line = pd.DataFrame(dict(zip(names, variances, strict=True)))
        has_value = by_line.notna().any(axis=1)
        measures = records.present_in_order(by_line, has_value, "a value", chosen[0])

        units = units or guess_measure_units(records, measures)
        if units == "fraction":
            measures = SQUARED_PERCENT * measures
            how = "squared fractions multiplied by 10,000"
        else:
            how = "in percent squared"
        records.announce(measures.index, f"days of {list_some(chosen)}, {how}")
    # The column of each measure is its name.
    return with_origin(measures, Origin(Reading(column=None, kind="variances", units=units)))


def _choose_measures(records: Records) -> list[Column]:
    """Return the column asked for, or else all that may hold variances."""
    if records.options.column is not None:
        return [find_column(records.columns, records.options.column, "column")]

    has_prices = bool(with_role(records.columns, *PRICE_ROLES))
    others = (*PRICE_ROLES, *OPEN_HIGH_LOW, "quote", "return", "change", "counter", "other")
    candidates = []
    for column in records.numeric_columns():
        # "Vol" is volume beside prices, and volatility without them.
        is_volume = column.role == "volume" and (has_prices or column.name.lower() != "vol")
        if not is_volume and column.role not in others:
            candidates.append(column)
    if not candidates:
        raise DataError(
            f"found no measure of variance among {list_some(records.columns)}. To use one of them "
            "anyway, name it with column= (--column)."
        )

    # Whole numbers count something, such as the day's trades.
    fractional = [
        column for column in candidates if share_matching(records.cells(column), WHOLE_NUMBER) < 1
    ]
    return fractional or candidates


def read_variances(records: Records, column: Column) -> pd.Series:
    """Return a column's numbers, by line. None may be negative."""
    variances = records.numbers(column)
    negative = variances[variances < 0]
    if not negative.empty:
        raise DataError(
            f"line {negative.index[0]}: {negative.iloc[0]:g} in column {column} is negative, and a "
            "variance cannot be. Mend it, or choose one measure with column= (--column)."
        )
    return variances


def guess_measure_units(records: Records, measures: pd.DataFrame) -> Units:
    """Return the units of the returns behind the measures, on which all of them must agree."""
    name_by_units: dict[Units, str] = {}
    for name, median in measures.median().dropna().items():
        if re.search(r"\b(vol|volatility|sd|std|stdev|sigma)\b", split_words(name)):
            warn(
                f"Column {name!r} is read as daily variances. If it holds standard deviations, "
                "square them first. If not, giving units= (--units) silences this warning.",
                DataWarning,
            )
        what = f"the variances in column {name!r}, typically {median:.2g},"
        units = units_by_size(records, median**0.5, what)
        name_by_units[units] = name

    if len(name_by_units) > 1:
        raise DataError(
            f"column {name_by_units['percent']!r} seems to be in percent squared, but "
            f"{name_by_units['fraction']!r} in squared fractions. Choose one with column= "
            "(--column), or give units= (--units)."
        )
    return next(iter(name_by_units))


def measure_column(records: Records) -> Column | None:
    """Return the column called rv, or else the first that is named as a realized measure."""
    measures = with_role(records.columns, "measure")
    called_rv = [column for column in records.columns if column.name.lower() == "rv"]
    return next(iter(called_rv + measures), None)
