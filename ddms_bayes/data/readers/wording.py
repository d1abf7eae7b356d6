"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.options import spell_option as spell_option  # FORWARD
