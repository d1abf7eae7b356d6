"""A model file's covariates, made from the series that a user gives in Python."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.covariates import matched_columns
from ddms_bayes.data.frames import as_pandas, is_labelled
from ddms_bayes.data.lags import expand, lagged_table
from ddms_bayes.data.origin import reading_of, sources_of, with_reading, with_sources
from ddms_bayes.data.series import as_floats, as_series
from ddms_bayes.errors import DataError, DataWarning, SpecError, notice, warn
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label

# Tables of covariates by the name of their argument, with None for one that was left out.
type Tables = Mapping[str, TableLike | None]


class Sample(NamedTuple):
    """A series with its tables of covariates."""

    y: SeriesLike
    tables: Tables


def sample_for(
    model_file: ModelFile, y: SeriesLike, data: TableLike | None, given: Tables
) -> Sample:
    """Return the file's covariates with the ``given`` ones, and ``y`` less what lags use up.

    ``data`` has the series that the file names, such as "rv", under those names and not lagged.
    """
    if not model_file.covariates:
        if data is not None:
            raise SpecError(
                "data holds the series that a model file's [covariates] name, and this model has "
                "none. Give your own covariates as exog, exog_tvtp or exog_scale."
            )
        return Sample(y, given)
    if _are_all_given(model_file, given):
        return Sample(y, given)

    sources = _Sources(y, data)
    tables = _tables(model_file, sources, given)
    n_lost = sources.periods_lost_to_lags
    if n_lost == 0:
        return Sample(y, sources.remembered_in(tables, given))

    series = sources.y.iloc[n_lost:]
    notice(
        f"The model's lags use the first {n_lost:,} period(s), so the sample starts at "
        f"{describe_label(series.index[0])}."
    )
    trimmed = {
        name: sources.match(table, name).iloc[n_lost:]
        for name, table in tables.items()
        if table is not None
    }
    return Sample(
        with_reading(series, reading_of(y, series)), sources.remembered_in(trimmed, given)
    )


def covariates_for(model_file: ModelFile, y: SeriesLike, data: TableLike | None) -> Tables:
    """Return the tables that a model file describes, with a row for each of ``y``."""
    if not model_file.covariates:
        return {}
    return _tables(model_file, _Sources(y, data), given={})


def _are_all_given(model_file: ModelFile, given: Tables) -> bool:
    """Tell whether the tables have the file's columns already, as `ModelFile.tables` makes them."""
    for name, descriptions in model_file.covariates.items():
        table = given.get(name)
        if not isinstance(table, pd.DataFrame) or not set(expand(descriptions)) <= set(table):
            return False
    return True


class _Sources:
    """The series that covariates are lagged from. "y" is the modelled series itself."""

    def __init__(self, y: SeriesLike, data: TableLike | None) -> None:
        self.y = as_series(y)
        self.periods_lost_to_lags = 0
        self._y_as_given = y
        self._columns = _columns_by_name(data)
        self._used: dict[str, pd.Series] = {}

    def remembered_in(self, tables: Tables, given: Tables) -> Tables:
        """Return tables that know the series behind them, so that a result can continue them."""
        remembered = dict(tables)
        for name, table in tables.items():
            if isinstance(table, pd.DataFrame):
                own_sources = sources_of(given.get(name)) or {}
                remembered[name] = with_sources(table, own_sources | self._used)
        return remembered

    def lacking(self, labels: Iterable[str]) -> list[str]:
        """Return the names of the series that these columns need, and that are not here."""
        names = [_series_name(label) for label in labels]
        return [name for name in names if name != "y" and name not in self._columns]

    def match(self, values: TableLike, name: str) -> pd.DataFrame:
        """Return a table on the rows of y, with NaN where it has no value."""
        return matched_columns(values, self._y_as_given, name)

    def lagged(self, label: str, table_name: str) -> pd.DataFrame:
        """Return one column on the rows of y, and count the periods that its lag uses up."""
        series_name = _series_name(label)
        source = self._series(series_name)
        if series_name != "y":
            reading = reading_of(self._columns[series_name], source)
            self._used[series_name] = with_reading(source, reading)
        column = lagged_table([label], lambda name: source)
        if not source.index.equals(self.y.index):
            source = self.match(source, table_name).iloc[:, 0]
            column = self.match(column, table_name)

        # If the series itself starts late, that is left for the model to warn of.
        if source.notna().iloc[0]:
            first_known = int(column[label].notna().argmax())
            self.periods_lost_to_lags = max(self.periods_lost_to_lags, first_known)
        return column

    def _series(self, name: str) -> pd.Series:
        """Return a series oldest first, with any history that it has from before y."""
        if name == "y":
            self._warn_of_another_y()
            return self.y

        values = self._columns[name]
        series = as_floats(values, name)
        axis = TimeAxis(series.index, name)
        if not (axis.dated and is_labelled(self._y_as_given)):
            return self.match({name: values}, "data").iloc[:, 0].astype(float)

        axis.refuse_repeats()
        series = series.iloc[axis.order()]
        # An empty row that y skips, such as a holiday's, is no period to lag by.
        return series[series.notna() | series.index.isin(self.y.index)]

    def _warn_of_another_y(self) -> None:
        if "y" not in self._columns:
            return
        other = self.match({"y": self._columns["y"]}, "data").iloc[:, 0]
        if not other.equals(self.y):
            warn(
                "In a model file, y means the modelled series, so data's column 'y' is not used. "
                "To use it, give it another name in both.",
                DataWarning,
            )


def _tables(model_file: ModelFile, sources: _Sources, given: Tables) -> Tables:
    """Return the file's covariates together with the user's own.

    A table of the user's is added to the file's columns. It stands for them if it has their labels,
    or if it is as wide and the series to make them from are not at hand.
    """
    tables = dict(given)
    for name, descriptions in model_file.covariates.items():
        labels = expand(descriptions)
        own_values = given.get(name)
        own = [] if own_values is None else [sources.match(own_values, name)]
        own_labels = [label for table in own for label in table.columns]
        to_make = [label for label in labels if label not in own_labels]
        if not to_make:
            continue

        missing = sources.lacking(to_make)
        if not missing:
            made = [sources.lagged(label, name) for label in to_make]
            tables[name] = pd.concat([*made, *own], axis=1)
        elif len(own_labels) == len(labels):
            notice(f"{name} stands for the model's {', '.join(descriptions)}, as already lagged.")
        else:
            raise DataError(
                f"The model's {name} has {', '.join(descriptions)}, so it needs the series "
                f"{missing[0]!r}. Pass it, not lagged, as data={{{missing[0]!r}: ...}}."
            )
    return tables


def _columns_by_name(data: TableLike | None) -> Mapping[str, SeriesLike]:
    table = as_pandas(data, "data")
    if table is None:
        return {}
    if isinstance(table, pd.Series) and table.name is not None:
        return {str(table.name): table}
    if isinstance(table, Mapping | pd.DataFrame):
        return {str(name): column for name, column in table.items()}
    raise DataError(
        "data must be a table, or a dict of series by name such as {'rv': rv}; got "
        f"{type(data).__name__}."
    )


def _series_name(label: str) -> str:
    name, _, _ = label.rpartition(":")
    return name
