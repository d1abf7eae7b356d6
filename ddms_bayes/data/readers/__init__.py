"""Readers for files of prices, returns, intraday bars and realized measures.

This is the way of ``series.read_returns`` from a path to a Series. Steps 1 to 5 are the same for
every reader, and ``opening.open_records`` runs them.

1. ``formats.source.load`` fetches the bytes, and decompresses them.
2. ``formats.text.read_text``, or its like for Excel, Parquet or Stata, makes a ``Grid``: every
   cell of the file, as text.
3. ``layout.table.find_table`` makes a ``Table``: the rows of data and their named columns, without
   titles and footers.
4. ``layout.tickers`` keeps one instrument, if the file has several.
5. ``layout.timeline.find_timeline`` reads when each row is. The table and its ``Timeline``
   together are the ``Records``, with which a reader works.
6. ``content.series_column.choose_column`` picks a column, mostly by the role that its name gives
   it (``cells.names``), and ``Records.numbers`` converts its text (``cells.numbers``).
7. ``content.kind.guess_kind`` tells prices from returns, and ``content.units.guess_units``
   percent from fractions.
8. ``Records.in_order`` sorts the values and indexes them by date. ``series`` makes percent log
   returns of them, and ``Records.announce`` says what was read.

Until the last step, every row is indexed by its line in the file, so that any message can name it.
Each guess has an option that overrides it (``options``). A guess that the user should know of is
appended to a list of ``notes``, which ends up in the announcement.
"""

from ddms_bayes.data.readers.intraday import read_intraday
from ddms_bayes.data.readers.measures import read_measures
from ddms_bayes.data.readers.series import read_prices, read_returns

__all__ = ["read_intraday", "read_measures", "read_prices", "read_returns"]
