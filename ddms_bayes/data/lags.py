"""Covariates that are described in a few characters, and the one way in which they are made.

``vix:1`` is the period before, ``vix:1-5`` the mean over five lags, and ``rv:har`` stands for the
three HAR terms ``rv:har1``, ``rv:har5`` and ``rv:har22``. "y" is always the model's own series.

The command, Python, backtests and updates all make a `History` of each series that is named, and
pass those to `lags_on_rows`.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.covariates import matched_columns
from ddms_bayes.data.frames import is_labelled
from ddms_bayes.data.har import HAR_SPANS, har_terms
from ddms_bayes.data.joining import align_periods
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.origin import Histories, History, origin_of
from ddms_bayes.data.series import as_floats
from ddms_bayes.errors import DataWarning, DDMSError, SpecError, notice, warn
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.formatting import describe_label

_DESCRIPTION = re.compile(
    r"(?P<name>.+):"
    r"(?:(?P<first_lag>\d{1,4})(?:-(?P<last_lag>\d{1,4}))?|har(?P<har_days>1|5|22)?)"
)


def _parse(description: object) -> re.Match[str]:
    parts = _DESCRIPTION.fullmatch(description) if isinstance(description, str) else None
    if parts is None or (parts["last_lag"] and int(parts["first_lag"]) > int(parts["last_lag"])):
        raise SpecError(
            f"{description!r} is not a column with a lag. Write NAME:1 for the period before, "
            "NAME:0 for the same period, NAME:1-5 for a mean over lags, or NAME:har for HAR terms."
        )
    return parts


def expand(descriptions: Iterable[str]) -> tuple[str, ...]:
    """Check descriptions, and return the title of each column that they give."""
    titles = []
    for description in descriptions:
        _parse(description)
        if description.endswith(":har"):
            titles += [f"{description}{days}" for days in HAR_SPANS.values()]
        else:
            titles.append(description)
    return tuple(dict.fromkeys(titles))


def are_lags(titles: Iterable[str]) -> bool:
    """Tell whether all these titles describe lags."""
    return all(_DESCRIPTION.fullmatch(title) for title in titles)


def series_name(title: str) -> str:
    """Return the name of the series that a column is a lag of."""
    return _parse(title)["name"]


def history_names(titles: Iterable[str]) -> list[str]:
    """Return the series other than y that these columns are lags of, each once."""
    return [name for name in dict.fromkeys(map(series_name, titles)) if name != "y"]


def lagged_column(title: str, series: pd.Series, ahead: int = 0) -> pd.Series:
    """Return a column on its series' rows and ``ahead`` more, where a lag may already be known."""
    parts = _parse(title)
    if ahead:
        series = series.reindex(series.index.append(following_labels(series.index, ahead)))

    if parts["har_days"]:
        position = list(HAR_SPANS.values()).index(int(parts["har_days"]))
        # The term is known up to the day after the last measure. Later days would only repeat it.
        is_known = series.bfill().shift(fill_value=0).notna()
        return har_terms(series).iloc[:, position].where(is_known)

    first_lag = int(parts["first_lag"])
    if parts["last_lag"]:
        series = series.rolling(int(parts["last_lag"]) - first_lag + 1).mean()
    return series.shift(first_lag)


def lagged_table(
    titles: Iterable[str], series: Mapping[str, pd.Series], ahead: int = 0
) -> pd.DataFrame:
    """Return `lagged_column` for each title, side by side. ``series`` are by name, y among them."""
    columns = {title: lagged_column(title, series[series_name(title)], ahead) for title in titles}
    return pd.concat(columns, axis=1, sort=True)


def lags_on_rows(
    titles: Iterable[str], y: pd.Series, histories: Histories, table_name: str
) -> pd.DataFrame:
    """Return the columns with a row for each of ``y``, and NaN where a lag is not known."""
    columns = {}
    for title in titles:
        name = series_name(title)
        column = lagged_column(title, y if name == "y" else histories[name].values)
        columns[title] = _on_rows(column, y, table_name)
    return pd.DataFrame(columns, y.index)


def _on_rows(values: pd.Series, y: pd.Series, name: str) -> np.ndarray:
    return matched_columns(values, y.index, name).iloc[:, 0].to_numpy(float)


def as_history(values: SeriesLike, name: str, given_y: SeriesLike, y: pd.Series) -> History:
    """Return a user's series, oldest first and with any past that it has from before ``y``.

    ``y`` has the rows of ``given_y`` that a model keeps.
    """
    series = as_floats(values, name)
    reading = origin_of(values, series).reading
    axis = TimeAxis(series.index, name)
    # Numbers place a row before y's first only if they are those of a file.
    tells_the_time = axis.dated or (axis.is_ordered and reading is not None)
    if not (tells_the_time and is_labelled(given_y)):
        matched = matched_columns({name: values}, given_y, "data")
        return History(matched[name].astype(float), reading)

    axis.refuse_repeats()
    return History(on_periods_of(y, series.iloc[axis.order()], name), reading)


def on_periods_of(y: pd.Series, series: pd.Series, name: str) -> pd.Series:
    """Return a series with the rows to lag by: those that have a value, and the periods of ``y``.

    So an empty row that y skips, such as a holiday's, is no period. And no lag reaches across a
    period of y that the series lacks.
    """
    rows = match_rows(y.index, series.index, name)
    is_period = series.notna().to_numpy() | np.isin(np.arange(len(series)), rows)
    is_lacking = (rows < 0) & np.maximum.accumulate(rows >= 0)
    if not is_lacking.any():
        return series[is_period]
    return align_periods(series[is_period], y[is_lacking], name)[0]


def histories_behind(
    table: pd.DataFrame, y: pd.Series, candidates: Histories | None
) -> Histories | None:
    """Return the histories that give a table's values on the rows of ``y``, if these do.

    They do not if it was standardised after it was made, for one.
    """
    if not are_lags(table.columns):
        return None
    with suppress(DDMSError, KeyError):
        histories = {name: (candidates or {})[name] for name in history_names(table.columns)}
        made = lags_on_rows(table.columns, y, histories, "the table").to_numpy()
        is_made = ~np.isnan(made)
        if is_made[-1].all() and np.allclose(made[is_made], table.to_numpy()[is_made]):
            return histories
    return None


def first_complete_row(y: pd.Series, tables: Mapping[str, pd.DataFrame]) -> int:
    """Return the first row in which neither y nor any table lacks a value."""
    is_missing = np.column_stack([y.isna(), *(table.isna() for table in tables.values())])
    return int((~is_missing.any(axis=1)).argmax())


def tell_of_late_start(
    y: pd.Series, tables: Mapping[str, pd.DataFrame], histories: Mapping[str, Histories | None]
) -> None:
    """Give notice of the first periods that lags use up, or warn of a column that starts late."""
    start = first_complete_row(y, tables)
    if start == 0:
        return

    first_label = describe_label(y.index[start])
    late: dict[str, str] = {}
    for name, table in tables.items():
        for title in table.columns[table.iloc[:start].isna().any()]:
            # A lag's first values are expected to be missing, if its series begins in time.
            source = series_name(title) if are_lags([title]) else ""
            history = (histories[name] or {}).get(source)
            is_in_time = history is not None and pd.notna(_on_rows(history.values, y, name)[0])
            if source != "y" and not is_in_time:
                late.setdefault(name, title)

    for name, title in late.items():
        warn(
            f"{name}'s column {title!r} starts later than y, so the first {start:,} period(s) of y "
            f"are left out. The sample starts at {first_label}.",
            DataWarning,
        )
    if not late:
        notice(
            f"The model's lags use the first {start:,} period(s), so the sample starts at "
            f"{first_label}."
        )
