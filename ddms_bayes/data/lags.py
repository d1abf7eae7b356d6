"""Covariates that are described in a few characters, as model files and the command have them.

``vix:1`` is the period before, ``vix:1-5`` the mean over five lags, and ``rv:har`` stands for the
three HAR terms ``rv:har1``, ``rv:har5`` and ``rv:har22``.
"""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.har import HAR_SPANS, har_terms
from ddms_bayes.data.origin import with_sources
from ddms_bayes.errors import SpecError

_DESCRIPTION = re.compile(
    r"(?P<name>.+):"
    r"(?:(?P<first_lag>\d{1,4})(?:-(?P<last_lag>\d{1,4}))?|har(?P<har_days>1|5|22)?)"
)


def expand(descriptions: Iterable[str]) -> tuple[str, ...]:
    """Check descriptions, and return the label of each column that they give."""
    labels = []
    for description in descriptions:
        _parse(description)
        if description.endswith(":har"):
            labels += [f"{description}{days}" for days in HAR_SPANS.values()]
        else:
            labels.append(description)
    return tuple(labels)


def source_names(titles: Iterable[str]) -> list[str] | None:
    """Return the series other than y that these columns are lags of; None if any is no lag."""
    names: list[str] = []
    for title in titles:
        parts = _DESCRIPTION.fullmatch(title)
        if parts is None:
            return None
        if parts["name"] not in (*names, "y"):
            names.append(parts["name"])
    return names


def lagged_table(
    descriptions: Iterable[str], column: Callable[[str], pd.Series], ahead: int = 0
) -> pd.DataFrame:
    """Return the described columns. ``column`` gives a series by its name, oldest first.

    The table runs ``ahead`` rows past each series' end, where a lag may already be known. It
    remembers the series, so that a result can make later rows.
    """
    columns = {}
    sources = {}
    for label in expand(descriptions):
        parts = _parse(label)
        series = column(parts["name"])
        if parts["name"] != "y":
            sources[parts["name"]] = series
        if ahead:
            labels_ahead = following_labels(series.index, ahead)
            series = series.reindex(series.index.append(labels_ahead))

        if parts["har_days"]:
            columns[label] = _har_term(series, int(parts["har_days"]))
        elif parts["last_lag"]:
            first_lag = int(parts["first_lag"])
            n_lags = int(parts["last_lag"]) - first_lag + 1
            columns[label] = series.rolling(n_lags).mean().shift(first_lag)
        else:
            columns[label] = series.shift(int(parts["first_lag"]))
    return with_sources(pd.concat(columns, axis=1, sort=True), sources)


def _parse(description: object) -> re.Match[str]:
    parts = _DESCRIPTION.fullmatch(description) if isinstance(description, str) else None
    if parts is None or (parts["last_lag"] and int(parts["first_lag"]) > int(parts["last_lag"])):
        raise SpecError(
            f"{description!r} is not a column with a lag. Write NAME:1 for the period before, "
            "NAME:0 for the same period, NAME:1-5 for a mean over lags, or NAME:har for HAR terms."
        )
    return parts


def _har_term(rv: pd.Series, days: int) -> pd.Series:
    position = list(HAR_SPANS.values()).index(days)
    term = har_terms(rv).iloc[:, position]
    # The term is known up to the day after the last measure. Later days would only repeat it.
    is_known = rv.bfill().shift(fill_value=0).notna()
    return term.where(is_known)
