"""FORWARD."""

from ddms_bayes.regimes.dating.summary import summarise_turning_points  # noqa: F401
