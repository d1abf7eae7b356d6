"""Read one column as it stands, for a covariate."""

from typing import Unpack

import pandas as pd

from ddms_bayes.data.readers.cells.missing_codes import without_codes
from ddms_bayes.data.readers.cells.numbers import is_missing
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.columns import find_column, with_role
from ddms_bayes.data.readers.opening import open_records
from ddms_bayes.data.readers.options import LayoutOptions, ReaderOptions

# How R, Python and spreadsheets in the main languages write a logical value, in lower case.
_TRUE = ("true", "t", "yes", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero")
_FALSE = ("false", "f", "no", "n", "falsch", "faux", "falso")


def read_column(source: Source, name: str, **layout: Unpack[LayoutOptions]) -> pd.Series:
    """Return a column's numbers, oldest first, with NaN where it has none. True is 1."""
    with open_records(source, ReaderOptions(column=name, **layout)) as records:
        column = find_column(records.columns, name, option=None)
        cells = _logicals_as_digits(records.cells(column))
        values = without_codes(records.numbers(column, cells))
        return records.series_in_order(values).rename(name)


def measure_columns(source: Source, **layout: Unpack[LayoutOptions]) -> list[str]:
    """Return the names of the columns that are named as realized measures, such as rv5."""
    with open_records(source, ReaderOptions(**layout)) as records:
        return [column.name for column in with_role(records.columns, "measure")]


def _logicals_as_digits(cells: pd.Series) -> pd.Series:
    """Write true and false as 1 and 0, if the column holds nothing else."""
    words = cells.str.lower()
    is_true = words.isin(_TRUE)
    is_false = words.isin(_FALSE)
    if not (is_true | is_false | is_missing(cells) | cells.isin(["0", "1"])).all():
        return cells
    return cells.mask(is_true, "1").mask(is_false, "0")
