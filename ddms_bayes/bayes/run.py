"""The record of a run of the samplers, which a posterior keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ddms_bayes.filtering.op import Backend

Over = Literal["all", "transitions"]


@dataclass(frozen=True)
class Run:
    """How a posterior was sampled, in plain values that are saved as JSON.

    The first six fields are the `Settings`. The others are described here.

    Attributes
    ----------
    over : {"all", "transitions"}
        Which parameters were sampled.
    backend : {"numba", "scan"}
    periods : int
        The length of the series that the draws are conditioned on.
    priors : dict
        The prior of each estimated quantity.
    replaced : list of str
        The quantities whose priors the user gave.
    cautions : list of str
        Problems that cannot be seen in the draws alone.
    fixed : dict
        The values that the user held, by label.
    evidence : dict
        The log marginal likelihood ("log"), its standard error ("se"), and the effective sample
        size behind it ("worth"). It is empty in files of format 1.
    modes_weighed : bool
        False if there are several modes, and the jumps between them failed to give each its
        probability. The first of the ``cautions`` then says why.
    unmatched : float
        The share of the draws whose regimes could not be matched with the others'.
    remarks : list of str
        For one series of a panel, what its notes say of that panel.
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
    modes_weighed: bool = True
    unmatched: float = 0.0
    remarks: list[str] = field(default_factory=list)


def run_from_saved(saved: Mapping[str, Any]) -> Run:
    """Return the run that was saved as this JSON object, in a file of any format."""
    run = Run(**saved)
    if "modes_weighed" in saved:
        return run
    # Formats 1 to 3 have only the sentence.
    said_so = any("are therefore not their probabilities" in text for text in run.cautions)
    return replace(run, modes_weighed=not said_so)


def run_of_one_mode(run: Run, n_draws: int) -> Run:
    """Return the run of one mode's draws, as one chain.

    The modes' weights and the evidence belong to the whole posterior, so they are left out.
    """
    cautions = run.cautions if run.modes_weighed else run.cautions[1:]
    return replace(run, chains=1, draws=n_draws, cautions=cautions, evidence={}, modes_weighed=True)
