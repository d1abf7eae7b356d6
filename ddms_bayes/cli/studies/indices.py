"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import indices  # noqa: F401  # FORWARD
