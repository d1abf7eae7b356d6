"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.numbers import is_missing as is_missing  # FORWARD
