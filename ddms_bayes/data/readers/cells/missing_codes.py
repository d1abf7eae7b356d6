"""Numbers that data vendors write for a missing value."""

import pandas as pd

SENTINELS = (-99.99, -99.0, -999.0, -999.99, -9999.0, -99999.0)
_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0)


def without_codes(values: pd.Series) -> pd.Series:
    """Put NaN for each code that the other values could not plausibly reach."""
    # In a series that really is this wild, they are values.
    if (rest := values[~values.isin(SENTINELS)]).abs().max() < 90 or rest.min() > 0:
        values = values.mask(values.isin(SENTINELS))
    # These could be returns in percent, but not among fractions.
    if values[~values.isin(_CODES)].abs().max() < 10:
        values = values.mask(values.isin(_CODES))
    return values
