"""FORWARD"""  # noqa: D400

from ddms_bayes.evaluation.realized import realized_measures  # noqa: F401  # FORWARD
