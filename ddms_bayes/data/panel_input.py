"""Taking what users give for a panel apart, series by series."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np
import pandas as pd

from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.readers.options import list_some
from ddms_bayes.errors import DataError, about
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.limits import check_panel

# A table with a column for each series, or the series by name.
type PanelLike = TableLike | Mapping[Hashable, SeriesLike]
# A table for all the series, or one for each by its name.
type PanelTable = TableLike | Mapping[Hashable, TableLike]


def about_series(name: Hashable) -> AbstractContextManager[None]:
    """Return the context in which every message names a series."""
    return about(f"Series {name!r}")


def split_into_series(table: object, what: str = "A panel") -> dict[Hashable, SeriesLike]:
    """Return the series of a `PanelLike` by name. Those of an array or a list are numbered."""
    table = as_pandas(table, what)
    if isinstance(table, np.ndarray) and table.ndim == 2:
        table = pd.DataFrame(table)
    if isinstance(table, list | tuple) and all(isinstance(each, pd.Series) for each in table):
        names = [each.name for each in table]
        are_distinct = len(set(names)) == len(names)
        table = dict(zip(names, table, strict=True) if are_distinct else enumerate(table))

    if not isinstance(table, pd.DataFrame | Mapping):
        raise DataError(
            f"{what} needs a table with a column for each series, or a dict of series by name; got "
            f"{type(table).__name__}. For a long table, use its pivot() or unstack()."
        )
    check_panel(len(table.keys()))
    if isinstance(table, pd.DataFrame):
        _refuse_long_table(table)

    names = [name.item() if isinstance(name, np.generic) else name for name in table]
    if not names:
        raise DataError(f"{what} needs at least one series.")
    as_text = pd.Index([str(name) for name in names])
    if as_text.has_duplicates:
        raise DataError(f"Two series are both called {as_text[as_text.duplicated()][0]!r}.")
    return {name: values for name, (_, values) in zip(names, table.items(), strict=True)}


def _refuse_long_table(table: pd.DataFrame) -> None:
    text = [name for name, column in table.items() if pd.api.types.is_string_dtype(column)]
    repeats = table.index.get_level_values(-1).has_duplicates
    has_names_in_index = isinstance(table.index, pd.MultiIndex) and any(
        level.inferred_type == "string" for level in table.index.levels
    )
    if (text and repeats) or has_names_in_index:
        raise DataError(
            "The table seems to be long, with the series one below another. Give each a column, "
            "as with table.pivot(index='date', columns='name', values='y'), or table.unstack()."
        )


def part_for(name: Hashable, names: Sequence[Hashable], values: object, what: str) -> object:
    """Return one series' part of a `PanelTable`, which is all of it if it is common to them.

    It has parts if the series' ``names`` are its keys, its columns, or a level of its rows or
    columns. A dict by covariate may mix the two kinds.
    """
    values = as_pandas(values, what)
    if isinstance(values, Mapping):
        if not _has_every_series(pd.Index(list(values), tupleize_cols=False), names, what):
            return {key: part_for(name, names, each, what) for key, each in values.items()}
        return _without_name(values[name], name)
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values

    for number, labels in enumerate(values.axes):
        if isinstance(labels, pd.MultiIndex):
            for level in range(labels.nlevels):
                if _has_every_series(labels.unique(level), names, what):
                    return values.xs(name, axis=number, level=level)
        if number == 1 and _has_every_series(labels, names, what):
            return _without_name(values[name], name)
    return values


def _has_every_series(labels: pd.Index, names: Sequence[Hashable], what: str) -> bool:
    """Tell whether labels name the series. Refuse them if they name only some."""
    known = set(labels)
    lacking = [name for name in names if name not in known]
    # A number may be a row's or a column's, and one name a covariate that all the others have.
    are_many_named = len(names) - len(lacking) >= max(len(known) / 2, 2)
    if lacking and isinstance(lacking[0], str) and are_many_named:
        raise DataError(f"{what} is given by series, but not for {list_some(lacking)}.")
    return not lacking


def _without_name(values: object, name: Hashable) -> object:
    """Drop the name of a covariate that is called after its series, as a wide table's are."""
    return values.rename(None) if isinstance(values, pd.Series) and values.name == name else values
