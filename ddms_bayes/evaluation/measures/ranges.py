"""FORWARD"""  # noqa: D400

from ddms_bayes.data.ranges import range_variance  # noqa: F401  # FORWARD
