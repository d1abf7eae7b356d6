"""Series and tables from other libraries, such as Polars, Arrow and xarray, as pandas' own.

Every function that takes data from Python calls `as_pandas` first, so all take the same forms.
"""

import sys
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.errors import DataError

if TYPE_CHECKING:
    import xarray as xr


def as_pandas[Values](values: Values, name: str) -> Values | pd.Series | pd.DataFrame | np.ndarray:
    """Return any library's series or table as pandas', with its dates as the index.

    Lists, arrays and whatever else is neither are returned as they are. ``name`` is for messages.
    """
    # A caller who has one of xarray's objects has imported it, and others are spared the cost.
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(values, xarray.DataArray):
        return _from_data_array(values)
    if xarray and isinstance(values, xarray.Dataset):
        return with_dates_as_index(_from_dataset(values, name))
    if isinstance(values, pd.DataFrame):
        return with_dates_as_index(values)
    # These need no conversion, so Narwhals need not be imported for them.
    plain_types = (pd.Series, pd.Index, np.ndarray, list, tuple, Mapping, str, int, float)
    if values is None or isinstance(values, plain_types):
        return values
    return _through_narwhals(values)


def is_labelled(values: object) -> bool:
    """Tell whether values come with labels for their rows, as a Series does and a list does not."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return True
    converted = as_pandas(values, "the data")
    if not isinstance(converted, pd.Series | pd.DataFrame):
        return isinstance(converted, Mapping)
    # Row numbers that only the conversion has added are no labels.
    return converted.index.name is not None or not counts_from_zero(converted.index)


def counts_from_zero(labels: pd.Index) -> bool:
    """Tell whether labels are the numbers that pandas gives any rows."""
    return labels.equals(pd.RangeIndex(len(labels)))


def with_dates_as_index(table: pd.DataFrame) -> pd.DataFrame:
    """Move the first column of dates to the index, unless that has dates already."""
    if table.shape[1] < 2:
        return table
    for position, (label, column) in enumerate(table.items()):
        if _is_date_column(label, column):
            if holds_dates(table.index):
                return table
            is_other = np.arange(table.shape[1]) != position
            return table.loc[:, is_other].set_axis(pd.Index(column))
    return table


def holds_dates(labels: pd.Index) -> bool:
    """Tell whether labels are dates, in any form."""
    try:
        return TimeAxis(labels).dated
    except DataError:
        # Only dates can be unreadable as dates. Whoever uses them will say what is wrong.
        return True


def _is_date_column(label: Hashable, column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column)
    if column.dtype.kind == "M" or kind in ("date", "datetime", "datetime64", "period"):
        return True
    # A number such as 20210315 may be a volume, so it needs the name too.
    may_spell_dates = kind == "string" or (kind == "integer" and "date" in str(label).lower())
    return may_spell_dates and holds_dates(pd.Index(column.dropna()))


def _through_narwhals[Values](values: Values) -> Values | pd.Series | pd.DataFrame:
    import narwhals.stable.v2 as nw

    # Narwhals reads Arrow's tables and their columns, but not the pieces that they are made of.
    native: object = values
    if isinstance(values, pa.RecordBatch):
        native = pa.Table.from_batches([values])
    elif isinstance(values, pa.Array):
        native = pa.chunked_array([values])

    wrapped = nw.from_native(native, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.Series):
        return _with_sorted_categories(wrapped.to_pandas()).rename(wrapped.name or None)
    if not isinstance(wrapped, nw.DataFrame):
        return values

    table = wrapped.to_pandas()
    for position, (_, column) in enumerate(table.items()):
        table.isetitem(position, _with_sorted_categories(column))
    return with_dates_as_index(table)


def _with_sorted_categories(column: pd.Series) -> pd.Series:
    """Sort categories that have no order, as pandas does. Others list them as they first occur."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def _from_data_array(array: "xr.DataArray") -> pd.Series | pd.DataFrame | np.ndarray:
    """Return a Series or a table with a row a period; or an array, if it is neither."""
    if array.ndim == 0:
        return array.to_numpy()

    time = _time_dimension(array)
    array = array.transpose(time, ...)
    single_dimensions = [dim for dim in array.dims[1:] if array.sizes[dim] == 1]
    if array.ndim > 2:
        array = array.squeeze(single_dimensions)

    rows = labels_along(array, time)
    if array.ndim == 1:
        return pd.Series(array.to_numpy(), rows, name=array.name)
    if array.ndim > 2:
        return array.to_numpy()

    columns = labels_along(array, array.dims[1])
    if array.shape[1] == 1:
        name = columns[0] if array.name is None and isinstance(columns[0], str) else array.name
        return pd.Series(array.to_numpy()[:, 0], rows, name=name)
    return pd.DataFrame(array.to_numpy(), rows, columns)


def _from_dataset(dataset: "xr.Dataset", name: str) -> pd.DataFrame:
    columns = {}
    for label, variable in dataset.data_vars.items():
        column = _from_data_array(variable)
        if not isinstance(column, pd.Series):
            raise DataError(
                f"{name}'s variable {label!r} has the dimensions {variable.dims}, and must run "
                "along time alone. Choose one series of it with .sel()."
            )
        columns[label] = column
    return pd.DataFrame(columns)


def _time_dimension(array: "xr.DataArray") -> Hashable:
    """Return the dimension that has dates; else the first that has several rows and no names."""
    labels = {dim: labels_along(array, dim) for dim in array.dims}
    dated = [dim for dim in array.dims if holds_dates(labels[dim])]
    unnamed = [dim for dim in array.dims if labels[dim].inferred_type != "string"]
    candidates = dated or unnamed or list(array.dims)
    return next((dim for dim in candidates if array.sizes[dim] > 1), candidates[0])


def labels_along(array: "xr.DataArray", dim: Hashable) -> pd.Index:
    """Return the labels of a dimension, or the numbers from 0 if it has none."""
    if dim in array.indexes:
        return array.indexes[dim]
    # The dates may be a coordinate along a dimension that has no labels of its own.
    for coordinate in array.coords.values():
        if coordinate.dims == (dim,) and coordinate.dtype.kind == "M":
            return pd.Index(coordinate.to_numpy())
    return pd.RangeIndex(array.sizes[dim])
