"""The ``observed`` data of a variable, with time on its own axis and with their labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.errors import DataError


def read_observed(
    observed: object, n_event_axes: int, *, has_rows: bool, dims: str | Sequence[str | None] | None
) -> xr.DataArray:
    """Return floats of shape (*series, time, *event), with NaN for what is missing.

    Parameters
    ----------
    observed : array_like
        Anything but a tensor.
    n_event_axes : int
    has_rows : bool
        Whether other arguments have a row a period, in the order in which ``observed`` came.
    dims : optional
        The variable's, in the model in context.
    """
    has_dated_rows = isinstance(observed, pd.DataFrame) and isinstance(
        observed.index, pd.DatetimeIndex | pd.PeriodIndex
    )
    if has_dated_rows and n_event_axes == 0:
        raise DataError(
            "observed has its dates in the rows, but a panel must have the shape (series, time). "
            "Pass observed.T; or, if the columns share their regimes, use multivariate components."
        )
    try:
        if isinstance(observed, pd.Series | pd.DataFrame):
            observed = observed.to_numpy(float, na_value=np.nan)
        values = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(
            "observed must be an array of numbers. Pad series of different lengths with NaN."
        ) from error
    return xr.DataArray(values)
