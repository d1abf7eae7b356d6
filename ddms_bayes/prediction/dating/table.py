"""The table of peaks and troughs. It is built with row numbers, and gets its dates last."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ddms_bayes.data.marks import Marks
from ddms_bayes.prediction.dating.reference import match_spans, reference_spans
from ddms_bayes.prediction.dating.rule import Episode
from ddms_bayes.prediction.dating.uncertainty import DateDistributions

_DATED_COLUMNS = ("peak", "trough", "reference_peak", "reference_trough")
_DATED_ENDINGS = ("_earliest", "_latest", "_called")


def turns(spans: Sequence[range], n: int) -> pd.DataFrame:
    """Return the rows of the peak and the trough of each span, if they are in a sample of n."""
    first, last = _first_and_last(spans)
    return pd.DataFrame({"peak": _peaks(first), "trough": _troughs(last, n)})


def intervals(
    spans: Sequence[range], distributions: DateDistributions, tails: np.ndarray
) -> pd.DataFrame:
    """Return the rows between which each peak and each trough lies.

    The rule passes over a short break in a recession, and the distributions do not. So an interval
    is stretched, if need be, to hold the rule's date.
    """
    n = distributions.first.shape[1]
    first, last = _first_and_last(spans)
    lower, upper = tails
    columns = {
        "peak_earliest": _peaks(np.minimum(_quantile(distributions.first, lower), first)),
        "peak_latest": _peaks(np.maximum(_quantile(distributions.first, upper), first)),
        "trough_earliest": _troughs(np.minimum(_quantile(distributions.last, lower), last), n),
        "trough_latest": _troughs(np.maximum(_quantile(distributions.last, upper), last), n),
    }
    return pd.DataFrame(columns)


def calls(rows: Sequence[tuple[int | None, int | None]]) -> pd.DataFrame:
    """Return the rows in which each peak and each trough was called."""
    return pd.DataFrame(rows, columns=["peak_called", "trough_called"], dtype="Int64")


def beside_reference(
    table: pd.DataFrame, episodes: Sequence[Episode], index: pd.Index, reference: Marks
) -> pd.DataFrame:
    """Add the reference's dates, and how many periods after them the model's come."""
    n = len(index)
    spans = reference_spans(index, reference)
    matches = match_spans([episode.rows(n) for episode in episodes], spans)
    pairs = pd.DataFrame(matches, columns=["found", "reference"], dtype="Int64")

    found = _take(table, pairs["found"])
    known = _take(turns(spans, n), pairs["reference"])
    # Where one recession overlaps two, its peak belongs to the first and its trough to the last.
    is_first = ~(pairs["found"].duplicated() | pairs["reference"].duplicated())
    is_last = ~(pairs["found"].duplicated("last") | pairs["reference"].duplicated("last"))
    return found.assign(
        reference_peak=known["peak"],
        reference_trough=known["trough"],
        peak_lag=(found["peak"] - known["peak"]).where(is_first),
        trough_lag=(found["trough"] - known["trough"]).where(is_last),
        call_lag=(found["peak_called"] - known["peak"]).where(is_first),
        outcome=pd.array([match.outcome for match in matches], dtype="str"),
    )


def with_dates(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Put the series' labels in the place of row numbers."""
    labels = pd.Series(index.to_flat_index())
    if labels.dtype.kind in "iu":
        # Plain integers would turn into floats beside a missing date.
        labels = labels.astype("Int64")

    dated = table.copy()
    for column in table:
        if column in _DATED_COLUMNS or column.endswith(_DATED_ENDINGS):
            dated[column] = _take(labels, table[column]).array
    return dated


def _take[T: (pd.Series, pd.DataFrame)](values: T, rows: pd.Series) -> T:
    """Return these rows, numbered anew. A missing row number gives missing values."""
    return values.reindex(rows.fillna(-1).to_numpy(int)).reset_index(drop=True)


def _first_and_last(spans: Sequence[range]) -> tuple[np.ndarray, np.ndarray]:
    first = np.array([span[0] for span in spans], int)
    last = np.array([span[-1] for span in spans], int)
    return first, last


def _quantile(distributions: np.ndarray, probability: float) -> np.ndarray:
    return np.argmax(distributions.cumsum(axis=1) >= probability, axis=1)


def _peaks(first_rows: np.ndarray) -> pd.Series:
    """Return the row before each recession's first. It is missing if that is before the sample."""
    return pd.Series(first_rows - 1, dtype="Int64").where(first_rows > 0)


def _troughs(last_rows: np.ndarray, n: int) -> pd.Series:
    """Return each recession's last row. It is missing if the recession may be going on."""
    return pd.Series(last_rows, dtype="Int64").where(last_rows < n - 1)
