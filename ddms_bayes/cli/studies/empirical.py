"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import empirical  # noqa: F401  # FORWARD
