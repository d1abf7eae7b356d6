"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.records import open_records as open_records  # FORWARD
from ddms_bayes.data.readers.source import naming_errors as naming_errors  # FORWARD
