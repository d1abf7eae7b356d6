"""The record of how a posterior was sampled."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ddms_bayes.filtering.op import Backend

Over = Literal["all", "transitions"]


@dataclass(frozen=True)
class Run:
    """How a posterior was sampled, in plain values.

    ``priors`` has the prior of each estimated quantity, and ``replaced`` names those that the
    user gave. ``cautions`` are problems that cannot be seen in the draws alone. Files of format 1
    have no ``evidence``.
    """

    draws: int
    tune: int
    chains: int
    seed: int
    sampler: str
    target_accept: float
    over: Over
    backend: Backend
    periods: int
    priors: dict[str, dict[str, Any]]
    replaced: list[str]
    cautions: list[str]
    fixed: dict[str, float] = field(default_factory=dict)
    evidence: dict[str, float] = field(default_factory=dict)
