"""Finding each of a panel's series in later data: a table, a dict or a file."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ddms_bayes.data.lags import are_lags, history_names
from ddms_bayes.data.later_file import LaterFile
from ddms_bayes.data.observations import Data
from ddms_bayes.data.panel_input import split_into_series
from ddms_bayes.data.readers.options import ReaderOptions, list_some
from ddms_bayes.data.readers.panel import Wanted, split_file
from ddms_bayes.data.readers.source import loaded
from ddms_bayes.errors import DataError
from ddms_bayes.support.aliases import SeriesLike


def news_by_series(new: object) -> dict[Hashable, SeriesLike]:
    """Return the values that a table, one of its rows or a dict has for each series."""
    # A row of a table, as from iloc[-1], has its date for a name.
    if isinstance(new, pd.Series) and new.name is not None:
        new = new.to_frame().T
    news = split_into_series(new, "An update")
    if isinstance(new, Mapping):
        return news
    # The blanks after a column's last value are no news: that series has not been published yet.
    columns = {name: pd.Series(values) for name, values in news.items()}
    return {
        name: column.iloc[: np.flatnonzero(column.notna())[-1] + 1]
        for name, column in columns.items()
        if column.count()
    }


def address_of(file: str | PathLike[str]) -> tuple[str, ...]:
    """Return a file's folders and its stem, from the end of which a series takes its name."""
    path = Path(file).absolute()
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip"):
        path = path.with_suffix("")
    return (*path.parent.parts[1:], path.stem)


def later_by_series(series: Mapping[Hashable, Data], file: LaterFile) -> dict[Hashable, LaterFile]:
    """Return what a file has for each series that its name, a column or a ticker names."""
    names = {str(name): name for name in series}
    if isinstance(file.source, str | PathLike):
        address = address_of(file.source)
        endings = ["/".join(address[start:]) for start in range(len(address))]
        for ending in [Path(file.source).name, *endings]:
            if ending in names:
                return {names[ending]: file}
            # Series of one name in two files have the files' names before theirs.
            own = {key: name for key, name in names.items() if key.startswith(f"{ending}/")}
            names |= {key.removeprefix(f"{ending}/"): name for key, name in own.items()}

    first = next(iter(series.values()))
    first_file = first.origin.reading or first.origin.indicators
    usual = None if first_file is None else first_file.layout
    # What the user said of the first file's text holds for the later ones.
    said = {} if usual is None else usual.options
    kept = {key: said[key] for key in ("timezone", "encoding", "date_column") if key in said}
    options = replace(file.options or ReaderOptions(), column=None, ticker=None, usual=usual)
    given = {key: value for key, value in vars(options).items() if value is not None}

    titles = [title for table in first.covariates.values() for title in table if are_lags([title])]
    wanted = Wanted(covariates=history_names(titles), known=names)
    content = loaded(file.source)
    parts = split_file(content, ReaderOptions.from_arguments(kept | given), wanted)
    if not parts.keys() & names.keys():
        raise DataError(
            f"{content.name} has none of the panel's series, which are "
            f"{list_some(series)}. A column, a ticker or the file itself must have a series' name."
        )
    return {
        names[key]: LaterFile(parts[key], file.kind, file.units) for key in parts if key in names
    }
