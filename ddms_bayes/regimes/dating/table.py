"""The table of peaks and troughs, by itself or beside a chronology such as the NBER's."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.marks import Marks, as_indicator, marked_rows
from ddms_bayes.errors import DataWarning, SpecError, warn
from ddms_bayes.support.formatting import describe_label


def turning_table(
    index: pd.Index,
    spans: Sequence[range],
    calls: Sequence[tuple[int | None, int | None]],
    intervals: tuple[np.ndarray, np.ndarray] | None = None,
    reference: Marks | None = None,
) -> pd.DataFrame:
    """Return `RegimeResult.turning_points`. It is built with row numbers, and gets its dates last.

    Parameters
    ----------
    index : Index
        The series' own.
    spans : sequence of range
        The rows of each recession.
    calls : sequence of pairs
        The rows in which each one's peak and trough were called, or None.
    intervals : pair of ndarray, optional
        From `date_intervals`.
    reference : optional
        The chronology.
    """
    n = len(index)
    table = _turns(spans, n)
    if intervals is not None:
        first, last = intervals
        table["peak_earliest"] = _peaks(first[0])
        table["peak_latest"] = _peaks(first[1])
        table["trough_earliest"] = _troughs(last[0], n)
        table["trough_latest"] = _troughs(last[1], n)
    table = table.join(pd.DataFrame(calls, columns=["peak_called", "trough_called"], dtype="Int64"))
    dated = list(table)
    if reference is not None:
        table = _beside_reference(table, spans, *reference_spans(index, reference))
        dated += ["reference_peak", "reference_trough"]

    labels = pd.Series(index.to_flat_index())
    if labels.dtype.kind in "iu":
        # Plain integers would turn into floats beside a missing date.
        labels = labels.astype("Int64")
    for column in dated:
        table[column] = _take(labels, table[column]).array
    return table


def reference_spans(index: pd.Index, reference: Marks) -> tuple[list[range], np.ndarray]:
    """Return the rows of each reference recession in the sample, oldest first, and those known.

    A row is not known if the reference is an indicator that has no value for it.
    """
    axis = TimeAxis(index)
    is_known = np.ones(len(index), dtype=bool)
    indicator = as_indicator(axis, reference, "reference")
    if indicator is not None:
        reference = _with_holes_bridged(indicator)
        is_known[:] = False
        for rows in marked_rows(axis, reference.notna(), name="reference"):
            is_known[rows.start : rows.stop] = True

    marks = marked_rows(axis, reference, name="reference", pairs_are_turns=True)
    if any(mark.is_single_date for mark in marks):
        raise SpecError("reference needs a trough for each peak: give (peak, trough) pairs.")
    spans = {range(mark.start, mark.stop) for mark in marks if mark.start < mark.stop}
    in_order = sorted(spans, key=lambda span: (span.start, span.stop))
    for earlier, later in pairwise(in_order):
        # Coarse periods can put one recession's end and the next one's beginning in one row.
        if later.start < earlier.stop - 1:
            raise SpecError(
                f"Two recessions of the reference overlap at {describe_label(index[later.start])}. "
                "Only the first may lack its peak, and only the last its trough."
            )
    return in_order, is_known


def _with_holes_bridged(indicator: pd.Series) -> pd.Series:
    """Let a recession go on through periods without a value, and warn of any such holes."""
    before = indicator.ffill()
    after = indicator.bfill()
    is_hole = indicator.isna() & before.notna() & after.notna()
    if is_hole.any():
        warn(
            f"The reference has no value for {describe_label(is_hole.idxmax())} ({is_hole.sum():,} "
            "period(s) lack one). Between two ones that counts as a 1. Elsewhere it is unknown.",
            DataWarning,
        )
    return indicator.mask((before == 1) & (after == 1), 1)


def _beside_reference(
    table: pd.DataFrame, spans: Sequence[range], known_spans: Sequence[range], is_known: np.ndarray
) -> pd.DataFrame:
    """Pair the recessions that overlap, list those that overlap none, and add the lags."""
    known_starts = np.array([span.start for span in known_spans])
    known_stops = np.array([span.stop for span in known_spans])
    # Each has the row at which it starts, the model's recession, the reference's, and the outcome.
    matches: list[tuple[int, int | None, int | None, str]] = []
    for i, span in enumerate(spans):
        overlapping = np.flatnonzero((span.start < known_stops) & (known_starts < span.stop))
        for j in overlapping.tolist():
            matches.append((max(span.start, known_starts[j]), i, j, "matched"))
        if not overlapping.size:
            outcome = "false alarm" if is_known[span].mean() > 0.5 else "no reference"
            matches.append((span.start, i, None, outcome))
    matched = {j for _, _, j, _ in matches}
    matches += [
        (start, None, j, "missed") for j, start in enumerate(known_starts) if j not in matched
    ]
    matches.sort(key=lambda match: match[0])
    pairs = pd.DataFrame(matches, columns=["start", "found", "known", "outcome"])

    found = _take(table, pairs["found"].astype("Int64"))
    turns = _turns(known_spans, len(is_known))
    # A turn is known only if the periods on both sides of it are.
    sides_are_known = np.flatnonzero(is_known[:-1] & is_known[1:])
    known = _take(turns.where(turns.isin(sides_are_known)), pairs["known"].astype("Int64"))
    # Where one recession overlaps two, its peak belongs to the first and its trough to the last.
    is_first = ~(pairs["found"].duplicated() | pairs["known"].duplicated())
    is_last = ~(pairs["found"].duplicated("last") | pairs["known"].duplicated("last"))
    return found.assign(
        reference_peak=known["peak"],
        reference_trough=known["trough"],
        peak_lag=(found["peak"] - known["peak"]).where(is_first),
        trough_lag=(found["trough"] - known["trough"]).where(is_last),
        call_lag=(found["peak_called"] - known["peak"]).where(is_first),
        outcome=pairs["outcome"].astype("str"),
    )


def _turns(spans: Sequence[range], n: int) -> pd.DataFrame:
    first = np.array([span[0] for span in spans], int)
    last = np.array([span[-1] for span in spans], int)
    return pd.DataFrame({"peak": _peaks(first), "trough": _troughs(last, n)})


def _peaks(first_rows: np.ndarray) -> pd.Series:
    """Return the row before each recession's first. It is missing if that is before the sample."""
    return pd.Series(first_rows - 1, dtype="Int64").where(first_rows > 0)


def _troughs(last_rows: np.ndarray, n: int) -> pd.Series:
    """Return each recession's last row. It is missing if the recession may be going on."""
    return pd.Series(last_rows, dtype="Int64").where(last_rows < n - 1)


def _take[T: (pd.Series, pd.DataFrame)](values: T, rows: pd.Series) -> T:
    """Return these rows, numbered anew. A missing row number gives missing values."""
    return values.reindex(rows.fillna(-1).to_numpy(int)).reset_index(drop=True)
