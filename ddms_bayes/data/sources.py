"""The series that lagged covariates are made from, which a result keeps so as to make more rows.

A table's titles, such as "vix:1", say how it was made (``lags.py``). Its sources are the series
that they name, not lagged, and with all their past. "y" is always the model's own series.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.data.lags import lagged_table, source_names
from ddms_bayes.data.matching import match_rows
from ddms_bayes.data.origin import reading_of, with_reading, with_sources, without_notes
from ddms_bayes.data.updating import SAME_WITHIN_SDS, align_periods
from ddms_bayes.errors import DataWarning, DDMSError, warn
from ddms_bayes.support.formatting import describe_label


def make_table(
    titles: pd.Index, y: pd.Series, sources: Mapping[str, pd.Series], ahead: int = 0
) -> pd.DataFrame:
    """Return the columns with these titles, on the rows of their sources and ``ahead`` more."""
    series_by_name = {**sources, "y": y}
    return lagged_table(titles, series_by_name.__getitem__, ahead)


def remember_sources(
    table: pd.DataFrame, y: pd.Series, sources: Mapping[str, pd.Series] | None
) -> pd.DataFrame:
    """Return a table on the rows of ``y`` that knows its sources, if they do give its values.

    They do not if it was standardised after it was made, for one.
    """
    sources = sources or {}
    names = source_names(table.columns)
    if names is not None and set(names) <= set(sources):
        needed = {name: sources[name] for name in names}
        with suppress(DDMSError):
            made = make_table(table.columns, y, needed)
            values = match_covariates(made, y.index, complete=False).to_numpy()
            is_made = ~np.isnan(values)
            if is_made[-1].all() and np.allclose(values[is_made], table.to_numpy()[is_made]):
                return with_sources(table, needed)
    return without_notes(table)


def extend_source(
    name: str, old: pd.Series, new: pd.Series, y: pd.Series, revise: bool
) -> pd.Series:
    """Return a source with later values taken in. ``y`` has been extended already."""
    reading = reading_of(old) or reading_of(new)
    if new.hasnans:
        # An empty row that y skips, such as a holiday's, is no period to lag by.
        rows = match_rows(y.index, new.index, name)
        new = new[new.notna().to_numpy() | np.isin(np.arange(len(new)), rows)]

    # A period of y that the source lacks must stay empty, or lags would reach across it.
    n_covered = np.flatnonzero(match_rows(y.index, old.index, name) >= 0).max(initial=-1) + 1
    old, _ = align_periods(old, y.iloc[n_covered:], name)
    old, new = align_periods(old, new, name)

    if revise:
        old = old.mask(_changed_values(old, new))
    else:
        warn_of_changed_past(f"the covariate {name!r}", old, new)
    return with_reading(old.where(old.notna(), new.to_numpy()), reading)


def _changed_values(old: pd.Series, new: pd.Series) -> np.ndarray:
    """Mark the rows in which two series with the same rows both have values, and these differ."""
    tolerance = SAME_WITHIN_SDS * old.std()
    return np.abs(new.to_numpy() - old.to_numpy()) > tolerance


def warn_of_changed_past(what: str, old: pd.Series, new: pd.Series) -> None:
    """Warn if a covariate's past is not what the model has. Both series have the same rows."""
    is_changed = _changed_values(old, new)
    if not is_changed.any():
        return
    row = int(is_changed.argmax())
    warn(
        f"The past of {what} has changed: on {describe_label(old.index[row])} it is "
        f"{new.iloc[row]:g}, and was {old.iloc[row]:g} ({is_changed.sum():,} value(s) differ). The "
        "old values are kept. If it has been rescaled, give it in the scale that was fitted. If "
        "these are revisions, take them with revise=True (--revise).",
        DataWarning,
    )
