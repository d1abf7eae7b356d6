"""The extended states of a model, with the attributes that its terms read."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.filtering.chain import Chain
from ddms_bayes.support.limits import check_states


class Spells(NamedTuple):
    """For each of some states, its regime, and how long that has lasted, from 1 to τ."""

    regime: Any
    duration: Any


class States(NamedTuple):
    """A model's chain. State j has an edge for each regime that can follow, in their order.

    Attributes
    ----------
    chain : Chain
    spells : Spells
        Every regime with every duration, regime by regime.
    spell : (states,) array
        Each state's place among those.
    lagged : list of Spells
        What each state knows of this period, the one before, and so on.
    opening : (states,) array
        Marks one state of each spell, in which the chain may start.
    """

    chain: Chain
    spells: Spells
    spell: Any
    lagged: list[Spells]
    opening: Any


def plain_states(regimes: int, tau: Any) -> States:
    """Return the states that know only their regime and duration. ``tau`` may be a tensor."""
    arrays: Any = np if isinstance(tau, int) else pt
    spell, edge = arrays.arange(regimes * tau), arrays.arange(regimes * tau * regimes)
    spells = Spells(spell // tau, spell % tau + 1)
    source, following = edge // regimes, edge % regimes
    aged = source + (spells.duration[source] < tau)
    target = arrays.where(abs(following - spells.regime[source]) > 0, following * tau, aged)
    return States(Chain(source, target), spells, spell, [spells], spell >= 0)


def states_with_history(regimes: int, tau: int, lags: int, trace: Callable[[int], int]) -> States:
    """Return the states that also know the last ``lags`` periods, as far as they differ.

    ``trace`` takes a spell to the first one that the terms cannot tell from it.
    """
    plain = plain_states(regimes, tau)
    following = plain.chain.target.reshape(-1, regimes).tolist()

    def successors(state: tuple[int, ...]) -> list[tuple[int, ...]]:
        past = (trace(state[0]), *state[1:lags])
        return [(spell, *past) for spell in following[state[0]]]

    # Only histories that the chain can produce are built, by walking it.
    reached: list[tuple[int, ...]] = [(spell,) for spell in range(regimes * tau)]
    for _ in range(lags):
        reached = sorted({later for state in reached for later in successors(state)})
        check_states(len(reached))
    number = {state: j for j, state in enumerate(reached)}
    target = np.array([number[later] for state in reached for later in successors(state)])
    history = np.array(reached).T
    lagged = [Spells(*(attribute[spell] for attribute in plain.spells)) for spell in history]
    chain = Chain(np.arange(len(target)) // regimes, target)
    return States(chain, plain.spells, history[0], lagged, np.diff(history[0], prepend=-1) > 0)
