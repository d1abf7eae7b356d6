"""FORWARD"""  # noqa: D400

from ddms_bayes.plots.canvas import plot_overview  # noqa: F401  # FORWARD
