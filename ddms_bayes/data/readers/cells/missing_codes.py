"""Numbers that data vendors write for a missing value."""

import numpy as np
import pandas as pd

# Research data sets put these for a missing return.
SENTINELS = (-99.99, -99.0, -999.0, -999.99, -9999.0, -99999.0)
# CRSP's codes for why a return is missing.
_REASON_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0)

# A series that reaches this size is wild enough for -99 to be one of its values.
_WILD_SIZE = 90
# No return in fractions reaches this size. Among returns in percent, -44 could be a value.
_LARGEST_FRACTION = 10


def without_codes(values: pd.Series, past: pd.Series | None = None) -> pd.Series:
    """Put NaN for each code that lies implausibly far from the other values.

    A few values cannot tell by themselves, so the series' ``past`` counts among the others.
    """
    if past is not None:
        both = pd.Series(np.concatenate([past.to_numpy(), values.to_numpy()]))
        return without_codes(both).iloc[len(past) :].set_axis(values.index)

    is_sentinel = values.isin(SENTINELS)
    others = values[~is_sentinel]
    if others.abs().max() < _WILD_SIZE or others.min() > 0:
        values = values.mask(is_sentinel)

    is_code = values.isin(_REASON_CODES)
    if values[~is_code].abs().max() < _LARGEST_FRACTION:
        values = values.mask(is_code)
    return values
