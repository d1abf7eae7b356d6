"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.meaning import SeriesKind as SeriesKind  # FORWARD
from ddms_bayes.data.readers.meaning import guess_kind as guess_kind  # FORWARD
