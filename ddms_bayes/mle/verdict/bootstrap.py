"""FORWARD"""  # noqa: D400

from ddms_bayes.mle.verdict.full import bootstrap_verdict  # noqa: F401  # FORWARD
