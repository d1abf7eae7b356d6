"""Which of a model's recessions is which of a chronology's, such as the NBER's."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.marks import Marks, marked_rows
from ddms_bayes.errors import SpecError
from ddms_bayes.support.formatting import describe_label


class Match(NamedTuple):
    """The position of a model's recession, and of a reference one that it overlaps, or None."""

    found: int | None
    reference: int | None

    @property
    def outcome(self) -> str:
        """What to call this in a table."""
        if self.found is None:
            return "missed"
        return "false alarm" if self.reference is None else "matched"


def reference_spans(index: pd.Index, reference: Marks) -> list[range]:
    """Return the rows of each reference recession that falls in the sample, oldest first."""
    marks = marked_rows(TimeAxis(index), reference, name="reference", pairs_are_turns=True)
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
    return in_order


def reference_indicator(index: pd.Index, reference: Marks) -> pd.Series:
    """Return 1 for each period in a reference recession, and 0 for the others."""
    indicator = np.zeros(len(index))
    for span in reference_spans(index, reference):
        indicator[span] = 1
    return pd.Series(indicator, index)


def match_spans(found: Sequence[range], reference: Sequence[range]) -> list[Match]:
    """Pair the recessions that overlap, and list those that overlap none, in the order of time."""
    pairs = [
        Match(i, j)
        for i, one in enumerate(found)
        for j, other in enumerate(reference)
        if one.start < other.stop and other.start < one.stop
    ]
    matched_found = {pair.found for pair in pairs}
    matched_reference = {pair.reference for pair in pairs}
    false_alarms = [Match(i, None) for i in range(len(found)) if i not in matched_found]
    misses = [Match(None, j) for j in range(len(reference)) if j not in matched_reference]

    def start(match: Match) -> int:
        own_start = 0 if match.found is None else found[match.found].start
        reference_start = 0 if match.reference is None else reference[match.reference].start
        return max(own_start, reference_start)

    return sorted([*pairs, *false_alarms, *misses], key=start)
