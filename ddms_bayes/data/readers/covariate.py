"""Read one column as it stands, for a covariate."""

from typing import Unpack

import pandas as pd

from ddms_bayes.data.readers.cells.missing_codes import without_codes
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.columns import find_column, with_role
from ddms_bayes.data.readers.opening import open_records
from ddms_bayes.data.readers.options import LayoutOptions, ReaderOptions


def read_column(source: Source, name: str, **layout: Unpack[LayoutOptions]) -> pd.Series:
    """Return a column's numbers, oldest first, with NaN where it has none."""
    with open_records(source, ReaderOptions(column=name, **layout)) as records:
        column = find_column(records.columns, name, option=None)
        values = without_codes(records.numbers(column))
        return records.series_in_order(values).rename(name)


def measure_columns(source: Source, **layout: Unpack[LayoutOptions]) -> list[str]:
    """Return the names of the columns that are named as realized measures, such as rv5."""
    with open_records(source, ReaderOptions(**layout)) as records:
        return [column.name for column in with_role(records.columns, "measure")]
