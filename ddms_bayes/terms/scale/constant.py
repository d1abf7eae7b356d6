"""One standard deviation for all regimes."""

from ddms_bayes.terms.scale.switching import SwitchingScale


class ConstantScale(SwitchingScale):
    """A standard deviation σ that all regimes share."""

    differs_by_regime = False
