"""Covariates that are described in a few characters, as model files and the command have them."""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.har import SPANS, har_terms
from ddms_bayes.errors import SpecError

_DESCRIPTION = re.compile(r"(.+):(?:(\d{1,4})(?:-(\d{1,4}))?|har(1|5|22)?)")


def expand(descriptions: Iterable[str]) -> tuple[str, ...]:
    """Check descriptions, and return the label of each column that they give."""
    labels: list[str] = []
    for text in descriptions:
        parts = _DESCRIPTION.fullmatch(text) if isinstance(text, str) else None
        if not parts or int(parts[2] or 0) > int(parts[3] or parts[2] or 0):
            raise SpecError(
                f"{text!r} is not a column with a lag. Write NAME:1 for the period before, NAME:0 "
                "for the same period, NAME:1-5 for a mean over lags, or NAME:har for HAR terms."
            )
        labels += [f"{text}{span}" for span in SPANS.values()] if text.endswith(":har") else [text]
    return tuple(labels)


def lagged_table(
    descriptions: Iterable[str], column: Callable[[str], pd.Series], ahead: int = 0
) -> pd.DataFrame:
    """Return the described columns. ``column`` gives a series by its name, oldest first.

    The table runs ``ahead`` rows past each series' end, where a lag may already be known.
    """
    columns = {}
    for label in expand(descriptions):
        name, first, last, span = _DESCRIPTION.findall(label)[0]
        series = column(name)
        if ahead:
            series = series.reindex(series.index.append(following_labels(series.index, ahead)))
        if span:
            terms = har_terms(series).iloc[:, list(SPANS.values()).index(int(span))]
            # Only the day after the last measure is known; later ones would repeat it.
            columns[label] = terms.where(series.bfill().shift(fill_value=0).notna())
        else:
            means = series.rolling(int(last or first) - int(first) + 1).mean() if last else series
            columns[label] = means.shift(int(first))
    return pd.concat(columns, axis=1, sort=True)
