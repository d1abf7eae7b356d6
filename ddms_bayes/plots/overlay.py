"""FORWARD"""  # noqa: D400

from ddms_bayes.plots.regimes import Overlay  # noqa: F401  # FORWARD
