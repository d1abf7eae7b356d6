"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.bars import bars_by_line as bars_by_line  # FORWARD
from ddms_bayes.data.readers.bars import read_ohlc as read_ohlc  # FORWARD
