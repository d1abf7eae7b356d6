"""Checks on the options that functions take."""

from collections.abc import Collection, Iterable
from copy import copy
from difflib import get_close_matches
from math import isfinite
from numbers import Integral, Real
from typing import Any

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


def check_integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """Return ``value`` as an int, if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SpecError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise SpecError(f"{name} must be at most {maximum:,}; got {int(value):,}.")
    return int(value)


def check_fraction(name: str, value: Any) -> float:
    """Return ``value`` as a float, if it lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise SpecError(f"{name} must be a number between 0 and 1; got {value!r}.")
    return float(value)


def check_tail_levels(levels: Any) -> list[float]:
    """Return one or several tail probabilities, warning of any that looks like a confidence."""
    listed = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    checked = [check_fraction("Each of levels", level) for level in listed]
    if (high := max(checked, default=0.0)) > 0.5:
        warn(
            f"levels are tail probabilities, so {high:g} asks for a quantile among the gains. The "
            f"{100 * high:g}% VaR is levels={1 - high:.6g}.",
            DDMSWarning,
        )
    return checked


def check_numbers(name: str, values: Any, count: int) -> tuple[float, ...]:
    """Return ``values`` as floats, if they are ``count`` finite numbers."""
    items = list(values) if isinstance(values, list | tuple | np.ndarray) else []
    usable = all(isinstance(x, Real) and not isinstance(x, bool) and isfinite(x) for x in items)
    if len(items) != count or not usable:
        raise SpecError(f"{name} must be {count} finite numbers; got {values!r}.")
    return tuple(map(float, items))


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise SpecError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_keys(where: str, given: Collection[Any], known: Collection[str]) -> None:
    """Refuse a key that is not among ``known``, suggesting the nearest."""
    for key in given:
        if key not in known:
            near = get_close_matches(str(key), list(known), n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise SpecError(
                f"Unknown key {key!r} in {where}.{hint} The keys are {', '.join(known)}."
            )
