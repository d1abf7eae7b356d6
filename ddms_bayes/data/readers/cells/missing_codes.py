"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.numbers import without_codes as without_codes  # FORWARD
