"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.source import Source as Source  # FORWARD
from ddms_bayes.data.readers.source import load as load  # FORWARD
from ddms_bayes.data.readers.source import source_name as source_name  # FORWARD
