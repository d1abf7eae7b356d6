"""FORWARD"""  # noqa: D400

from ddms_bayes.plots.evaluation import plot_comparison  # noqa: F401  # FORWARD
from ddms_bayes.plots.parameters import plot_lambda as plot_lambda  # FORWARD
from ddms_bayes.plots.parameters import plot_modes as plot_modes  # FORWARD
