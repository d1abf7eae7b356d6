"""Taking later values into y, from Python or from a file, so that it still knows how it was read.

``updating.py`` joins the values, and ``later_prices.py`` makes returns of prices.
"""

from dataclasses import replace
from os import PathLike
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.later_prices import returns_from_later_prices, unlabelled_returns
from ddms_bayes.data.later_sources import read_source
from ddms_bayes.data.matching import shared_periods
from ddms_bayes.data.origin import Reading, reading_of, with_reading
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.later import LaterFile, LaterValues
from ddms_bayes.data.readers.opening import naming_errors
from ddms_bayes.data.readers.records import Records
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.data.updating import extend_series, labels_tell_the_time
from ddms_bayes.errors import DataWarning, notice, warn
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.formatting import describe_label

# What an update takes: values, or a file of them.
type NewData = SeriesLike | Source | LaterFile

# Fewer rows than this, without labels, could match y's first by accident and pass for a copy.
_MIN_ROWS_OF_A_COPY = 5


class FileRows(NamedTuple):
    """The rows of a file that y has taken in, from which the covariates are still to be read.

    ``shift`` turns the rows' numbers into y's, if they only count the file's own lines.
    """

    records: Records
    shift: int = 0

    def source(self, name: str, past: pd.Series, y: pd.Series) -> pd.Series:
        """Return the file's values of a series that covariates are made from."""
        with naming_errors(self.records.name):
            values = read_source(self.records, name, past, y)
        return values.set_axis(values.index + self.shift) if self.shift else values


def take_in(y: pd.Series, new: NewData, revise: bool) -> tuple[pd.Series, FileRows | None]:
    """Return ``y`` with the new values, and the file's rows if they came in a file."""
    if isinstance(new, LaterFile):
        return _take_in_file(y, new, revise)
    if _is_file(new):
        return _take_in_file(y, LaterFile(new), revise)
    return _take_in_values(y, new, revise), None


def _is_file(new: object) -> TypeGuard[Source]:
    # A Series with a label "read" has that attribute too.
    return isinstance(new, str | PathLike) or callable(getattr(new, "read", None))


def _take_in_values(y: pd.Series, new: SeriesLike, revise: bool) -> pd.Series:
    usual = reading_of(y)
    reading = reading_of(new)
    if usual is not None and reading is not None:
        _warn_of_other_guesses(usual, reading)
    extended = extend_series(y, new, revise=revise)

    last_price = None
    if usual is not None and reading is not None and reading.column == usual.column:
        as_extended = reading_of(new, kept=extended.iloc[-1:])
        last_price = None if as_extended is None else as_extended.last_price
    return _with_last_price(extended, y, usual, last_price)


def _warn_of_other_guesses(usual: Reading, new: Reading) -> None:
    """Warn if the reader, left to itself, has read the new values otherwise than the old."""
    given = new.layout.options
    if new.column == usual.column:
        other_kind = new.kind != usual.kind and "kind" not in given
        other_units = new.kind == usual.kind and new.units != usual.units and "units" not in given
        differs = other_kind or other_units
    else:
        differs = usual.column in new.layout.header and "column" not in given
    if differs:
        warn(
            f"The series was read as {usual}, but the new values as {new}. Pass update() the "
            "file's path, and it will be read as the first was: its column, kind and units.",
            DataWarning,
        )


def _with_last_price(
    extended: pd.Series, y: pd.Series, reading: Reading | None, last_price: float | None
) -> pd.Series:
    """Attach a reading to ``y`` extended. A last price not seen follows from the returns."""
    if reading is None or reading.kind != "prices":
        return with_reading(extended, reading)
    if (
        last_price is None
        and reading.last_price is not None
        and extended.index[: len(y)].equals(y.index)
    ):
        # A revised return leaves it open which of the prices has changed.
        later = extended.iloc[len(y) :]
        if extended.iloc[: len(y)].equals(y) and not later.hasnans:
            last_price = reading.last_price * float(np.exp(later.sum() / 100))
    return with_reading(extended, replace(reading, last_price=last_price))


def _take_in_file(y: pd.Series, file: LaterFile, revise: bool) -> tuple[pd.Series, FileRows]:
    usual = reading_of(y)
    records = file.records(None if usual is None else usual.layout)
    with naming_errors(file.name):
        later = file.series(records, y, usual)

    values = later.values
    if later.reading.kind != "prices":
        values = _without_blank_ends(values, y)
    if values.empty:
        notice(f"{file.name} has no value to take in.")
        return y, FileRows(records)

    is_labelled = _labels_tell_the_time(records, y, later._replace(values=values))
    last_price = None
    if later.reading.kind == "prices":
        old_price = None if usual is None else usual.last_price
        extended, last_price = _take_in_prices(y, old_price, later, is_labelled, revise)
    else:
        extended = _take_in_returns(y, values, is_labelled, revise)

    reading = _reading_to_keep(
        usual, later, file, is_confirmed=is_labelled and _overlaps(y, values)
    )
    shift = 0
    if not is_labelled and not records.dated and extended.index.dtype.kind in "iu":
        shift = int(extended.index[-1] - values.index[-1])
    return _with_last_price(extended, y, reading, last_price), FileRows(records, shift)


def _without_blank_ends(returns: pd.Series, y: pd.Series) -> pd.Series:
    """Drop empty rows at the end, which may hold covariates that are known ahead, and at the start.

    But if y keeps such rows as unobserved periods, so does an update that begins with them.
    """
    has_value = returns.notna().to_numpy()
    if not has_value.any():
        return returns.iloc[: 1 if y.hasnans else 0]
    rows = np.flatnonzero(has_value)
    return returns.iloc[0 if y.hasnans else rows[0] : rows[-1] + 1]


def _labels_tell_the_time(records: Records, y: pd.Series, later: LaterValues) -> bool:
    if not records.timeline.columns and len(later.values) < _MIN_ROWS_OF_A_COPY:
        return False
    returns = later.values
    if later.reading.kind == "prices":
        returns = 100 * np.log(later.values).diff()
    axis = TimeAxis(y.index)
    return labels_tell_the_time(y, axis, returns, TimeAxis(returns.index, beside=axis))


def _take_in_prices(
    y: pd.Series, last_price: float | None, later: LaterValues, is_labelled: bool, revise: bool
) -> tuple[pd.Series, float | None]:
    """Return ``y`` with the returns of later prices, and the price at its new end."""
    prices = later.values
    if not is_labelled:
        returns = unlabelled_returns(y, last_price, prices)
        if returns.size == 0:
            _warn_of_repeated_rows()
            return y, last_price
        return extend_series(y, returns), float(prices.iloc[-1])

    adjusted = later.column.role == "adjusted"
    joined = returns_from_later_prices(y, last_price, prices, adjusted=adjusted, revise=revise)
    if joined.returns.empty:
        notice(f"None of the new values is later than {describe_label(y.index[-1])}.")
        return y, joined.last_price
    return extend_series(joined.y, joined.returns, revise=revise), joined.last_price


def _take_in_returns(
    y: pd.Series, returns: pd.Series, is_labelled: bool, revise: bool
) -> pd.Series:
    if not is_labelled and np.array_equal(y.iloc[-len(returns) :], returns, equal_nan=True):
        _warn_of_repeated_rows()
        return y
    return extend_series(y, returns if is_labelled else returns.to_numpy(), revise=revise)


def _warn_of_repeated_rows() -> None:
    warn(
        "The new rows have no dates, and repeat the last of the series, so they are taken to be in "
        "it already. If they are new, give them dates or observation numbers.",
        DataWarning,
    )


def _overlaps(y: pd.Series, new: pd.Series) -> bool:
    axis = TimeAxis(y.index)
    old_periods, periods = shared_periods(axis, TimeAxis(new.index, beside=axis))
    return bool(periods[0] <= old_periods[-1])


def _reading_to_keep(
    usual: Reading | None, later: LaterValues, file: LaterFile, is_confirmed: bool
) -> Reading | None:
    """Return the series' own reading. One that has none takes the file's, unless it is in doubt.

    ``is_confirmed`` is whether the file has values that the series has too.
    """
    if later.units_in_doubt and not is_confirmed:
        warn(
            f"{file.name} has too few values to show their units, and the result does not know "
            f"them. They were read as {later.reading}. Say which they are with "
            f"{spell_option('units', 'percent')} or {spell_option('units', 'fraction')}.",
            DataWarning,
        )
        return usual
    return usual or later.reading
