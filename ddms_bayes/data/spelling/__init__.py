"""Dates as people write them, whether in a file, in an index or in an option.

``stamps.read_stamps`` is the way in. It leaves dates that are written as one number to
``numbered``, and the day in any other stamp to ``days``. ``patterns`` matches text for all three,
and for the file readers.
"""
