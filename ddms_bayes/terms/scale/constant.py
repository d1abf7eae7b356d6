"""One standard deviation for all regimes."""

from ddms_bayes.terms.scale import switching


class Scale(switching.Scale):
    """σ."""

    switching = False
