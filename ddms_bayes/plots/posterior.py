"""FORWARD"""  # noqa: D400

from ddms_bayes.plots.evaluation import plot_comparison  # noqa: F401  # FORWARD
from ddms_bayes.plots.parameters import (
    plot_lambda,  # noqa: F401  # FORWARD
    plot_modes,  # noqa: F401  # FORWARD
)
