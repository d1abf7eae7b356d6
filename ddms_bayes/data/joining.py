"""Joining later values or prices to a series: which periods they are, and whether they agree."""

from contextlib import suppress
from numbers import Real

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.calendar import following_labels, label_dates, warn_of_new_gaps
from ddms_bayes.data.frames import is_labelled
from ddms_bayes.data.matching import clock_of, shared_periods
from ddms_bayes.data.origin import implied_prices
from ddms_bayes.data.series import as_floats, warn_if_prices
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.support.aliases import SeriesLike

NEW_DATA = "the new data"
# Values within this many standard deviations are the same: a fresh download of adjusted prices
# moves old returns in their last digits.
SAME_WITHIN_SDS = 1e-3
_NO_LAST_PRICE = "the result does not hold its own last price"


def extend_series(y: pd.Series, new: SeriesLike, *, revise: bool = False) -> pd.Series:
    """Return ``y`` with the values of ``new`` that it lacks, from its first period on.

    Values without labels of their own take those that follow ``y``'s. Values that differ from
    ``y``'s for the same period replace them if ``revise``, and are refused otherwise.
    """
    has_labels = is_labelled(new)
    new = as_floats([new] if isinstance(new, Real) else new, NEW_DATA)
    axis = TimeAxis(y.index)
    new_axis = TimeAxis(new.index, NEW_DATA, beside=axis)

    # Number the old and the new periods alike.
    if has_labels and labels_tell_the_time(y, new):
        old_periods, periods = shared_periods(axis, new_axis)
        if not axis.is_ordered or np.any(np.diff(old_periods) < 0):
            periods = _positions_in(old_periods, periods)
            old_periods = np.arange(len(y))
    else:
        begins_with_y = np.array_equal(new.iloc[: len(y)], y, equal_nan=True)
        if has_labels and begins_with_y and len(new) > len(y):
            # It is a longer copy of the series, with its rows numbered anew.
            new = new.iloc[len(y) :]
        new_axis = TimeAxis(next_labels(y.index, len(new)), NEW_DATA, beside=axis)
        old_periods = np.arange(len(y))
        periods = len(y) + np.arange(len(new))
    values = new.to_numpy()
    has_value = ~np.isnan(values)

    # New values for periods that y has. A second row in a period is an unfinished one, which a
    # revision of that period replaces.
    is_finished = ~pd.Index(old_periods).duplicated()
    positions = pd.Index(old_periods[is_finished]).get_indexer(periods)
    is_repeated = (positions >= 0) & has_value
    repeated_rows = np.flatnonzero(is_finished)[positions[is_repeated]]
    old_values = _reconcile(y, axis, repeated_rows, values[is_repeated], revise)
    is_revised = revise & np.isin(old_periods, periods[is_repeated])
    is_kept = is_finished | ~is_revised

    # New values for periods that y lacks: after its end, or in a hole.
    is_later = periods > old_periods[-1]
    is_added = (positions < 0) & (is_later | ((periods > old_periods[0]) & has_value))
    if not is_later.any():
        notice(f"None of the new values is later than {axis.label(-1)}.")
    n_inserted = int((is_added & ~is_later).sum())
    if n_inserted > 0:
        notice(f"Took in {n_inserted:,} earlier period(s) that the series lacked.")

    labels = _joined_labels(axis, is_kept, new_axis, is_added)
    if labels.nlevels == y.index.nlevels:
        labels = labels.set_names(y.index.names)
    joined = pd.Series(np.append(old_values[is_kept], values[is_added]), labels, name=y.name)
    order = np.argsort(np.append(old_periods[is_kept], periods[is_added]), kind="stable")
    if np.any(np.diff(order) < 0):
        joined = joined.iloc[order]

    warn_of_new_gaps(TimeAxis(joined.index, "the updated series"), is_new=order >= is_kept.sum())
    _warn_of_absurd_values(y, values, new_axis, is_taken=is_added | is_repeated)
    return joined


def align_periods[Old: (pd.Series, pd.DataFrame), New: (pd.Series, pd.DataFrame)](
    old: Old, new: New, name: str
) -> tuple[Old, New]:
    """Return both on all the periods of either, oldest first, and labelled as ``old`` is."""
    labels = old.index
    old_rows = np.arange(len(old))
    new_rows = np.full(len(old), -1)
    if len(new) > 0:
        axis = TimeAxis(old.index, name)
        new_axis = TimeAxis(new.index, NEW_DATA, beside=axis)
        old_periods, periods = shared_periods(axis, new_axis)
        is_added = ~np.isin(periods, old_periods)
        all_periods = np.append(old_periods, periods[is_added])
        old_rows = np.argsort(all_periods, kind="stable")
        new_rows = pd.Index(periods).get_indexer(all_periods[old_rows])
        labels = _joined_labels(axis, np.ones(len(old), dtype=bool), new_axis, is_added)[old_rows]

    # Reindexing gives NaN for a row that is not there.
    return (
        old.reset_index(drop=True).reindex(old_rows).set_axis(labels),
        new.reset_index(drop=True).reindex(new_rows).set_axis(labels),
    )


def labels_tell_the_time(y: pd.Series, new: pd.Series) -> bool:
    """Tell labels that say when the values are from those that only count the new rows."""
    axis = TimeAxis(y.index)
    new_axis = TimeAxis(new.index, NEW_DATA, beside=axis)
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

    # Rows that are numbered from the start are a fresh copy of y if they move as it does.
    old = y.set_axis(axis.numbers)
    both = [old[~old.index.duplicated()], new.set_axis(new_axis.numbers)]
    overlap = pd.concat(both, axis=1, ignore_index=True).dropna()
    is_same = np.isclose(overlap[0], overlap[1], rtol=0, atol=SAME_WITHIN_SDS * np.nanstd(y))
    if is_same.sum() > len(overlap) / 2:
        return True
    # It may be a revised copy. Fewer rows could be so correlated by chance.
    return len(overlap) >= 20 and overlap.corr().iloc[0, 1] > 0.9


def next_labels(index: pd.Index, count: int) -> pd.Index:
    """Return the labels for new values that have none, and say so if they are dates."""
    labels = following_labels(index, count)
    if labels.hasnans:
        raise DataError("The labels that follow the series are not known. Pass a labelled Series.")
    if TimeAxis(index).dated:
        end = TimeAxis(labels).label(-1)
        notice(f"The new values have no dates, so they are taken to end on {end}.")
    return labels


def _positions_in(old_codes: np.ndarray, new_codes: np.ndarray) -> np.ndarray:
    """Number new rows by their place in y, for labels that only tell which rows are the same.

    New rows after the last one that y has follow y's end. Other unknown rows get -1.
    """
    last_row_by_code = {code: row for row, code in enumerate(old_codes)}
    rows = np.array([last_row_by_code.get(code, -1) for code in new_codes])
    first_later = np.flatnonzero(rows >= 0).max(initial=-1) + 1
    rows[first_later:] = len(old_codes) + np.arange(len(rows) - first_later)
    return rows


def _reconcile(
    y: pd.Series, axis: TimeAxis, rows: np.ndarray, given: np.ndarray, revise: bool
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
    if getattr(old_labels, "tz", None) and getattr(new_labels, "tz", None):
        converted = new_labels.tz_convert(old_labels.tz)
        # The clock alone cannot tell the two hours apart when summer time ends.
        if converted.tz_localize(None).equals(new_clock):
            return old_labels.append(converted)
    if isinstance(old_labels, pd.DatetimeIndex | pd.PeriodIndex):
        return old_labels.append(label_dates(new_clock, axis))
    if old_labels.inferred_type == "date" and not hasattr(old_labels[0], "hour"):
        return old_labels.append(pd.Index(new_clock.date))

    # Text is continued in its own spelling, or else in that of the new labels.
    respelt = _write_like(new_clock, axis.index[-1], axis.clock[-1])
    if respelt is not None:
        new_labels = pd.Index(respelt).astype(old_labels.dtype)
    if new_labels.dtype == old_labels.dtype and new_labels.nlevels == old_labels.nlevels:
        with suppress(DataError):
            joined = TimeAxis(old_labels.append(new_labels))
            if joined.dated and joined.clock[len(old_labels) :].equals(new_clock):
                return joined.index
    # If that would not be read back as the right dates, all the labels become dates.
    return label_dates(axis.clock[is_kept].append(new_clock), axis)


def _write_like(clock: pd.DatetimeIndex, label: object, day: pd.Timestamp) -> list[str] | None:
    """Write dates as ``label`` writes ``day``, if that is one of the usual ways."""
    days = ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y"]
    periods = ["%Y-%m", "%Y%m", "%Y", "%YQ%q", "%Y-Q%q"]
    with_names = ["%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y"]
    # Only pandas' periods can write a quarter, with %q.
    for text_format in days + periods + with_names:
        if day.to_period("s").strftime(text_format) == str(label):
            return list(clock.to_period("s").strftime(text_format))
    return None


def _warn_of_absurd_values(
    y: pd.Series, values: np.ndarray, new_axis: TimeAxis, is_taken: np.ndarray
) -> None:
    """Warn of new values that seem to be prices, or in other units than y."""
    distances = np.where(is_taken, np.nan_to_num(np.abs(values - y.mean())), 0)
    row = int(distances.argmax())
    # The crash of 1987 was about 22 standard deviations. That of a few values says too little.
    threshold = max(50 * y.std(), 2 * (y - y.mean()).abs().max())
    if y.count() >= 10 and distances[row] > threshold:
        warn(
            f"The new value {values[row]:g} at {new_axis.label(row)} is "
            f"{distances[row] / y.std():,.0f} standard deviations from the series' mean. Check "
            "that it is a return, not a price, and in the same units.",
            DataWarning,
        )
    elif y.min() < 0:
        warn_if_prices(pd.Series(values))


# Prices, down to one
#
# A return is taken between two of the new prices wherever it can be, because a vendor rescales all
# its adjusted prices at each dividend. The series' own last price serves only where they have none.


def extend_by_prices(
    y: pd.Series, last_price: float | None, prices: pd.Series, *, adjusted: bool, revise: bool
) -> tuple[pd.Series, float | None]:
    """Return ``y`` with the percent log returns of dated or numbered prices, and its last price.

    ``adjusted`` is whether their column is named as adjusted for dividends and splits.
    """
    axis = TimeAxis(y.index)
    new_axis = TimeAxis(prices.index, NEW_DATA, beside=axis)
    old_periods, periods = shared_periods(axis, new_axis)
    old_logs = np.log(implied_prices(y, last_price))
    logs = np.log(prices.to_numpy())
    returns = 100 * np.diff(logs, prepend=np.nan)

    # A return starts from y's price if y has a period after the new price before it.
    row_before = np.searchsorted(old_periods, periods) - 1
    starts_from_y = row_before >= 0
    starts_from_y[1:] &= old_periods[row_before[1:]] > periods[:-1]

    is_in_y = np.isin(periods, old_periods)
    if is_in_y[0] and len(prices) > 1:
        # The first price is there for the second return. If it alone is old, nothing checks it.
        move = 100 * (logs[0] - old_logs[-1])
        has_changed = periods[0] == old_periods[-1] and is_change(move, y)
        starts_from_y[0] = has_changed and revise and not adjusted
        if has_changed and not starts_from_y[0]:
            _tell_of_other_price(axis.label(-1), prices.iloc[0], last_price, adjusted)

    from_y = 100 * (logs - old_logs[row_before])
    returns[starts_from_y] = from_y[starts_from_y]
    if periods[0] > old_periods[-1] and last_price is None:
        advice = f"{_NO_LAST_PRICE}. Begin the file with the price of {axis.label(-1)}."
        if len(prices) == 1:
            raise DataError(f"There is only one new price, and {advice}")
        warn(f"There is no return for {new_axis.label(0)}, as {advice}", DataWarning)

    # The smallest usual split is three for two.
    is_like_split = starts_from_y & (np.abs(returns) > max(100 * np.log(1.45), y.abs().max()))
    if is_like_split.any():
        row = int(is_like_split.argmax())
        warn(
            f"The price on {new_axis.label(row)} is {np.exp(returns[row] / 100):.3g} times the "
            "result's last, as after a split. If so, give adjusted prices, from the period before.",
            DataWarning,
        )

    if periods[-1] >= old_periods[-1]:
        last_price = float(prices.iloc[-1])
    if np.isnan(returns).all():
        notice(f"None of the new values is later than {axis.label(-1)}.")
        return y, last_price

    is_revised = starts_from_y & is_in_y & revise
    y = _with_returns_divided(y, old_periods, periods, returns, moves_next=~is_in_y | is_revised)
    return extend_series(y, pd.Series(returns, prices.index).dropna(), revise=revise), last_price


def unlabelled_returns(y: pd.Series, last_price: float | None, prices: pd.Series) -> np.ndarray:
    """Return the percent log returns that follow ``y``, from prices that are only in order."""
    logs = np.log(prices.to_numpy())
    returns = 100 * np.diff(logs)
    if last_price is None:
        if len(prices) == 1:
            raise DataError(f"There is only one new price, and {_NO_LAST_PRICE}. Give that too.")
        return returns

    # The prices may repeat the series' last ones. A price alone could recur by accident.
    for row in np.flatnonzero(prices == last_price)[::-1]:
        n_shared = min(row, len(y))
        overlap = returns[row - n_shared : row]
        if not is_change(overlap - y.to_numpy()[len(y) - n_shared :], y).any():
            return returns[row:]
    return np.append(100 * (logs[0] - np.log(last_price)), returns)


def is_change(difference: np.ndarray, old: pd.Series) -> np.ndarray:
    """Mark the differences from a series that are more than a fresh download would make."""
    return np.abs(difference) > SAME_WITHIN_SDS * old.std()


def _with_returns_divided(
    y: pd.Series,
    old_periods: np.ndarray,
    periods: np.ndarray,
    returns: np.ndarray,
    moves_next: np.ndarray,
) -> pd.Series:
    """Return ``y`` with less of a return where an inserted or revised price now takes part of it.

    So a day that was skipped can be given later, and the returns still add up to the whole move.
    """
    old = pd.Series(y.to_numpy(), old_periods).groupby(level=0).first()
    gains = returns - old.reindex(periods, fill_value=0).to_numpy()
    next_rows = np.searchsorted(old_periods, periods, side="right")
    is_inside = moves_next & ~np.isnan(gains) & (next_rows > 0) & (next_rows < len(y))
    if not is_inside.any():
        return y
    divided = y - np.bincount(next_rows[is_inside], gains[is_inside], minlength=len(y))

    # A row that the user dropped took its return with it, as the new prices then show.
    given = pd.Series(returns, periods).reindex(old_periods).to_numpy()
    return divided.mask((y - given).abs() < (divided - given).abs(), y)


def _tell_of_other_price(day: str, price: float, last_price: float | None, adjusted: bool) -> None:
    message = (
        f"The price on {day} is now {price:.10g}, and was {last_price:.10g}. That is taken for "
        "an adjustment, as at a dividend or a split, so the earlier returns stay as they are."
    )
    if adjusted:
        notice(message)
    else:
        warn(f"{message} If it is a correction, give it alone with --revise.", DataWarning)
