"""Joining later observations to a series.

This is about y alone. ``continuing.py`` calls it, and adds the covariates of the new periods.
"""

from contextlib import suppress
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.calendar import following_labels, label_dates
from ddms_bayes.data.frames import is_labelled
from ddms_bayes.data.gaps import warn_of_new_gaps
from ddms_bayes.data.labels import plain_index, write_like
from ddms_bayes.data.matching import clock_of, shared_periods
from ddms_bayes.data.series import as_floats, warn_if_prices
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.support.aliases import SeriesLike

_NEW_DATA = "the new data"
# Values within this many standard deviations are the same: a fresh download of adjusted prices
# moves old returns in their last digits.
SAME_WITHIN_SDS = 1e-3
# Values that overlap y by this many rows, with this correlation, are a revised copy of it. Both
# are tuning choices.
_COPY_MIN_OVERLAP = 20
_COPY_CORRELATION = 0.9
# A new value is absurd from this many standard deviations. The crash of 1987 was about 22.
_ABSURD_SDS = 50
# It must also be this many times as far from the mean as any old value.
_ABSURD_TIMES_THE_FARTHEST = 2
# With fewer old values than this, their standard deviation says too little.
_MIN_VALUES_TO_JUDGE = 10


class _NewRows(NamedTuple):
    """The new values, with their ``periods`` and y's ``old_periods`` numbered alike."""

    values: np.ndarray
    axis: TimeAxis
    periods: np.ndarray
    old_periods: np.ndarray


def extend_series(y: pd.Series, new: SeriesLike, *, revise: bool = False) -> pd.Series:
    """Return ``y`` with the values of ``new`` that it lacks, from its first period on.

    Values without labels of their own take those that follow ``y``'s. Values that differ from
    ``y``'s for the same period replace them if ``revise``, and are refused otherwise.
    """
    new_series = as_floats([new] if isinstance(new, Real) else new, _NEW_DATA)
    axis = TimeAxis(y.index)
    new_rows = _place_new_rows(y, axis, new_series, is_labelled(new))
    old_periods = new_rows.old_periods
    has_value = ~np.isnan(new_rows.values)

    # New values for periods that y has already.
    rows_in_y = _first_rows(old_periods, new_rows.periods)
    is_repeated = (rows_in_y >= 0) & has_value
    old_values = _reconcile(
        y, axis, rows=rows_in_y[is_repeated], given=new_rows.values[is_repeated], revise=revise
    )
    is_kept = np.ones(len(y), dtype=bool)
    if revise:
        # A second row in a period is an unfinished one, which a revision of that period replaces.
        is_unfinished = pd.Index(old_periods).duplicated()
        is_kept = ~(is_unfinished & np.isin(old_periods, new_rows.periods[is_repeated]))

    # New values for periods that y lacks: after its end, or in a hole.
    is_later = new_rows.periods > old_periods[-1]
    is_after_start = new_rows.periods > old_periods[0]
    is_added = (rows_in_y < 0) & (is_later | (is_after_start & has_value))
    if not is_later.any():
        notice(f"None of the new values is later than {axis.label(-1)}.")
    n_inserted = int((is_added & ~is_later).sum())
    if n_inserted > 0:
        notice(f"Took in {n_inserted:,} earlier period(s) that the series lacked.")

    labels = _joined_labels(axis, is_kept, new_rows.axis, is_added)
    if labels.nlevels == y.index.nlevels:
        labels = labels.set_names(y.index.names)
    values = np.concatenate([old_values[is_kept], new_rows.values[is_added]])
    periods = np.concatenate([old_periods[is_kept], new_rows.periods[is_added]])
    joined = pd.Series(values, labels, name=y.name)
    order = np.argsort(periods, kind="stable")
    if np.any(np.diff(order) < 0):
        joined = joined.iloc[order]

    warn_of_new_gaps(TimeAxis(joined.index, "the updated series"), is_new=order >= is_kept.sum())
    _warn_of_absurd_values(y, new_rows, is_taken=is_added | is_repeated)
    return joined


def align_periods(old: pd.Series, new: pd.Series, name: str) -> tuple[pd.Series, pd.Series]:
    """Return two series on all the periods of either, oldest first, and labelled as ``old`` is."""
    if new.empty:
        return old, pd.Series(np.nan, old.index)
    axis = TimeAxis(old.index, name)
    new_axis = TimeAxis(new.index, _NEW_DATA, beside=axis)
    old_periods, periods = shared_periods(axis, new_axis)
    is_added = ~np.isin(periods, old_periods)

    labels = _joined_labels(axis, np.ones(len(old), dtype=bool), new_axis, is_added)
    all_periods = np.concatenate([old_periods, periods[is_added]])
    old_values = np.append(old.to_numpy(), np.full(is_added.sum(), np.nan))
    new_values = pd.Series(new.to_numpy(), periods).reindex(all_periods).to_numpy()

    order = np.argsort(all_periods, kind="stable")
    labels = labels[order]
    return pd.Series(old_values[order], labels, name=old.name), pd.Series(new_values[order], labels)


def _place_new_rows(y: pd.Series, axis: TimeAxis, new: pd.Series, has_labels: bool) -> _NewRows:
    """Find the periods of the new values: from their labels, or else as those that follow y."""
    new_axis = TimeAxis(new.index, _NEW_DATA, beside=axis)
    if has_labels and labels_tell_the_time(y, axis, new, new_axis):
        old_periods, periods = shared_periods(axis, new_axis)
        if not axis.is_ordered or np.any(np.diff(old_periods) < 0):
            old_periods, periods = _renumber_by_position(old_periods, periods)
        return _NewRows(new.to_numpy(), new_axis, periods=periods, old_periods=old_periods)

    n_old = len(y)
    if has_labels and len(new) > n_old and np.array_equal(new.iloc[:n_old], y, equal_nan=True):
        # It is a longer copy of the series, with its rows numbered anew.
        new = new.iloc[n_old:]
    return _NewRows(
        values=new.to_numpy(),
        axis=TimeAxis(_next_labels(axis, len(new)), _NEW_DATA, beside=axis),
        periods=n_old + np.arange(len(new)),
        old_periods=np.arange(n_old),
    )


def labels_tell_the_time(y: pd.Series, axis: TimeAxis, new: pd.Series, new_axis: TimeAxis) -> bool:
    """Tell labels that say when the values are from those that only count the new rows."""
    if new_axis.dated:
        return True
    if new_axis.numbers is None:
        # Names can be matched only with names.
        return not axis.dated and axis.numbers is None
    if axis.numbers is None:
        return axis.dated and axis.unit == "year" and new_axis.years

    starts_at_zero_or_one = new_axis.numbers.min() in (0, 1)
    is_consecutive = np.all(np.abs(np.diff(new_axis.numbers)) == 1)
    if not (starts_at_zero_or_one and is_consecutive):
        return True
    return _is_fresh_copy(y.set_axis(axis.numbers), new.set_axis(new_axis.numbers))


def _is_fresh_copy(y: pd.Series, new: pd.Series) -> bool:
    """Tell whether values that are numbered from the start move as y does at the same numbers."""
    overlap = pd.concat([y[~y.index.duplicated()], new], axis=1, ignore_index=True).dropna()
    tolerance = SAME_WITHIN_SDS * np.nanstd(y)
    is_same = np.isclose(overlap[0], overlap[1], rtol=0, atol=tolerance)
    if is_same.sum() > len(overlap) / 2:
        return True
    return len(overlap) >= _COPY_MIN_OVERLAP and overlap.corr().iloc[0, 1] > _COPY_CORRELATION


def _next_labels(axis: TimeAxis, count: int) -> pd.Index:
    labels = following_labels(axis.index, count)
    if labels.hasnans:
        raise DataError("The labels that follow the series are not known. Pass a labelled Series.")
    if axis.dated:
        end = TimeAxis(labels).label(-1)
        notice(f"The new values have no dates, so they are taken to end on {end}.")
    return labels


def _renumber_by_position(
    old_codes: np.ndarray, new_codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Number rows by their place in y, for labels that only tell which rows are the same.

    New rows after the last one that y has follow y's end. Other unknown rows get -1.
    """
    last_row_by_code = {code: row for row, code in enumerate(old_codes)}
    new_rows = np.array([last_row_by_code.get(code, -1) for code in new_codes])
    first_later = np.flatnonzero(new_rows >= 0).max(initial=-1) + 1
    n_later = len(new_rows) - first_later
    new_rows[first_later:] = len(old_codes) + np.arange(n_later)
    return np.arange(len(old_codes)), new_rows


def _first_rows(old_periods: np.ndarray, new_periods: np.ndarray) -> np.ndarray:
    """Return y's row in each new period, or -1. Of rows that share one, the first is finished."""
    distinct_periods, first_rows = np.unique(old_periods, return_index=True)
    positions = pd.Index(distinct_periods).get_indexer(new_periods)
    return np.where(positions >= 0, first_rows[positions], -1)


def _reconcile(
    y: pd.Series, axis: TimeAxis, *, rows: np.ndarray, given: np.ndarray, revise: bool
) -> np.ndarray:
    """Return the values of ``y`` once those ``given`` for its ``rows`` are taken in."""
    values = y.to_numpy(copy=True)
    was_missing = np.isnan(values[rows])
    differs = np.abs(given - values[rows]) > SAME_WITHIN_SDS * np.nanstd(values)
    if differs.any() and not revise:
        earliest = rows[differs].argmin()
        row = rows[differs][earliest]
        raise DataError(
            f"The new values disagree with the series on {axis.label(row)}: "
            f"{given[differs][earliest]:g} against {values[row]:g} ({differs.sum():,} of "
            f"{len(rows):,} differ). Check that they are the same series in the same units. If "
            "they are revisions, take them with revise=True (--revise)."
        )

    changes = was_missing | differs
    if changes.any():
        notice(f"Filled {was_missing.sum():,} missing value(s), and revised {differs.sum():,}.")
    values[rows[changes]] = given[changes]
    return values


def _joined_labels(
    axis: TimeAxis, is_kept: np.ndarray, new_axis: TimeAxis, is_added: np.ndarray
) -> pd.Index:
    """Return the old labels and then the new, in the form of the old where that can be done."""
    old_labels = axis.index if is_kept.all() else axis.index[is_kept]
    new_labels = new_axis.index[is_added]
    if not is_added.any():
        return old_labels

    if not axis.dated:
        new_numbers = new_axis.clock.year if new_axis.dated else new_axis.numbers
        if axis.numbers is not None and new_numbers is not None:
            new_labels = pd.Index(new_numbers[is_added]).astype(old_labels.dtype)
        return old_labels.append(new_labels)

    new_clock = clock_of(new_axis, axis, axis.freq)[is_added]
    if _has_zone(old_labels) and _has_zone(new_labels):
        converted = new_labels.tz_convert(old_labels.tz)
        # The clock alone cannot tell the two hours apart when summer time ends.
        if converted.tz_localize(None).equals(new_clock):
            return old_labels.append(converted)
    if isinstance(old_labels, pd.DatetimeIndex | pd.PeriodIndex):
        return old_labels.append(label_dates(new_clock, axis))
    if old_labels.inferred_type == "date" and not hasattr(old_labels[0], "hour"):
        return old_labels.append(pd.Index(new_clock.date))

    # Text is continued in its own spelling, or else in that of the new labels.
    respelt = write_like(new_clock, axis.index[-1], axis.clock[-1])
    if respelt is not None:
        new_labels = pd.Index(respelt).astype(old_labels.dtype)
    if _reads_back(old_labels, new_labels, new_clock):
        return plain_index(old_labels.append(new_labels))
    # Failing that, all the labels become dates.
    return label_dates(axis.clock[is_kept].append(new_clock), axis)


def _has_zone(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex) and labels.tz is not None


def _reads_back(old_labels: pd.Index, new_labels: pd.Index, new_clock: pd.DatetimeIndex) -> bool:
    """Tell whether the new labels, once joined to the old, would be read as the right dates."""
    if new_labels.dtype != old_labels.dtype or new_labels.nlevels != old_labels.nlevels:
        return False
    with suppress(DataError):
        joined = TimeAxis(old_labels.append(new_labels))
        return joined.dated and joined.clock[len(old_labels) :].equals(new_clock)
    return False


def _warn_of_absurd_values(y: pd.Series, new_rows: _NewRows, is_taken: np.ndarray) -> None:
    """Warn of new values that seem to be prices, or in other units than y."""
    mean = y.mean()
    sd = y.std()
    distances = np.nan_to_num(np.abs(new_rows.values - mean))
    distances[~is_taken] = 0
    row = int(distances.argmax())

    farthest_old = (y - mean).abs().max()
    threshold = max(_ABSURD_SDS * sd, _ABSURD_TIMES_THE_FARTHEST * farthest_old)
    if y.count() >= _MIN_VALUES_TO_JUDGE and distances[row] > threshold:
        warn(
            f"The new value {new_rows.values[row]:g} at {new_rows.axis.label(row)} is "
            f"{distances[row] / sd:,.0f} standard deviations from the series' mean. Check that it "
            "is a return, not a price, and in the same units.",
            DataWarning,
        )
    elif y.min() < 0:
        warn_if_prices(pd.Series(new_rows.values))
