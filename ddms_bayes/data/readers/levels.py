"""Read the levels of several indicators, a column each."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Unpack

import pandas as pd

from ddms_bayes.data.origin import Reading, with_reading
from ddms_bayes.data.readers.columns import Column, find_column
from ddms_bayes.data.readers.numbers import without_codes
from ddms_bayes.data.readers.options import LayoutOptions, ReaderOptions
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.source import Source
from ddms_bayes.errors import DataError


def read_levels(
    source: Source, names: Sequence[str] = (), **layout: Unpack[LayoutOptions]
) -> pd.DataFrame:
    """Return the named columns, or else all those of numbers, oldest first. Holes are NaN."""
    with open_records(source, ReaderOptions(**layout)) as records:
        columns = [find_column(records.columns, name, "column") for name in names]
        columns = columns or records.numeric_columns()
        if not columns:
            raise DataError("no column holds numbers.")
        levels = levels_of(records, {records.key_of(column): column for column in columns})
        return with_reading(levels, Reading(column=None, kind="values", layout=records.layout()))


def levels_of(records: Records, columns: Mapping[Hashable, Column]) -> pd.DataFrame:
    """Do as `read_levels` in an open file, giving the columns these names."""
    by_line = {name: without_codes(records.numbers(column)) for name, column in columns.items()}
    levels = records.in_order(pd.DataFrame(by_line))
    records.check_periods(levels.index, "The growth across it is left unobserved.")
    records.announce(levels.index, f"rows of {', '.join(map(str, columns.values()))}")
    return levels
