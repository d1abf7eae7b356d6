"""One series of dates in every form of index, and a way to read each form back."""

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

PARAMS = {"omega": [0.7, 1.3], "zeta": [0, 0], "gamma1": [3, 2], "gamma2": [0, 0], "lam": 1.0}
PERIODS = {"daily": "D", "weekly": "W-FRI", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
_STAMPS = {"daily": "B", "weekly": "W-FRI", "monthly": "MS", "quarterly": "QS", "yearly": "YS"}


def stamps(frequency, start, count):
    return pd.DatetimeIndex(list(pd.date_range(start, periods=count, freq=_STAMPS[frequency])))


def indexes(days, frequency):
    periods = days.to_period(PERIODS[frequency])
    forms = {
        "datetimes": days,
        "seconds": days.as_unit("s"),
        "new york": days.tz_localize("America/New_York"),
        "india": days.tz_localize("+05:30"),
        "closes": days + pd.Timedelta(hours=16),
        "periods": periods,
        "arrow timestamps": pd.Index(days, dtype="timestamp[us][pyarrow]"),
        "arrow zoned": pd.Index(
            pd.arrays.ArrowExtensionArray(pa.array(days.tz_localize("Asia/Tokyo")))
        ),
        "arrow dates": pd.Index(days.date, dtype="date32[pyarrow]"),
        "dates": pd.Index(days.date),
        "objects": pd.Index(days.to_pydatetime(), dtype=object),
        "iso": days.strftime("%Y-%m-%d"),
        "iso offsets": days.tz_localize("America/New_York").astype(str),
        "spelled": days.strftime("%B %d, %Y"),
        "dotted": days.strftime("%d.%m.%Y"),
        "digits": days.strftime("%Y%m%d").astype(int),
        "xarray": days,
    }
    if frequency in ("monthly", "quarterly", "yearly"):
        forms |= {"ends": periods.end_time.normalize(), "period text": periods.astype(str)}
    if frequency == "weekly":
        forms["period text"] = periods.astype(str)
    if frequency == "yearly":
        forms["years"] = pd.Index(days.year)
    return forms


def write(values, index, form):
    series = pd.Series(values, index)
    return xr.DataArray(values, {"time": index}, "time") if form == "xarray" else series


def read_back(labels, frequency):
    """Return labels as periods, by pandas alone."""

    def period(label):
        if isinstance(label, pd.Period):
            return label
        text = str(label).split("/")[-1]
        if text[2] == ".":
            text = "-".join(text.split(".")[::-1])
        return pd.Period(text[:10] if ":" in text else text).asfreq(PERIODS[frequency], "start")

    return [period(label) for label in labels]


def noise(index, seed=0):
    return pd.Series(np.random.default_rng(seed).normal(size=len(index)), index)
