"""Readers for files of prices, returns, intraday bars and realized measures.

A file passes through ``source`` (bytes), ``text`` or ``workbooks`` (a grid of cells), ``layout``
(header and body, with ``shape`` and ``surroundings``) and ``records`` (one series, in time order)
on its way to a reader.
"""

from ddms_bayes.data.readers.intraday import read_intraday
from ddms_bayes.data.readers.measures import read_measures
from ddms_bayes.data.readers.series import read_prices, read_returns

__all__ = ["read_intraday", "read_measures", "read_prices", "read_returns"]
