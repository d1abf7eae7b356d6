"""File readers, the checks on a series and its covariates, and the time axis."""
