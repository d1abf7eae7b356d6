"""The CSV files of business-cycle work: chronologies, vintages and published probabilities."""

from collections.abc import Sequence

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.readers.grid import has_text
from ddms_bayes.data.readers.numbers import evident_mark, is_missing, parse_numbers
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.records import read_grids
from ddms_bayes.data.readers.source import Source, naming_errors, source_name
from ddms_bayes.data.readers.table import MAX_HEADER_ROWS
from ddms_bayes.data.readers.values import read_levels
from ddms_bayes.data.spelling.stamps import written_frequency
from ddms_bayes.errors import DataError


def read_chronology(source: Source) -> pd.DataFrame | pd.Series:
    """Return a file's columns ``peak`` and ``trough``, or else its dated column of 0 and 1."""
    turns = ["peak", "trough"]
    cells = _titled_text(source, turns)
    if cells is not None:
        # Both columns are read together, so that they agree on the order of day and month.
        text = cells[turns].stack()
        text = text[~is_missing(text)]
        with naming_errors(source_name(source)):
            axis = TimeAxis(pd.Index(text), "the reference")
            if not axis.has_clock:
                raise DataError("its peaks and troughs must be dates, such as 2007-12 or 2007Q4.")
        dates = pd.Series(axis.clock.to_period(written_frequency(text).iloc[0]), text.index)
        return dates.unstack().reindex(columns=turns)

    table = read_levels(source)
    if table.shape[1] != 1 or not table.iloc[:, 0].dropna().isin([0, 1]).all():
        raise DataError(
            f"{source_name(source)}: a reference needs the columns peak and trough, or dates and "
            "one column of 0 and 1."
        )
    return _by_period(table.iloc[:, 0].dropna())


def read_vintages(source: Source) -> dict[str, pd.DataFrame]:
    """Return the indicators' levels as each vintage gave them, oldest vintage first.

    The columns are ``vintage``, the period, and the indicators. Without ``vintage``, the file is
    one vintage, called "latest".
    """
    cells = _titled_text(source, ["vintage"])
    if cells is None:
        return {"latest": _by_period(read_levels(source))}

    with naming_errors(source_name(source)):
        levels = _numbers_by_period(cells.drop(columns="vintage"))
        rows_by_vintage = cells.groupby("vintage", sort=False).indices
        names = pd.Index(list(rows_by_vintage))
        in_order = names[TimeAxis(names, "the vintages").order()]
        return {name: _by_period(levels.iloc[rows_by_vintage[name]]) for name in in_order}


def read_releases(source: Source) -> pd.DataFrame:
    """Return probabilities with a row for each period and a column for each release, in order."""
    cells = _titled_text(source)
    with naming_errors(source_name(source)):
        if cells is None:
            raise DataError("it has no rows of data.")
        releases = _by_period(_numbers_by_period(cells))
        if (releases.stack().dropna() > 1).any():
            releases = releases / 100
        return releases.iloc[:, TimeAxis(releases.columns, "the releases").order()]


def _by_period[T: (pd.Series, pd.DataFrame)](values: T) -> T:
    """Label dated rows with their months, quarters or years, and put the oldest first."""
    axis = TimeAxis(values.index, "the table")
    if not axis.has_clock:
        raise DataError("the rows need dates.")
    axis.refuse_repeats()
    return values.set_axis(axis.clock.to_period(axis.freq)).iloc[axis.order()]


def _titled_text(source: Source, wanted: Sequence[str] = ()) -> pd.DataFrame | None:
    """Return a table's cells by line, under their titles in lower case.

    The header is the first row that has the ``wanted`` titles. If none has, the result is None.
    """
    with naming_errors(source_name(source)):
        grid = next(iter(read_grids(source, ReaderOptions(), one_series=False).values()))
        cells = grid.cells
        if grid.names:
            cells = pd.concat([pd.DataFrame([grid.names], columns=cells.columns), cells])
        cells = cells[has_text(cells)]

        for position, (_, row) in enumerate(cells.head(MAX_HEADER_ROWS).iterrows()):
            titles = row.str.lower()
            if set(wanted) <= set(titles):
                body = cells.iloc[position + 1 :].set_axis(titles.tolist(), axis=1)
                if body.empty:
                    raise DataError("it has no rows of data.")
                # A delimiter at the end of each line leaves a column of nothing.
                return body.loc[:, (body.columns != "") | (body != "").any().to_numpy()]
    return None


def _numbers_by_period(cells: pd.DataFrame) -> pd.DataFrame:
    if cells.shape[1] < 2:
        raise DataError("it needs a column of periods, and then columns of numbers.")
    # The periods are in the first column whose last cell is not a plain number.
    position = pd.to_numeric(cells.iloc[-1].replace("", "0"), errors="coerce").isna().argmax()
    text = cells.drop(columns=cells.columns[position])
    mark = evident_mark(text.stack()) or "."
    numbers = {name: parse_numbers(column, repr(name), mark) for name, column in text.items()}
    return pd.DataFrame(numbers).set_axis(pd.Index(cells.iloc[:, position]))
