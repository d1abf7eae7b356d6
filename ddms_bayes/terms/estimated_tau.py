"""FORWARD"""  # noqa: D400

from ddms_bayes.terms.age import (
    SHORTEST_CHAIN,  # noqa: F401  # FORWARD
    split_tau_range,  # noqa: F401  # FORWARD
)
