"""Dates as people write them, whether in a file, in an index or in an option."""
