"""FORWARD"""  # noqa: D400

from ddms_bayes.terms.scales import SD_FLOOR_SHARE  # noqa: F401  # FORWARD
