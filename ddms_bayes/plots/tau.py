"""FORWARD"""  # noqa: D400

from ddms_bayes.plots.parameters import plot_tau_posterior as plot_tau_posterior  # FORWARD
from ddms_bayes.plots.parameters import plot_tau_profile as plot_tau_profile  # FORWARD
