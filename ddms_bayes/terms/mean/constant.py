"""One mean for all regimes."""

from ddms_bayes.terms.mean.switching import SwitchingMean


class ConstantMean(SwitchingMean):
    """A mean μ that all regimes share."""

    differs_by_regime = False
