"""Readers for files of prices, returns, bars and realized measures.

``records.open_records`` takes every reader from a path to the rows of one instrument:

1. ``source`` fetches the bytes, and decompresses them.
2. ``text`` or ``binary`` makes a ``Grid``: every cell of the file, as text.
3. ``table`` makes a ``Table``: the rows of data, and the ``columns`` that the header names.
4. ``tickers`` keeps one instrument, if the file has several; ``panel`` keeps them all.
5. ``timeline`` reads when each row is. A table with its ``Timeline`` is the ``Records``.

A reader, such as ``series.read_returns``, then picks a column and tells its ``meaning``, converts
its text to ``numbers``, sorts them by date, and says what was read.

Until they are sorted, rows are indexed by their line in the file, so that any message can name it.
Each guess has one of the ``options`` to override it. A guess that the user should know of is
appended to a list of ``notes``, which ends up in the announcement.
"""

from ddms_bayes.data.readers.bars import read_intraday
from ddms_bayes.data.readers.measures import read_measures
from ddms_bayes.data.readers.series import read_prices, read_returns

__all__ = ["read_intraday", "read_measures", "read_prices", "read_returns"]
