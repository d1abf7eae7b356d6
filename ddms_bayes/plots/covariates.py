"""FORWARD"""  # noqa: D400

from ddms_bayes.plots.durations import plot_stay_against  # noqa: F401  # FORWARD
