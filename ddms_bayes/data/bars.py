"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.bars import bar_fields as bar_fields  # FORWARD
