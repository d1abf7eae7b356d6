"""Names for the types of what users pass."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from narwhals.typing import IntoFrame, IntoSeries
    from numpy.typing import ArrayLike

# One value a period: a list, an array, or any library's series or table of one column.
type SeriesLike = ArrayLike | pd.Series | pd.DataFrame | xr.DataArray | IntoSeries | IntoFrame
# A row a period and a column a variable, or the columns by name.
type TableLike = SeriesLike | xr.Dataset | Mapping[str, SeriesLike]
# The dates of the periods ahead, or the frequency that gives them.
type Calendar = str | pd.DateOffset | pd.Index | Sequence[object]
type FilePath = str | PathLike[str]
