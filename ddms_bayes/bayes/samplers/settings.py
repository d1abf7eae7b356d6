"""The settings of the samplers."""

from importlib.util import find_spec
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np

from ddms_bayes.errors import SpecError
from ddms_bayes.support.options import (
    Seed,
    check_choice,
    check_fraction,
    check_integer,
    random_generator,
)

Sampler = Literal["auto", "nutpie", "pymc"]
PyMCSeed = Seed | list[int]

# PyMC's defaults.
DEFAULT_DRAWS = 1000
DEFAULT_TUNE = 1000
DEFAULT_CHAINS = 4
DEFAULT_TARGET_ACCEPT = 0.8
# The diagnostics split each chain, so they need a few draws in every part.
MIN_DRAWS = 10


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
        check_choice("sampler", sampler, ("auto", "nutpie", "pymc"))
        has_nutpie = find_spec("nutpie") is not None
        if sampler == "nutpie" and not has_nutpie:
            raise SpecError(
                "sampler='nutpie' needs the nuts extra: pip install 'ddms-bayes[nuts]'. "
                "sampler='pymc' works without it."
            )
        if sampler == "auto":
            sampler = "nutpie" if has_nutpie else "pymc"

        # A whole number is recorded, so that a run from any kind of seed can be repeated.
        rng = random_generator(seed)
        whole_seed = seed if isinstance(seed, Integral) else rng.integers(2**62)

        if target_accept is None:
            target_accept = DEFAULT_TARGET_ACCEPT
        return cls(
            draws=check_integer("draws", draws, MIN_DRAWS),
            tune=check_integer("tune", tune, 10),
            chains=check_integer("chains", chains, 1),
            seed=int(whole_seed),
            sampler=sampler,
            target_accept=check_fraction("target_accept", target_accept),
        )


def with_pymc_names(
    seed: Seed, progress: bool, random_seed: PyMCSeed, progressbar: bool | None
) -> tuple[Seed, bool]:
    """Return ``seed`` and ``progress``, or what was given in their place under PyMC's names."""
    if progressbar is not None:
        progress = bool(progressbar)
    if random_seed is None:
        return seed, progress
    if seed != 0:
        raise SpecError("seed and random_seed are two names of one option. Give only one.")
    if isinstance(random_seed, list | tuple | np.ndarray):
        # PyMC takes one for each chain. Here the chains share their search, so all make one seed.
        numbers = [check_integer("Each of random_seed", number, 0) for number in random_seed]
        return np.random.SeedSequence(numbers), progress
    return random_seed, progress
