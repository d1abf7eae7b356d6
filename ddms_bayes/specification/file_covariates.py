"""A model file's series and covariates, made from what a user gives.

The command, `DDMS`, `compare_tau` and `backtest` all come through here.
"""

from collections.abc import Mapping

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.composite import composite_if_levels
from ddms_bayes.data.covariates import Tables, matched_columns
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.lags import (
    as_history,
    expand,
    history_names,
    lags_on_rows,
    series_name,
    tell_of_late_start,
)
from ddms_bayes.data.origin import Histories, histories_of, with_histories
from ddms_bayes.data.series import as_floats, kept_rows
from ddms_bayes.errors import DataError, DataWarning, SpecError, notice, warn
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.support.aliases import SeriesLike, TableLike


def sample_for(
    model_file: ModelFile, y: SeriesLike, data: TableLike | None, given: Tables
) -> tuple[SeriesLike, Tables]:
    """Return the series that a model file is for, and its covariates with the ``given`` ones.

    The series is ``y``, or its composite if it holds levels and the file asks for that. ``data``
    has the series that the file names, such as "rv", under those names and not lagged.
    """
    if data is not None and not model_file.covariates:
        raise SpecError(
            "data holds the series that a model file's [covariates] name, and this model has "
            "none. Give your own covariates as exog, exog_tvtp or exog_scale."
        )
    if model_file.composite and (growth := composite_if_levels(y)) is not None:
        y = growth
    return y, _tables(model_file, y, data, given)


def covariates_for(model_file: ModelFile, y: SeriesLike, data: TableLike | None) -> Tables:
    """Return a model file's covariates for a backtest, and say what `DDMS` would of their start."""
    if not model_file.covariates:
        return {}
    tables = _tables(model_file, y, data, given={})
    histories = {name: histories_of(table) for name, table in tables.items()}
    tell_of_late_start(_kept_series(y), tables, histories)
    return tables


def _tables(
    model_file: ModelFile, y: SeriesLike, data: TableLike | None, given: Tables
) -> dict[str, TableLike | None]:
    """Return the file's covariates, on the rows of y that are kept, with the user's own.

    A table of the user's is added to the file's columns. It stands for them if it has their titles,
    or if it is as wide and the series to make them from are not at hand.
    """
    tables = dict(given)
    if not model_file.covariates:
        return tables
    series = _kept_series(y)
    columns = _columns_by_name(data)
    histories: Histories = {}
    uses_y = False

    for name, descriptions in model_file.covariates.items():
        titles = expand(descriptions)
        own = pd.DataFrame(index=series.index)
        if (own_values := given.get(name)) is not None:
            own = matched_columns(own_values, y, name)
        to_make = [title for title in titles if title not in own]
        if not to_make:
            continue

        lacking = [key for key in history_names(to_make) if key not in columns]
        if lacking and own.shape[1] == len(titles):
            notice(f"{name} stands for the model's {', '.join(descriptions)}, as already lagged.")
            continue
        if lacking:
            raise DataError(
                f"The model's {name} has {', '.join(descriptions)}, so it needs the series "
                f"{lacking[0]!r}. Pass it, not lagged, as data={{{lacking[0]!r}: ...}}."
            )

        for key in history_names(to_make):
            if key not in histories:
                histories[key] = as_history(columns[key], key, y, series)
        uses_y |= "y" in map(series_name, to_make)
        table = pd.concat([lags_on_rows(to_make, series, histories, name), own], axis=1)
        tables[name] = with_histories(table, (histories_of(own_values) or {}) | histories)

    if uses_y and "y" in columns:
        other = matched_columns({"y": columns["y"]}, y, "data")["y"]
        if not other.equals(series):
            warn(
                "In a model file, y means the modelled series, so data's column 'y' is not used. "
                "To use it, give it another name in both.",
                DataWarning,
            )
    return tables


def _kept_series(y: SeriesLike) -> pd.Series:
    """Return what `as_series` does, but leave the warnings to that."""
    series = as_floats(y)
    return series.iloc[kept_rows(series, TimeAxis(series.index))]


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
