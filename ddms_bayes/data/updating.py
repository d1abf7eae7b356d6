"""Joining later observations to a series."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.series import as_series, is_dated
from ddms_bayes.errors import DataError, notice


def extend_series(y: pd.Series, new: Any) -> pd.Series:
    """Return ``y`` followed by the values of ``new`` that come after it.

    Values without labels of their own take those that follow ``y``'s.
    """
    later = as_series([new] if isinstance(new, Real) else new, trim=False)
    labelled = isinstance(new, pd.Series | pd.DataFrame)
    if is_dated(later.index) and not is_dated(y.index):
        raise DataError("The new values have dates and the series has none. Pass new.to_numpy().")
    if is_dated(later.index):
        later = _after(y, later)
    elif labelled and later.index.dtype.kind == y.index.dtype.kind == "i" and len(later) > len(y):
        # A longer copy of a numbered series.
        later = later.iloc[len(y) :] if later.iloc[: len(y)].equals(y) else later
        later = _relabelled(y, later)
    elif not labelled or not _continues(y.index, later.index):
        later = _relabelled(y, later)
    return pd.concat([y, later]).rename(y.name).rename_axis(y.index.names)


def _continues(index: pd.Index, later: pd.Index) -> bool:
    if is_dated(index):
        return False
    numbered = index.dtype.kind in "iuf"
    if later.dtype.kind in "iuf":
        return numbered and later[0] > index[-1]
    return not numbered


def _relabelled(y: pd.Series, later: pd.Series) -> pd.Series:
    labels = following_labels(y.index, len(later))
    if labels.hasnans:
        raise DataError("The labels that follow the series are not known. Pass a labelled Series.")
    if is_dated(y.index):
        notice(f"The new values have no dates, so they are taken to end on {labels[-1]}.")
    return later.set_axis(labels.date if y.index.inferred_type == "date" else labels)


def _after(y: pd.Series, later: pd.Series) -> pd.Series:
    try:
        known = (later.index >= y.index[0]) & (later.index <= y.index[-1])
        beyond = later.index > y.index[-1]
    except (TypeError, ValueError) as error:
        raise DataError(f"The new dates cannot be compared with the series': {error}") from None
    repeated = later[known].dropna()
    old = y[~y.index.duplicated(keep="last")].reindex(repeated.index)
    # A fresh download of adjusted prices moves old returns in their last digits.
    differs = ~np.isclose(repeated, old, rtol=0, atol=1e-3 * np.nanstd(y))
    if differs.any():
        at = int(differs.argmax())
        raise DataError(
            f"The new values disagree with the series on {repeated.index[at]}: "
            f"{repeated.iloc[at]:g} against {old.iloc[at]:g}. Check that they are the same series "
            f"in the same units, or pass only those after {y.index[-1]}."
        )
    later = later[beyond]
    if not len(later):
        notice(f"None of the new values is later than {y.index[-1]}.")
    zone = getattr(y.index, "tz", None)
    return later.tz_convert(zone) if zone else later
