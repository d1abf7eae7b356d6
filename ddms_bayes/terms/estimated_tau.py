"""FORWARD"""  # noqa: D400

from ddms_bayes.terms.age import SHORTEST_CHAIN as SHORTEST_CHAIN  # FORWARD
from ddms_bayes.terms.age import split_tau_range as split_tau_range  # FORWARD
