"""Peaks and troughs: the rule that calls them, how sure each date is, and reference dates."""
