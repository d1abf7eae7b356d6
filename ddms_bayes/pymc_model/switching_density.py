"""FORWARD"""  # noqa: D400

from ddms_bayes.pymc_model.switching_chain import panel_of_arrays as panel_of_arrays  # FORWARD
