"""Joining later observations to a series."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.calendar import following_labels, label_dates
from ddms_bayes.data.labels import write_like
from ddms_bayes.data.matching import clock_of, shared_periods
from ddms_bayes.data.series import as_floats, is_labelled, warn_if_prices
from ddms_bayes.errors import DataError, DataWarning, notice, warn

_NEW = "the new data"
# A fresh download of adjusted prices moves old returns in their last digits.
_SAME_WITHIN = 1e-3
# In standard deviations. The crash of 1987 was about 22.
_ABSURD = 50
# In days. A skipped download is likelier than a hole in an old series, so it is named sooner.
_LONGEST_PAUSE = 14


def extend_series(y: pd.Series, new: Any, *, revise: bool = False) -> pd.Series:
    """Return ``y`` with the values of ``new`` that it lacks, from its first period on.

    Values without labels of their own take those that follow ``y``'s. Values that differ from
    ``y``'s for the same period replace them if ``revise``, and are refused otherwise.
    """
    later = as_floats([new] if isinstance(new, Real) else new, _NEW)
    axis = TimeAxis(y.index)
    other = TimeAxis(later.index, _NEW, axis)
    labelled = is_labelled(new)
    if not (labelled and _labels_count(y, axis, later, other)):
        if labelled and len(later) > len(y) and np.array_equal(later.iloc[: len(y)], y, True):
            # A longer copy of the series, with its rows numbered anew.
            later = later.iloc[len(y) :]
        other = TimeAxis(_next_labels(axis, len(later)), _NEW, axis)
        ours, theirs = np.arange(len(y)), len(y) + np.arange(len(later))
    else:
        ours, theirs = shared_periods(axis, other)
        if not (axis.is_ordered and np.all(np.diff(ours) >= 0)):
            ours, theirs = _by_position(ours, theirs)

    # Of old rows that share a period, the first is the finished one.
    periods, firsts = np.unique(ours, return_index=True)
    found = pd.Index(periods).get_indexer(theirs)
    given, known = later.to_numpy(), found >= 0
    repeated = known & ~np.isnan(given)
    values = _reconcile(y, axis, firsts[found[repeated]], given[repeated], revise)
    kept = ~(pd.Index(ours).duplicated() & np.isin(ours, theirs[repeated]) & revise)
    added = ~known & ((theirs > ours[-1]) | ((theirs > ours[0]) & ~np.isnan(given)))
    if not (theirs > ours[-1]).any():
        notice(f"None of the new values is later than {axis.label(-1)}.")
    if inserted := int((added & (theirs < ours[-1])).sum()):
        notice(f"Took in {inserted:,} earlier period(s) that the series lacked.")

    order = np.argsort(np.r_[ours[kept], theirs[added]], kind="stable")
    labels = _joined_labels(axis, kept, other, added)
    labels = labels.set_names(y.index.names) if labels.nlevels == y.index.nlevels else labels
    joined = pd.Series(np.r_[values[kept], given[added]], labels, name=y.name)
    is_new = order >= kept.sum()
    joined = joined if np.all(np.diff(order) > 0) else joined.iloc[order]
    _warn_of_gaps(TimeAxis(joined.index, "the updated series"), is_new)
    _warn_of_absurd_values(y, other, given, added | repeated)
    return joined


def _labels_count(y: pd.Series, axis: TimeAxis, later: pd.Series, other: TimeAxis) -> bool:
    """Tell labels that say when the values are from those that only count the new rows."""
    if other.numbers is None:
        return other.dated or not (axis.dated or axis.numbers is not None)
    if axis.numbers is None:
        return axis.dated and axis.unit == "year" and other.years
    if other.numbers.min() not in (0, 1) or np.any(np.abs(np.diff(other.numbers)) != 1):
        return True
    # Numbered from the start, they are a fresh copy of the series if they move as it does.
    old = pd.Series(y.to_numpy(), axis.numbers)
    both = pd.concat([old[~old.index.duplicated()], later.set_axis(other.numbers)], axis=1).dropna()
    first, second = both.to_numpy().T
    alike = np.isclose(first, second, rtol=0, atol=_SAME_WITHIN * np.nanstd(y))
    return alike.sum() > len(both) / 2 or (len(both) >= 20 and both.corr().iloc[0, 1] > 0.9)


def _next_labels(axis: TimeAxis, count: int) -> pd.Index:
    labels = following_labels(axis.index, count)
    if labels.hasnans:
        raise DataError("The labels that follow the series are not known. Pass a labelled Series.")
    if axis.dated:
        end = TimeAxis(labels).label(-1)
        notice(f"The new values have no dates, so they are taken to end on {end}.")
    return labels


def _by_position(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number rows by their place, for labels that only tell which rows are the same."""
    last_of = {label: row for row, label in enumerate(ours)}
    rows = np.array([last_of.get(label, -1) for label in theirs])
    after = np.flatnonzero(rows >= 0).max(initial=-1) + 1
    rows[after:] = len(ours) + np.arange(len(rows) - after)
    return np.arange(len(ours)), rows


def _reconcile(
    y: pd.Series, axis: TimeAxis, rows: np.ndarray, given: np.ndarray, revise: bool
) -> np.ndarray:
    """Return the values of ``y`` once those ``given`` for its ``rows`` are taken in."""
    values = y.to_numpy(copy=True)
    missing = np.isnan(values[rows])
    differs = np.abs(given - values[rows]) > _SAME_WITHIN * np.nanstd(values)
    if differs.any() and not revise:
        at = int(np.flatnonzero(differs)[rows[differs].argmin()])
        raise DataError(
            f"The new values disagree with the series on {axis.label(rows[at])}: {given[at]:g} "
            f"against {values[rows[at]]:g} ({differs.sum():,} of {len(rows):,} differ). Check that "
            "they are the same series in the same units. If they are revisions, take them with "
            "revise=True (--revise)."
        )
    if missing.any() or differs.any():
        notice(f"Filled {missing.sum():,} missing value(s), and revised {differs.sum():,}.")
    values[rows[missing | differs]] = given[missing | differs]
    return values


def _joined_labels(
    axis: TimeAxis, kept: np.ndarray, other: TimeAxis, added: np.ndarray
) -> pd.Index:
    """Return the old labels and then the new, in the form of the old where that can be done."""
    old, new = axis.index if kept.all() else axis.index[kept], other.index[added]
    if not added.any():
        return old
    if not axis.dated:
        numbers = other.clock.year if other.dated else other.numbers
        if axis.numbers is not None and numbers is not None:
            new = pd.Index(numbers[added]).astype(old.dtype)
        return old.append(new)
    clock = clock_of(other, axis, axis.freq)[added]
    if isinstance(old, pd.DatetimeIndex) and old.tz and getattr(new, "tz", None):
        converted = new.tz_convert(old.tz)
        # The clock alone cannot tell the two hours apart when summer time ends.
        if converted.tz_localize(None).equals(clock):
            return old.append(converted)
    if isinstance(old, pd.DatetimeIndex | pd.PeriodIndex):
        return old.append(label_dates(clock, axis))
    if old.inferred_type == "date" and not hasattr(old[0], "hour"):
        return old.append(pd.Index(clock.date))
    # Text is continued in its own spelling, or else in that of the new labels.
    written = write_like(clock, axis.index[-1], axis.clock[-1])
    labels = new if written is None else pd.Index(written).astype(old.dtype)
    if labels.dtype == old.dtype and labels.nlevels == old.nlevels:
        with suppress(DataError):
            joined = TimeAxis(old.append(labels))
            if joined.dated and joined.clock[len(old) :].equals(clock):
                return joined.index
    return label_dates(axis.clock[kept].append(clock), axis)


def _warn_of_gaps(axis: TimeAxis, is_new: np.ndarray) -> None:
    rows = axis.gaps(_LONGEST_PAUSE, missing=1)
    if axis.numbers is not None and axis.is_ordered and not axis.years:
        # Numbers skip where rows were dropped, so only a jump beyond the old ones is a gap.
        steps = np.diff(axis.numbers)
        rows = np.flatnonzero(steps > max(5, steps[~is_new[1:]].max(initial=1))) + 1
    axis.warn_of_gaps(
        "The values after it are taken to follow at once. Pass the values in between too.",
        rows[is_new[rows]],
    )


def _warn_of_absurd_values(
    y: pd.Series, other: TimeAxis, given: np.ndarray, taken: np.ndarray
) -> None:
    spread = y.std()
    distance = np.where(taken, np.nan_to_num(np.abs(given - y.mean())), 0)
    at = int(distance.argmax())
    if y.count() >= 10 and distance[at] > max(_ABSURD * spread, 2 * (y - y.mean()).abs().max()):
        warn(
            f"The new value {given[at]:g} at {other.label(at)} is {distance[at] / spread:,.0f} "
            "standard deviations from the series' mean. Check that it is a return, not a price, "
            "and in the same units.",
            DataWarning,
        )
    elif y.min() < 0:
        warn_if_prices(pd.Series(given))
