"""The ``observed`` data of a variable, with time on its own axis and with their labels.

An array's axes are (*series, time, *event). Labels may show that time is on another axis, or that
the periods are out of order. They are read by the `TimeAxis` that reads any other series.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ddms_bayes.data.axis import TimeAxis, are_years, plain_index
from ddms_bayes.data.frames import as_pandas, counts_from_zero, holds_dates, labels_along
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.series import tell_of_order
from ddms_bayes.errors import DataError, DataWarning, warn

type Dims = str | Sequence[str | None] | None

# The signs that an axis is time, from the weakest to the strongest.
_YEARS, _DATES, _CALLED_TIME = 1, 2, 3
_LAYOUT = "The axes are (*series, time, *event)."


@dataclass(frozen=True)
class _Labelled:
    """Values with the labels of each axis. An axis that has none is numbered from 0."""

    values: np.ndarray
    labels: list[pd.Index]
    name: Hashable = None

    def with_axes(self, axes: Sequence[int]) -> "_Labelled":
        """Return these axes, in this order. Any that is left out must have one entry."""
        dropped = [axis for axis in range(self.values.ndim) if axis not in axes]
        values = self.values.transpose(*dropped, *axes)[(0,) * len(dropped)]
        return _Labelled(values, [self.labels[axis] for axis in axes], self.name)


def read_observed(
    observed: object, n_event_axes: int, *, has_rows: bool, dims: Dims, name: str = "observed"
) -> xr.DataArray:
    """Return floats of shape (*series, time, *event), oldest first, with NaN for what is missing.

    No period is added or dropped. The result has the data's name, and coords wherever they had
    labels. Its dims are "series", "time" and "variable", unless xarray's data named them.

    Parameters
    ----------
    observed : array_like
        Anything but a tensor.
    n_event_axes : int
    has_rows : bool
        Whether other arguments have a row a period, in the order in which ``observed`` came.
    dims : optional
        The variable's, in the model in context.
    name : str
        What to call the data in messages.
    """
    if isinstance(observed, xr.Dataset):
        variables = observed.to_dataarray("variable" if n_event_axes else "series")
        is_lone = len(observed) == 1 and not n_event_axes
        observed = next(iter(observed.values())) if is_lone else variables
    data = _as_labelled(observed, name)
    if data.values.ndim <= n_event_axes or data.values.size == 0:
        # The caller knows the shape that it needs, and says so.
        return xr.DataArray(data.values)

    coords = _coords_of(dims)
    own_dims = observed.dims if isinstance(observed, xr.DataArray) else ()
    if coords and set(own_dims) == {labels.name for labels in coords}:
        data = data.with_axes([own_dims.index(labels.name) for labels in coords])
    else:
        data = _with_time_in_place(data, n_event_axes, len(coords))
    time = data.values.ndim - n_event_axes - 1

    if len(coords) == data.values.ndim:
        _check_dims(coords, data.labels, time, name)
    else:
        _warn_of_doubtful_axes(data.labels, time, name)
    data = _oldest_first(data, time, has_rows, name)
    if len(coords) == data.values.ndim:
        _check_coords(coords, data.labels, time, name)
    return _as_data_array(data, time, own_dims)


def check_axes_of_tensor(
    shape: Sequence[int | None], tensor_name: str | None, n_event_axes: int, dims: Dims
) -> None:
    """Check a tensor's axes, which cannot be moved or sorted, by its own ``dims`` or the given."""
    lengths = [length for length in shape if length]
    if len(lengths) == len(shape):
        model = pm.Model.get_context()
        dims = dims or model.named_vars_to_dims.get(tensor_name) or [None] * len(shape)
        read_observed(np.zeros(lengths), n_event_axes, has_rows=True, dims=dims)


def labelled_series(y: pd.Series) -> xr.DataArray:
    """Return a series that is already checked, in the form that `read_observed` gives."""
    return _as_data_array(_as_labelled(y, "y"), time=0, own_dims=())


def _as_data_array(data: _Labelled, time: int, own_dims: Sequence[Hashable]) -> xr.DataArray:
    usual_dims = default_dims(data.values.ndim, time)
    named = {dim for dim in own_dims if not str(dim).startswith("dim_")}
    result_dims = []
    result_coords = {}
    for labels, usual in zip(data.labels, usual_dims, strict=True):
        stand_in = f"{usual}_" if usual in named else usual
        dim = labels.name if labels.name in named else stand_in
        result_dims.append(dim)
        if not counts_from_zero(labels):
            result_coords[dim] = labels.to_flat_index().rename(dim)
    return xr.DataArray(data.values, result_coords, result_dims, name=data.name)


def default_dims(ndim: int, time: int) -> list[str]:
    """Return the names of the axes (*series, time, *event), where nothing else names them."""

    def numbered(dim: str, count: int) -> list[str]:
        return [dim] if count == 1 else [f"{dim}_{number}" for number in range(count)]

    return [*numbered("series", time), "time", *numbered("variable", ndim - time - 1)]


# Any library's data, as floats and labels


def _as_labelled(observed: object, name: str) -> _Labelled:
    """Return the data with their axes as they came."""
    if isinstance(observed, xr.DataArray):
        labels = [labels_along(observed, dim).to_flat_index().rename(dim) for dim in observed.dims]
        return _Labelled(_as_floats(observed.to_numpy(), name), labels, observed.name)

    observed = as_pandas(observed, name)
    if isinstance(observed, pd.Series):
        return _Labelled(_as_floats(observed, name), [plain_index(observed.index)], observed.name)
    if isinstance(observed, pd.DataFrame):
        table = _without_columns_of_labels(observed, name)
        labels = [plain_index(table.index), plain_index(table.columns)]
        return _Labelled(_as_floats(table, name), labels)

    values = _as_floats(observed, name)
    labels = [pd.RangeIndex(length) for length in values.shape]
    if isinstance(observed, list | tuple) and values.ndim > 1:
        labels[1:] = _labels_of_parts(observed, name) or labels[1:]
    return _Labelled(values, labels)


def _labels_of_parts(parts: Sequence[object], name: str) -> list[pd.Index] | None:
    """Return the labels that a list of series or tables share, if they do."""
    axes = [part.axes for part in parts if isinstance(part, pd.Series | pd.DataFrame)]
    if len(axes) < len(parts):
        return None
    if all(all(map(pd.Index.equals, own, axes[0])) for own in axes):
        return axes[0]
    for number, (rows, *_) in enumerate(axes):
        _refuse_disorder(TimeAxis(rows, f"{name}[{number}]"), "Sort it, as with .sort_index().")
    return None


def _without_columns_of_labels(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Move a column of years, or of the names of series, to the index. Refuse any other text."""
    titles = {str(title).lower(): title for title in table.columns}
    has_years = "year" in titles and are_years(pd.to_numeric(table[titles["year"]], "coerce"))
    if has_years and len(titles) > 1 and not holds_dates(table.index):
        parts = [titles[part] for part in ("year", "quarter", "month", "day") if part in titles]
        table = table.set_index(parts)

    others = [title for title, column in table.items() if not _holds_numbers(column)]
    if not others:
        return table
    if _sign_of_time(table.columns.drop(others)) and not holds_dates(table.index):
        return table.set_index(others)
    advice = "Leave it out."
    if table.index.has_duplicates or table[others[0]].duplicated().any():
        advice = (
            "If it names the series of a long table, give each a column, with "
            f".pivot(index=..., columns={others[0]!r}, values=...). If not, leave it out."
        )
    raise DataError(f"{name} must hold numbers, but its column {others[0]!r} does not. {advice}")


def _holds_numbers(column: pd.Series) -> bool:
    try:
        _as_floats(column, "")
    except DataError:
        return False
    return True


def _as_floats(values: object, name: str) -> np.ndarray:
    """Return a copy in floats. Dates are refused, though NumPy would make numbers of them."""
    try:
        if isinstance(values, pd.DataFrame):
            return values.to_numpy(float, na_value=np.nan, copy=True)
        array = values if isinstance(values, pd.Series) else np.ma.asarray(values)
        if array.dtype.kind in "Mc":
            raise DataError(f"{name} must be an array of numbers, but holds {array.dtype}.")
        if isinstance(array, pd.Series):
            return array.to_numpy(float, na_value=np.nan, copy=True)
        return np.ma.filled(array.astype(float), np.nan)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} must be an array of numbers. Pad series of different lengths with NaN."
        ) from error


# Which axis is time


def _sign_of_time(labels: pd.Index) -> int:
    """Return the strongest sign that labels are of time, or 0 for none."""
    if str(labels.name).lower() == "time":
        return _CALLED_TIME
    if holds_dates(labels):
        return _DATES
    return _YEARS if TimeAxis(labels).years else 0


def _with_time_in_place(data: _Labelled, n_event_axes: int, n_dims: int) -> _Labelled:
    """Move the axis that is most like time to its place, and make one series of a column."""
    shape = data.values.shape
    place = len(shape) - n_event_axes - 1
    signs = [_sign_of_time(labels) for labels in data.labels]
    time = place if signs[place] == max(signs) else int(np.argmax(signs))
    # Each year may be a series of its own, with its days along the last axis.
    is_numbered = data.labels[place].inferred_type == "integer"
    if signs[time] == _YEARS and is_numbered and shape[place] > shape[time]:
        time = place

    others = [axis for axis in range(len(shape)) if axis != time]
    is_column = not n_event_axes and len(shape) > 1 and shape[-1] == 1 < shape[-2]
    if is_column and n_dims != len(shape) and not signs[-1]:
        time = min(time, len(shape) - 2)
        (title,) = data.labels[-1]
        if data.name is None and isinstance(title, str):
            data = replace(data, name=title)
        return data.with_axes([*(axis for axis in others if axis not in (time, place)), time])

    if n_event_axes:
        # xarray puts a Dataset's variables first, under this name.
        others.sort(key=lambda axis: data.labels[axis].name == "variable")
    return data.with_axes([*others[:place], time, *others[place:]])


def _warn_of_doubtful_axes(labels: list[pd.Index], time: int, name: str) -> None:
    """Say how the axes were read, if an axis of series looks as much like time as the one taken."""
    if time == 0:
        return
    n_series = int(np.prod([len(axis) for axis in labels[:time]]))
    periods = labels[time]
    own_sign = _sign_of_time(periods)
    has_rival = any(_sign_of_time(axis) >= max(own_sign, _YEARS) for axis in labels[:time])
    # The titles of periods, such as "wave 1", have a number in them.
    are_names = periods.inferred_type == "string" and not periods.str.contains(r"\d").all()
    is_too_short = not own_sign and len(periods) < n_series and (are_names or len(periods) == 1)
    if has_rival or is_too_short:
        warn(
            f"{name} is read as {n_series:,} series of {len(periods):,} period(s). {_LAYOUT} If "
            "time is on another axis, transpose the data. If this is right, call that axis or "
            'dimension "time", as with .rename_axis(columns="time").',
            DataWarning,
        )


def _oldest_first(data: _Labelled, time: int, has_rows: bool, name: str) -> _Labelled:
    """Sort the periods, refuse any that repeats, and warn of any that is skipped."""
    labels = data.labels[time]
    _refuse_stacked_series(labels, name)
    axis = TimeAxis(labels, name)
    if axis.dated:
        axis.refuse_repeats()
    if has_rows:
        _refuse_disorder(
            axis,
            "Other arguments have a row a period, so it cannot be sorted alone. Sort it and them "
            "by date, as with .sort_index(), before you build the model.",
        )
    tell_of_order(axis)
    if not axis.is_ordered:
        return data

    order = axis.order()
    if np.any(np.diff(order) < 0):
        axis = TimeAxis(labels[order], name, beside=axis)
        all_labels = [*data.labels[:time], axis.index, *data.labels[time + 1 :]]
        data = _Labelled(data.values.take(order, time), all_labels, data.name)
    axis.warn_of_repeated_periods()
    axis.warn_of_gaps(
        "The values on either side are taken for neighbours. Add the missing periods as NaN, with "
        ".reindex(), and give any covariates those rows too.",
        axis.rows_after_gaps(min_missing=1) if axis.knows_frequency else None,
    )
    return data


def _refuse_stacked_series(labels: pd.Index, name: str) -> None:
    """Refuse several levels of labels, unless they give each row a date of its own."""
    if (
        labels.nlevels == 1
        or sum(len(level) > 1 for level in labels.remove_unused_levels().levels) < 2
    ):
        return
    advice = "give each a column, with .unstack()"
    try:
        is_dated = TimeAxis(labels, name).dated
    except DataError as error:
        raise DataError(
            f"{name} has a MultiIndex, {list(labels.names)}, that does not give each row a date of "
            f"its own. If it stacks several series, {advice}."
        ) from error
    if not is_dated:
        warn(
            f"{name} has a MultiIndex, {list(labels.names)}, which is read as the periods of one "
            f"series. If it stacks several, {advice}.",
            DataWarning,
        )


def _refuse_disorder(axis: TimeAxis, advice: str) -> None:
    falls = np.flatnonzero(np.diff(axis.sort_keys).astype("int64") < 0)
    if axis.is_ordered and falls.size:
        raise DataError(
            f"{axis.name} is not oldest first: {axis.label(falls[0])} comes before "
            f"{axis.label(falls[0] + 1)}. {advice}"
        )


# The variable's dims, and their coords in the model


def _coords_of(dims: Dims) -> list[pd.Index]:
    """Return the model's labels along each of ``dims``, under its name. They may be empty."""
    model = pm.Model.get_context(error_if_none=False)
    coords = {} if model is None else model.coords
    names = [dims] if isinstance(dims, str) else dims or []
    return [
        plain_index(pd.Index(list(coords.get(dim) or []), name=dim, tupleize_cols=False))
        for dim in names
    ]


def _check_dims(coords: list[pd.Index], labels: list[pd.Index], time: int, name: str) -> None:
    """Refuse ``dims`` that have time in the wrong place; or warn, if that could be meant."""
    signs = [_sign_of_time(axis) for axis in coords]
    likeliest = int(np.argmax(signs))
    if signs[likeliest] > signs[time] and (
        signs[likeliest] == _CALLED_TIME or _sign_of_time(labels[time])
    ):
        dims = [axis.name for axis in coords]
        right = dims.copy()
        right.insert(time, right.pop(likeliest))
        raise DataError(
            f"dims is {tuple(dims)}, which does not have time in its place. {_LAYOUT} Pass "
            f"dims={tuple(right)}, and give any arrays that order."
        )
    # The model's labels stand in for those that the data lack.
    merged = [
        given if len(given) == len(own) and _sign_of_time(given) >= _sign_of_time(own) else own
        for given, own in zip(coords, labels, strict=True)
    ]
    _warn_of_doubtful_axes(merged, time, name)


def _check_coords(coords: list[pd.Index], labels: list[pd.Index], time: int, name: str) -> None:
    """Refuse coords of time that are out of order, and warn of any that mislabel the data."""
    for position, (given, own) in enumerate(zip(coords, labels, strict=True)):
        if len(given) != len(own):
            continue
        is_mislabelled = set(given) == set(own) and list(given) != list(own)
        if position == time:
            axis = TimeAxis(given, f"The model's coord {given.name!r}", beside=TimeAxis(own))
            _refuse_disorder(axis, "Sort the data by date, and take the coords from them.")
            if axis.has_clock and TimeAxis(own).has_clock:
                is_mislabelled = not _are_same_periods(own, given)
        if is_mislabelled:
            warn(
                f"The labels of {name} differ from the model's coord {given.name!r}, in order or "
                "in value, and the two are matched by position. Take the coords from the data, or "
                "put the data in their order with .reindex().",
                DataWarning,
            )


def _are_same_periods(labels: pd.Index, others: pd.Index) -> bool:
    if labels.equals(others):
        return True
    try:
        return np.array_equal(match_rows(labels, others), np.arange(len(labels)))
    except DataError:
        return False
