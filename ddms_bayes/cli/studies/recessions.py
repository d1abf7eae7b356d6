"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import recessions  # noqa: F401  # FORWARD
