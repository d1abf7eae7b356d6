"""FORWARD"""  # noqa: D400

from ddms_bayes.support.formatting import for_console  # noqa: F401  # FORWARD
