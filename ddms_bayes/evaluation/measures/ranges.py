"""The range variance is in ``data/ranges.py``."""

from ddms_bayes.data.ranges import range_variance as range_variance
