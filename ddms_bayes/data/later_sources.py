"""Read a later file's values of the series that covariates are made from."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.origin import Reading, reading_of, with_reading
from ddms_bayes.data.ranges import range_variance
from ddms_bayes.data.readers.cells.names import OPEN_HIGH_LOW, role_of
from ddms_bayes.data.readers.content.units import Units
from ddms_bayes.data.readers.covariate import column_values, measure_column
from ddms_bayes.data.readers.layout.columns import Column, find_column
from ddms_bayes.data.readers.measures import SQUARED_PERCENT, guess_measure_units, read_variances
from ddms_bayes.data.readers.ohlc import bars_by_line
from ddms_bayes.data.readers.records import Records
from ddms_bayes.errors import DataError, DataWarning, warn

# A variance whose units were not recorded is compared with this many of its last values.
_RECENT_DAYS = 5


def read_source(records: Records, name: str, past: pd.Series, y: pd.Series) -> pd.Series:
    """Return the file's values of a source, made as its ``past`` was. ``y`` has the new periods."""
    usual = reading_of(past)
    if usual is None and name == "rv":
        return _read_unknown_variance(records, past, y)
    if usual is None or (usual.kind == "returns" and usual.units == "percent"):
        column = _column_of_past(records, past) or find_column(records.columns, name, option=None)
        return column_values(records, column, past)
    if usual.kind == "bars":
        return _variance_of_bars(records, past, y)
    if usual.kind == "variances":
        column = find_column(records.columns, usual.column or str(past.name), option=None)
        return _read_measure(records, column, usual.units, past)
    raise DataError(
        f"the covariate {name!r} was made from {usual}, which an update does not do again. Update "
        "from Python, with the covariates' new rows."
    )


def _column_of_past(records: Records, past: pd.Series) -> Column | None:
    """Return the column that has the name of a source's series, if there is one."""
    if isinstance(past.name, str):
        with suppress(DataError):
            return find_column(records.columns, past.name, option=None)
    return None


def _read_unknown_variance(records: Records, past: pd.Series, y: pd.Series) -> pd.Series:
    """Read a daily variance whose past was not read from a file, or was not kept."""
    column = _column_of_past(records, past)
    if column is not None:
        return _read_measure(records, column, None, past)

    column = measure_column(records)
    if past.notna().any():
        made_from = "its daily bars" if column is None else f"column {column}"
        warn(
            f"The result does not know how rv was made. Its new values in {records.name} are taken "
            f"from {made_from}; check that the old ones were too.",
            DataWarning,
        )
    if column is None:
        return _variance_of_bars(records, past, y)
    return _read_measure(records, column, None, past)


def _read_measure(
    records: Records, column: Column, units: Units | None, past: pd.Series
) -> pd.Series:
    variances = records.series_in_order(read_variances(records, column)).rename(column.name)
    if variances.isna().all():
        return variances

    recent = past[past > 0].tail(_RECENT_DAYS)
    if units is None and recent.empty:
        units = guess_measure_units(records, variances.to_frame())
    elif units is None:
        is_far_smaller = variances.median() * np.sqrt(SQUARED_PERCENT) < recent.median()
        units = "fraction" if is_far_smaller else "percent"

    if units == "fraction":
        variances = SQUARED_PERCENT * variances
    return with_reading(variances, Reading(column=column.name, kind="variances", units=units))


def _variance_of_bars(records: Records, past: pd.Series, y: pd.Series) -> pd.Series:
    """Return each bar's range variance. The first bar's night is found from y's return."""
    by_line, _ = bars_by_line(records)
    bars = records.in_order(by_line).dropna(subset="close")
    if bars.empty:
        return bars["close"]

    row_in_y = match_rows(bars.index[:1], y.index, "y")[0]
    row_in_past = match_rows(bars.index[:1], past.index, "rv")[0]
    is_known = row_in_past >= 0 and pd.notna(past.iloc[row_in_past])
    # A first bar that is known already is only there to give the second its night.
    if row_in_y < 0 or (is_known and len(bars) > 1) or not _is_from_close_to_close(y):
        return range_variance(bars)

    # A bar without a range stands for the day before, since only its close matters.
    first = bars.iloc[0]
    move = np.exp(y.iloc[row_in_y] / 100)
    day_before = pd.DataFrame(
        first["close"] / move, bars.index[:1] - pd.Timedelta(days=1), bars.columns
    )
    if "adj close" in bars:
        day_before["adj close"] = first["adj close"] / move
    return range_variance(pd.concat([day_before, bars])).iloc[1:]


def _is_from_close_to_close(y: pd.Series) -> bool:
    reading = reading_of(y)
    return reading is None or role_of(str(reading.column)) not in OPEN_HIGH_LOW
