"""FORWARD."""

from ddms_bayes.data.readers.measures import measure_name  # noqa: F401  # FORWARD
from ddms_bayes.data.readers.values import read_column  # noqa: F401  # FORWARD
