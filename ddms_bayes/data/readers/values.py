"""Read columns as they stand: one for a covariate, or the levels of several indicators."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Unpack

import pandas as pd

from ddms_bayes.data.origin import Origin, Reading, with_origin
from ddms_bayes.data.readers.columns import Column, find_column
from ddms_bayes.data.readers.numbers import is_missing, without_codes
from ddms_bayes.data.readers.options import LayoutOptions, ReaderOptions
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.source import Source
from ddms_bayes.errors import DataError


def read_column(source: Source, name: str, **layout: Unpack[LayoutOptions]) -> pd.Series:
    """Return a file's named column, oldest first, with NaN where it has no number. True is 1."""
    with open_records(source, ReaderOptions(column=name, **layout)) as records:
        column = find_column(records.columns, name, option=None)
        values = column_values(records, column).rename(name)
        return with_origin(values, Origin(Reading(column=records.key_of(column), kind="values")))


def column_values(records: Records, column: Column, past: pd.Series | None = None) -> pd.Series:
    """Return a column's numbers, oldest first. Its ``past`` helps to tell codes from values."""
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
        reading = Reading(column=None, kind="values", layout=records.layout())
    return with_origin(levels, Origin(reading))


def levels_of(records: Records, columns: Mapping[Hashable, Column]) -> pd.DataFrame:
    """Return the columns' levels under these names, oldest first, and say what was read."""
    by_line = {name: without_codes(records.numbers(column)) for name, column in columns.items()}
    levels = records.in_order(pd.DataFrame(by_line))
    records.check_periods(levels.index, "The growth across it is left unobserved.")
    records.announce(levels.index, f"rows of {', '.join(map(str, columns.values()))}")
    return levels
