"""FORWARD"""  # noqa: D400

from ddms_bayes.support.export import to_csv  # noqa: F401  # FORWARD
