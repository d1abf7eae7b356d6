"""Read columns as they stand: one for a covariate, or the levels of several indicators."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace

import pandas as pd

from ddms_bayes.data.origin import Origin, Reading, with_origin
from ddms_bayes.data.readers.columns import Column, excluding, find_column, rejoined
from ddms_bayes.data.readers.numbers import is_missing, without_codes
from ddms_bayes.data.readers.options import ReaderOptions, list_some
from ddms_bayes.data.readers.records import Records, open_records
from ddms_bayes.data.readers.source import Source
from ddms_bayes.errors import DataError


def read_column(source: Source, name: str, options: ReaderOptions | None = None) -> pd.Series:
    """Return a file's named column, oldest first, with NaN where it has no number. True is 1."""
    with open_records(source, replace(options or ReaderOptions(), column=name)) as records:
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
    return records.in_order(without_codes(records.numbers(column, cells), past))


def read_levels(source: Source, options: ReaderOptions | None = None) -> pd.DataFrame:
    """Return a file's `columns_of_values`, oldest first. Holes are NaN."""
    with open_records(source, options or ReaderOptions()) as records:
        levels = levels_of(records, columns_of_values(records))
        # A later file names its own columns.
        layout = records.with_column(None).layout()
    return with_origin(levels, Origin(Reading(column=None, kind="values", layout=layout)))


def columns_of_values(records: Records) -> dict[Hashable, Column]:
    """Return the columns that the options list, or else all whose numbers vary, by their keys."""
    if records.options.column is None:
        numeric = records.numeric_columns(with_counts=True)
        columns = records.varying(numeric) or numeric
        if unused := excluding(records.columns, columns):
            records.notes.append(f"not read: {list_some(unused, 6)}")
    else:
        names = rejoined(str(records.options.column).split(","), records.columns)
        columns = [find_column(records.columns, name, "column") for name in names]
    if not columns:
        raise DataError("no column holds numbers.")
    # A title or a row of units adds nothing to a name that no other column has.
    counts = Counter(column.name for column in records.header)
    by_name = {column for column in columns if column.name and counts[column.name] == 1}
    return {each.name if each in by_name else records.key_of(each): each for each in columns}


def values_by_line(records: Records, columns: Mapping[Hashable, Column]) -> pd.DataFrame:
    """Return the columns' numbers under these names."""
    values = {name: without_codes(records.numbers(column)) for name, column in columns.items()}
    return pd.DataFrame(values)


def levels_of(records: Records, columns: Mapping[Hashable, Column]) -> pd.DataFrame:
    """Return `values_by_line` oldest first, and say what was read."""
    levels = records.in_order(values_by_line(records, columns))
    records.check_periods(levels.index, "The growth across it is left unobserved.")
    records.announce(levels.index, f"rows of {list_some(columns.values())}")
    return levels
