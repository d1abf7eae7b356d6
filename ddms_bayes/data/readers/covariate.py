"""Read one column as it stands, for a covariate."""

from typing import Unpack

import pandas as pd

from ddms_bayes.data.origin import Reading, with_reading
from ddms_bayes.data.readers.columns import Column, find_column, with_role
from ddms_bayes.data.readers.numbers import is_missing, without_codes
from ddms_bayes.data.readers.options import LayoutOptions, ReaderOptions
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.source import Source


def read_column(source: Source, name: str, **layout: Unpack[LayoutOptions]) -> pd.Series:
    """Return a column's numbers, oldest first, with NaN where it has none. True is 1."""
    with open_records(source, ReaderOptions(column=name, **layout)) as records:
        column = find_column(records.columns, name, option=None)
        values = column_values(records, column).rename(name)
        return with_reading(values, Reading(column=records.key_of(column), kind="values"))


def column_values(records: Records, column: Column, past: pd.Series | None = None) -> pd.Series:
    """Do as `read_column` in an open file. Its ``past`` helps to tell codes from values."""
    cells = records.cells(column)
    # How R, Python and spreadsheets in the main languages write a logical value.
    words = cells.str.lower()
    is_true = words.isin(
        ["true", "t", "yes", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero"]
    )
    is_false = words.isin(["false", "f", "no", "n", "falsch", "faux", "falso"])
    if (is_true | is_false | is_missing(cells) | cells.isin(["0", "1"])).all():
        cells = cells.mask(is_true, "1").mask(is_false, "0")
    return records.series_in_order(without_codes(records.numbers(column, cells), past))


def measure_name(source: Source, **layout: Unpack[LayoutOptions]) -> str | None:
    """Return the name of a file's `measure_column`, if it has one."""
    with open_records(source, ReaderOptions(**layout)) as records:
        column = measure_column(records)
    return None if column is None else column.name


def measure_column(records: Records) -> Column | None:
    """Return the column called rv, or else the first that is named as a realized measure."""
    measures = with_role(records.columns, "measure")
    called_rv = [column for column in records.columns if column.name.lower() == "rv"]
    return next(iter(called_rv + measures), None)
