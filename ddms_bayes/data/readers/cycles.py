"""The files of business-cycle work: chronologies, vintages and published probabilities."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.readers.columns import excluding, pair_columns, split_words, vintages_in
from ddms_bayes.data.readers.numbers import is_missing
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.records import open_table, read_grids, records_of
from ddms_bayes.data.readers.source import Source, loaded
from ddms_bayes.data.readers.table import MAX_HEADER_ROWS
from ddms_bayes.data.readers.values import columns_of_values, values_by_line
from ddms_bayes.data.spelling.patterns import matches, matches_in_rows
from ddms_bayes.data.spelling.stamps import DATE_LIKE, MONTH_AND_QUARTER, YEAR, read_periods
from ddms_bayes.errors import DataError, naming_errors


def read_chronology(source: Source, dayfirst: bool | None = None) -> pd.DataFrame | pd.Series:
    """Return a file's columns ``peak`` and ``trough``, or else its dated column of 0 and 1."""
    file = loaded(source)
    forms = "A reference has the columns peak and trough, or dates and one column of 0 and 1."
    with naming_errors(file.name):
        for grid in read_grids(file, ReaderOptions(), one_series=False).values():
            rows = grid.cells
            if grid.names:
                rows = pd.concat([pd.DataFrame([grid.names]), rows])
            # A title may name both too, so the header is the last row that does.
            for line, titles in rows.head(MAX_HEADER_ROWS)[::-1].iterrows():
                if positions := pair_columns(titles, "peak", "trough"):
                    return _read_turns(rows.iloc[:, positions].loc[line + 1 :], dayfirst)

    try:
        table = pd.concat(read_vintages(file).values(), axis=1)
    except DataError as error:
        raise DataError(f"{error} {forms}") from None
    if table.shape[1] > 1 or not table.iloc[:, 0].dropna().isin([0, 1]).all():
        raise DataError(f"{file.name}: {forms}")
    return table.iloc[:, 0]


def _read_turns(cells: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    cells = cells.set_axis(["peak", "trough"], axis=1)
    # Rows of notes, or of average lengths, may stand above and below those of dates.
    is_data = matches_in_rows(cells, f"{DATE_LIKE}|{YEAR}").any(axis=1)
    is_data |= matches_in_rows(cells, r".*\d\d.*").all(axis=1)
    if not is_data.any():
        raise DataError("found no dates, such as 2007-12 or 2007Q4, under peak and trough.")
    # Both columns are read together, so that they agree on the order of day and month.
    stacked = cells.loc[is_data.idxmax() : is_data[::-1].idxmax()].stack()
    stacked = stacked[~is_missing(stacked)]
    text = stacked.droplevel(1)
    # Which of the NBER's two dates counts depends on the series, so both are kept.
    dates = read_periods(text, dayfirst).mask(matches(text, MONTH_AND_QUARTER), text.to_numpy())
    return dates.set_axis(stacked.index).unstack().reindex(columns=cells.columns)


def read_vintages(source: Source, options: ReaderOptions | None = None) -> dict[str, pd.DataFrame]:
    """Return the indicators' levels as each vintage gave them, oldest vintage first.

    The file has a column that names each row's vintage, or a column for each vintage of one
    indicator. With neither it is one vintage, called "latest".
    """
    options = options or ReaderOptions()
    with open_table(source, options) as table:
        keys = [each for each in table.columns if "vintage" in split_words(each.name).split()]
        keys = keys if len(keys) == 1 else []
        records = records_of(replace(table, columns=excluding(table.columns, keys)), options)
        axis = TimeAxis(pd.Index(records.timeline.keys))
        if not axis.has_clock:
            raise DataError("the rows need dates.")
        by_line = values_by_line(records, columns_of_values(records))

        in_titles = vintages_in(by_line.columns)
        if keys:
            # A spreadsheet gives each name only once.
            names = table.cells(keys[0]).replace("", None).ffill().fillna("")
            parts = dict(iter(by_line.groupby(names, sort=False)))
        elif in_titles:
            parts = {date: by_line[[title]].dropna() for title, date in in_titles.items()}
            if len(parts) < by_line.shape[1]:
                raise DataError(
                    "some columns are vintages, but they are not all of one indicator. Give each "
                    "indicator a column, and name each row's vintage in a column called vintage."
                )
        elif axis.index.duplicated().mean() > 0.1:
            raise DataError("dates repeat. If the rows are vintages, call their column vintage.")
        else:
            parts = {"latest": by_line}

        vintages = {}
        for name, part in parts.items():
            if part.count().any():
                levels = records.in_order(part)
                vintages[name] = levels.set_axis(TimeAxis(levels.index).clock.to_period(axis.freq))

    # Vintages whose names are not dates are ordered by how far they reach.
    names = pd.Series(list(vintages), dtype="str")
    order = [levels.last_valid_index() for levels in vintages.values()]
    with suppress(DataError):
        order = [period.start_time for period in read_periods(names, options.dayfirst)]
    return {name: vintages[name] for name in names[pd.Index(order).argsort(kind="stable")]}


def read_releases(source: Source) -> pd.DataFrame:
    """Return probabilities with a row for each period and a column for each release, in order."""
    releases = pd.concat(read_vintages(source).values(), axis=1, sort=True)
    return releases / 100 if (releases > 1).any(axis=None) else releases
