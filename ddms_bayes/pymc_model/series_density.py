"""FORWARD"""  # noqa: D400

from ddms_bayes.pymc_model.variable import log_density as graph_of_terms  # noqa: F401  # FORWARD
