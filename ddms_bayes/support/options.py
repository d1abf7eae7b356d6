"""Checks on the options that functions take."""

from collections.abc import Collection, Iterable
from copy import copy
from difflib import get_close_matches
from math import isfinite
from numbers import Integral, Real

import numpy as np

from ddms_bayes.errors import DDMSWarning, SpecError, warn

Seed = int | np.random.Generator | np.random.SeedSequence | None


def random_generator(seed: Seed) -> np.random.Generator:
    """Return the generator for a seed; None gives a fresh one."""
    if isinstance(seed, np.random.SeedSequence):
        # Spawning changes a sequence, and the caller's must give the same draws next time.
        seed = copy(seed)
    elif not isinstance(seed, np.random.Generator | None):
        seed = check_integer("seed", seed, 0)
    return np.random.default_rng(seed)


def check_integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return ``value`` as an int, if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SpecError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise SpecError(f"{name} must be at most {maximum:,}; got {int(value):,}.")
    return int(value)


def check_fraction(name: str, value: object) -> float:
    """Return ``value`` as a float, if it lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise SpecError(f"{name} must be a number between 0 and 1; got {value!r}.")
    return float(value)


def check_tail_levels(levels: object) -> list[float]:
    """Return one or several tail probabilities, warning of any that looks like a confidence."""
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        levels = [levels]
    checked = [check_fraction("Each of levels", level) for level in levels]

    highest = max(checked, default=0.0)
    if highest > 0.5:
        warn(
            f"levels are tail probabilities, so {highest:g} asks for a quantile among the gains. "
            f"The {100 * highest:g}% VaR is levels={1 - highest:.6g}.",
            DDMSWarning,
        )
    return checked


def check_numbers(name: str, values: object, count: int) -> tuple[float, ...]:
    """Return ``values`` as floats, if they are ``count`` finite numbers."""
    items = list(values) if isinstance(values, list | tuple | np.ndarray) else []
    if len(items) != count or not all(_is_finite_number(item) for item in items):
        raise SpecError(f"{name} must be {count} finite numbers; got {values!r}.")
    return tuple(float(item) for item in items)


def _is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise SpecError(f"{name} must be one of {listed}; got {value!r}.")


def check_keys(where: str, given: Collection[object], known: Collection[str]) -> None:
    """Refuse a key that is not among ``known``, suggesting the nearest."""
    for key in given:
        if key not in known:
            nearest = get_close_matches(str(key), list(known), n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise SpecError(
                f"Unknown key {key!r} in {where}.{hint} The keys are {', '.join(known)}."
            )


def central_tails(level: float) -> np.ndarray:
    """Return the two quantiles between which a central interval of this probability lies."""
    half = check_fraction("level", level) / 2
    return np.array([0.5 - half, 0.5 + half])
