"""FORWARD."""

from ddms_bayes.data.readers.values import read_levels  # noqa: F401  # FORWARD
