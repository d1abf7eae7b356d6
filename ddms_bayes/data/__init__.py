"""File readers, the checks on a series, and its time axis."""
