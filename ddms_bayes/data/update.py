"""An update: later values of y, from Python or from a file, and the covariates of their periods.

This chooses the way by the data's `Origin`, and keeps that true. ``later_file.py`` reads a file,
``joining.py`` joins values or prices to the old ones, and ``composite.py`` an indicator's levels.
"""

from dataclasses import replace
from os import PathLike
from typing import cast

import numpy as np
import pandas as pd

from ddms_bayes.data.composite import cannot_continue, extend_composite, levels_in
from ddms_bayes.data.covariates import Tables, dated_axis, match_covariates, row_labels, rows_at
from ddms_bayes.data.joining import (
    align_periods,
    extend_by_prices,
    extend_series,
    is_change,
    labels_tell_the_time,
    unlabelled_returns,
)
from ddms_bayes.data.lags import (
    are_lags,
    histories_behind,
    history_names,
    lags_on_rows,
    on_periods_of,
)
from ddms_bayes.data.later_file import LaterFile, LaterRows
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.observations import Data
from ddms_bayes.data.origin import (
    COMPOSITE_NAME,
    Histories,
    History,
    Origin,
    Reading,
    histories_of,
    origin_of,
    with_last_price,
)
from ddms_bayes.data.readers.options import spell_option
from ddms_bayes.data.readers.source import Source
from ddms_bayes.data.series import as_floats
from ddms_bayes.errors import DataError, DataWarning, SpecError, naming_errors, notice, warn
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label

# What an update takes: values, or a file of them.
type NewData = SeriesLike | Source | LaterFile


def extend_data(data: Data, new: NewData, given: Tables, revise: bool) -> Data:
    """Return the data with later values of y taken in, and the covariates of their periods.

    A table that is not ``given`` is made anew, if it is lags of y or of the file's columns.
    """
    data.refuse_other_tables(given)
    # A Series with a label "read" has that attribute too.
    if isinstance(new, str | PathLike) or callable(getattr(new, "read", None)):
        new = LaterFile(cast("Source", new))
    rows = None
    if isinstance(new, LaterFile):
        rows = new.open(data.origin)
        y, origin = _take_in_file(data.y, data.origin, rows, revise)
    else:
        y, origin = _take_in_values(data.y, data.origin, new, revise)

    # The position of each row in the old series, or -1.
    old_rows = np.arange(len(y))
    old_rows[len(data.y) :] = -1
    if data.covariates and not y.index[: len(data.y)].equals(data.y.index):
        old_rows = match_rows(y.index, data.y.index)
    has_grown = (old_rows < 0).any()

    tables = {}
    histories: dict[str, Histories] = {}
    # Tables may share a history, which is then read and checked once.
    extended: dict[tuple[str, bytes], History] = {}
    for name, old_table in data.covariates.items():
        values = given.get(name)
        old_histories = origin.histories.get(name)
        can_make = old_histories == {} if rows is None else are_lags(old_table.columns)
        if values is None and can_make:
            histories[name] = {}
            for key in history_names(old_table.columns):
                past = (old_histories or {}).get(key, History(pd.Series(np.nan, data.y.index)))
                identity = (key, past.values.to_numpy().tobytes())
                if identity not in extended and rows is not None:
                    with naming_errors(rows.name):
                        later = rows.history(key, past, y, origin.reading)
                    extended[identity] = _extend_history(key, past, later, y, revise)
                histories[name][key] = extended[identity]
            made = _made_again(data, name, y, histories[name])
            # Any change in known histories has been taken or named already.
            follows = revise or old_histories is not None
            tables[name] = _extend_table(name, old_table, made, y.index, old_rows, follows)
            continue

        if values is None and has_grown:
            raise SpecError(
                f"This model has covariates, so give {name}= with the values of "
                f"{', '.join(old_table.columns)} for the new periods."
            )
        tables[name] = _extend_table(name, old_table, values, y.index, old_rows, revise)
        # The old histories stop short of any period that has been added.
        candidates = histories_of(values) or (None if has_grown else old_histories)
        if (behind := histories_behind(tables[name], y, candidates)) is not None:
            histories[name] = behind
    return Data(y, tables, replace(origin, histories=histories))


# The series


def _take_in_values(
    y: pd.Series, origin: Origin, new: SeriesLike, revise: bool
) -> tuple[pd.Series, Origin]:
    new_origin = origin_of(new)
    if origin.is_composite:
        levels = levels_in(new, y, origin)
        if levels is not None:
            return extend_composite(y, origin, levels, revise)
        extended = extend_series(y, new, revise=revise)
        # A composite that was made anew, and has replaced the old, brings its own scales.
        if revise and new_origin.indicators and len(as_floats(new)) >= len(extended):
            origin = replace(origin, indicators=new_origin.indicators)
        return extended, origin

    usual = origin.reading
    reading = new_origin.reading
    if usual is not None and reading is not None:
        _warn_of_other_guesses(usual, reading)
    extended = extend_series(y, new, revise=revise)

    if usual is not None and reading is not None and reading.column == usual.column:
        at_end = origin_of(new, kept=extended.iloc[-1:]).reading
        if at_end is not None and at_end.last_price is not None:
            return extended, with_last_price(origin, at_end.last_price)
    return extended, _carry_last_price(origin, y, extended)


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


def _carry_last_price(origin: Origin, y: pd.Series, extended: pd.Series) -> Origin:
    """Return the origin of ``y`` extended, with the last price that follows from the returns."""
    price = None if origin.reading is None else origin.reading.last_price
    # A revised return leaves it open which of the prices has changed.
    if price is None or not extended.iloc[: len(y)].equals(y):
        return with_last_price(origin, None)
    later_move = extended.iloc[len(y) :].sum(skipna=False)
    return with_last_price(origin, price * np.exp(later_move / 100))


def _take_in_file(
    y: pd.Series, origin: Origin, rows: LaterRows, revise: bool
) -> tuple[pd.Series, Origin]:
    if not origin.is_composite:
        return _take_in_column(y, origin, rows, origin.reading, revise)

    levels = rows.levels(origin.indicators)
    if levels is None:
        if rows.find(COMPOSITE_NAME) is None:
            raise cannot_continue(origin)
        usual = origin.reading or Reading(column=COMPOSITE_NAME, kind="returns", units="percent")
        return _take_in_column(y, origin, rows, usual, revise)

    if rows.are_labelled:
        return extend_composite(y, origin, levels, revise)
    # The reader's own numbers for the rows do not tell the time.
    y, origin = extend_composite(y, origin, levels.reset_index(drop=True), revise)
    rows.number_as(y, levels.index[-1])
    return y, origin


def _take_in_column(
    y: pd.Series, origin: Origin, rows: LaterRows, usual: Reading | None, revise: bool
) -> tuple[pd.Series, Origin]:
    """Take in a file's prices or returns. ``usual`` is how y was read, if that is known."""
    later = rows.series(y, usual)
    are_own_values = later.column.name == COMPOSITE_NAME and later.reading.kind == "returns"
    if origin.is_composite and not are_own_values:
        raise cannot_continue(origin)
    values = later.values
    if values.empty:
        notice(f"{rows.name} has no value to take in.")
        return y, origin

    are_prices = later.reading.kind == "prices"
    returns = 100 * np.log(values).diff() if are_prices else values
    # A few rows without labels could match y's first by accident, and pass for a copy of it.
    is_labelled = (rows.are_labelled or len(values) >= 5) and labels_tell_the_time(y, returns)

    last_price = None if usual is None else usual.last_price
    if is_labelled and are_prices:
        adjusted = later.column.role == "adjusted"
        extended, last_price = extend_by_prices(
            y, last_price, values, adjusted=adjusted, revise=revise
        )
    elif is_labelled:
        extended = extend_series(y, values, revise=revise)
    else:
        unseen = unlabelled_returns(y, last_price, values) if are_prices else values.to_numpy()
        repeats = not are_prices and np.array_equal(y.iloc[-len(values) :], values, equal_nan=True)
        if repeats or unseen.size == 0:
            extended = y
            warn(
                "The new rows have no dates, and repeat the last of the series, so they are taken "
                "to be in it already. If they are new, give them dates or observation numbers.",
                DataWarning,
            )
        else:
            extended = extend_series(y, unseen, revise=revise)
            last_price = values.iloc[-1]
        rows.number_as(extended, values.index[-1])

    # A series that was not read from a file takes this one's reading, unless that is in doubt.
    overlaps = is_labelled and len(extended) < len(y) + len(values)
    if later.units_in_doubt and not overlaps:
        warn(
            f"{rows.name} has too few values to show their units, and the result does not know "
            f"them. They were read as {later.reading}. Say which they are with "
            f"{spell_option('units', 'percent')} or {spell_option('units', 'fraction')}.",
            DataWarning,
        )
    elif usual is None:
        origin = replace(origin, reading=later.reading)
    if are_prices:
        return extended, with_last_price(origin, last_price)
    return extended, _carry_last_price(origin, y, extended)


# The covariates


def _extend_history(name: str, old: History, new: History, y: pd.Series, revise: bool) -> History:
    """Return a history with later values taken in. ``y`` has been extended already."""
    past, later = align_periods(old.values, new.values, name)
    if revise:
        past = past.mask(is_change(later.to_numpy() - past.to_numpy(), past))
    else:
        _warn_of_changed_past(f"the covariate {name!r}", past, later)
    values = past.where(past.notna(), later.to_numpy())
    return History(on_periods_of(y, values, name), old.reading or new.reading)


def _made_again(data: Data, name: str, y: pd.Series, histories: Histories) -> pd.DataFrame:
    """Return a table of lags for ``y`` extended, if none is missing after the old end."""
    had_histories = name in data.origin.histories
    reach_back = (
        "The result does not hold the history that its lags need, so the file must reach further "
        "back, by as many rows as the longest lag: 22 for HAR terms. Once it is saved, it will."
    )
    try:
        table = lags_on_rows(data.covariates[name].columns, y, histories, name)
    except DataError as error:
        raise DataError(str(error) if had_histories else f"{error} {reach_back}") from None

    is_missing = table.iloc[match_rows(data.y.index, y.index)[-1] + 1 :].isna()
    if is_missing.any(axis=None):
        row = is_missing.iloc[is_missing.any(axis=1).argmax()]
        fill_in = "A value that it is made from is missing. Give a file with that row filled in."
        raise DataError(
            f"The covariate {row.idxmax()!r} cannot be made for {describe_label(row.name)}. "
            f"{fill_in if had_histories else reach_back}"
        )
    return table


def _extend_table(
    name: str,
    old_table: pd.DataFrame,
    given: TableLike | None,
    labels: pd.Index,
    old_rows: np.ndarray,
    revise: bool,
) -> pd.DataFrame:
    """Return a table with rows for the added periods. Any old rows that are given are compared."""
    columns = list(old_table.columns)
    is_added = old_rows < 0
    values = old_table.to_numpy()[old_rows]
    if given is not None and is_added.any():
        values[is_added] = rows_at(labels[is_added], given, name, columns)
    table = pd.DataFrame(values, labels, old_table.columns)
    if given is None:
        return table

    # Dates say which of the old rows are given. So do numbers that go beyond the added rows.
    if dated_axis(given, name, labels) is None:
        numbers = row_labels(given, name)
        if numbers is None or len(numbers) <= is_added.sum():
            return table
        if labels.dtype.kind not in "iu" or labels[-1] not in numbers:
            return table
    latest = match_covariates(given, labels, name, columns, complete=False)
    if revise:
        return table.mask(latest.notna().to_numpy(), latest.to_numpy())
    for title in columns:
        _warn_of_changed_past(f"{name}'s column {title!r}", table[title], latest[title])
    return table


def _warn_of_changed_past(what: str, old: pd.Series, new: pd.Series) -> None:
    is_changed = is_change(new.to_numpy() - old.to_numpy(), old)
    if is_changed.any():
        row = int(is_changed.argmax())
        warn(
            f"The past of {what} has changed: on {describe_label(old.index[row])} it is "
            f"{new.iloc[row]:g}, and was {old.iloc[row]:g} ({is_changed.sum():,} value(s) differ). "
            "The old values are kept. If it has been rescaled, give it in the scale that was "
            "fitted. If these are revisions, take them with revise=True (--revise).",
            DataWarning,
        )
