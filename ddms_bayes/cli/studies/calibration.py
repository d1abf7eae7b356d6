"""FORWARD"""  # noqa: D400

from ddms_bayes.cli.study import calibration  # noqa: F401  # FORWARD
