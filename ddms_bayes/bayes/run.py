"""The settings of the sampler, and the record of a run that a posterior keeps."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from numbers import Integral
from typing import Any, Literal, NamedTuple

from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.op import Backend
from ddms_bayes.support.options import (
    Seed,
    check_choice,
    check_fraction,
    check_integer,
    random_generator,
)

Over = Literal["all", "transitions"]
Sampler = Literal["auto", "nutpie", "pymc"]

# The defaults of `DDMS.sample`, which are the usual ones for NUTS.
DEFAULT_DRAWS = 1000
DEFAULT_TUNE = 1000
DEFAULT_CHAINS = 4
DEFAULT_TARGET_ACCEPT = 0.8
# The diagnostics split each chain, so they need a few draws in every part.
MIN_DRAWS = 10
# A tuning choice: it allows trial runs, and refuses a run with next to no tuning.
MIN_TUNE = 10
# Seeds are drawn below this, so that they fit in a signed 64-bit integer.
SEED_LIMIT = 2**62


class Settings(NamedTuple):
    """All that a run depends on, beside its model.

    `Run` repeats these fields. Users hold both, this one as the tuple `Calibration.settings` and
    that one as a dataclass, so neither can inherit from the other.
    """

    draws: int
    tune: int
    chains: int
    seed: int
    sampler: str
    target_accept: float

    @classmethod
    def checked(
        cls,
        draws: int,
        tune: int,
        chains: int,
        seed: Seed,
        sampler: str,
        target_accept: float | None,
    ) -> "Settings":
        """Check a user's options, and settle those that are left open."""
        sampler = _choose_sampler(sampler)
        integer_seed = _as_integer_seed(seed)
        if target_accept is None:
            target_accept = DEFAULT_TARGET_ACCEPT

        return cls(
            draws=check_integer("draws", draws, MIN_DRAWS),
            tune=check_integer("tune", tune, MIN_TUNE),
            chains=check_integer("chains", chains, 1),
            seed=integer_seed,
            sampler=sampler,
            target_accept=check_fraction("target_accept", target_accept),
        )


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


def _choose_sampler(sampler: str) -> str:
    """Return "nutpie" or "pymc". "auto" is nutpie if that is installed."""
    check_choice("sampler", sampler, ("auto", "nutpie", "pymc"))
    has_nutpie = find_spec("nutpie") is not None
    if sampler == "auto":
        return "nutpie" if has_nutpie else "pymc"
    if sampler == "nutpie" and not has_nutpie:
        raise SpecError(
            "sampler='nutpie' needs the nuts extra: pip install 'ddms-bayes[nuts]'. "
            "sampler='pymc' works without it."
        )
    return sampler


def _as_integer_seed(seed: Seed) -> int:
    """Return a whole number to record, so that a run from any kind of seed can be repeated."""
    rng = random_generator(seed)  # This also checks the seed.
    if isinstance(seed, Integral):
        return int(seed)
    return int(rng.integers(SEED_LIMIT))
