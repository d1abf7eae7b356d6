"""FORWARD."""

from ddms_bayes.prediction.result import Result as Reporting  # noqa: F401
