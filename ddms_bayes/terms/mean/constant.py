"""One mean for all regimes."""

from ddms_bayes.terms.mean import switching


class Mean(switching.Mean):
    """μ."""

    switching = False
