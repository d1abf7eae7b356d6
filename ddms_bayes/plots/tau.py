"""FORWARD"""  # noqa: D400

from ddms_bayes.plots.parameters import (
    plot_tau_posterior,  # noqa: F401  # FORWARD
    plot_tau_profile,  # noqa: F401  # FORWARD
)
