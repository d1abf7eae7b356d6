"""Dates as people write them, whether in a file, in an index or in an option.

``stamps.read_stamps`` is the way in. It leaves the day in a stamp to ``days``. ``patterns`` matches
text for both, and for the file readers.
"""
