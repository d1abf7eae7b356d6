"""File readers, the checks on a series, and its dates."""
