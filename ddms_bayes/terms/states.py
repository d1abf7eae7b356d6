"""The extended states of a model, with the attributes that its terms read.

A *spell* is a regime together with how long it has lasted. Spells are numbered regime by regime,
so that regime s at duration d has the number s·τ + d − 1. Without AR terms, a state is a spell.
With them it is a history of spells, since the earlier periods' means enter this period's.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike

from ddms_bayes.filtering.chain import Chain
from ddms_bayes.support.limits import check_states
from ddms_bayes.terms.choices import Tau

# The numbers of the spells of this period, the one before, and so on.
type _History = tuple[int, ...]


class Spells(NamedTuple):
    """For each of some spells, its regime, and its duration from 1 to τ.

    These are arrays of integers, or tensors if τ is one.
    """

    regime: TensorLike
    duration: TensorLike


class States(NamedTuple):
    """A model's chain. Each state has an edge for each regime that can come next, in order."""

    chain: Chain
    # Every regime with every duration.
    spells: Spells
    # The number of each state's spell, (states,).
    spell: TensorLike
    # Each state's spell in this period, in the one before, and so on.
    lagged: list[Spells]
    # Marks one state of each spell, in which the chain may start, (states,).
    can_start: TensorLike

    @property
    def current(self) -> Spells:
        """Each state's spell in this period."""
        return self.lagged[0]


def plain_states(regimes: int, tau: Tau) -> States:
    """Return the states that know only their regime and duration."""
    xp = np if isinstance(tau, int) else pt
    spell = xp.arange(regimes * tau)
    spells = Spells(regime=spell // tau, duration=spell % tau + 1)

    edge = xp.arange(regimes * tau * regimes)
    source = edge // regimes
    next_regime = edge % regimes

    # A regime that lasts grows a period older, up to τ. Another begins at duration 1.
    target_if_staying = source + (spells.duration[source] < tau)
    target_if_leaving = next_regime * tau
    # On tensors, != would compare the objects and not their entries.
    leaves = abs(next_regime - spells.regime[source]) > 0
    target = xp.where(leaves, target_if_leaving, target_if_staying)

    return States(Chain(source, target), spells, spell, lagged=[spells], can_start=spell >= 0)


def states_with_history(regimes: int, tau: int, lags: int, alike: int) -> States:
    """Return the states that also know the spells of the last ``lags`` periods.

    Spells come in runs of ``alike`` that have the same mean. A history records the first of a run
    in place of any other, which keeps the number of states down.
    """
    plain = plain_states(regimes, tau)
    next_spells = plain.chain.target.reshape(-1, regimes).tolist()

    def successors(history: _History) -> list[_History]:
        current = history[0]
        past = (current - current % alike, *history[1:lags])
        return [(spell, *past) for spell in next_spells[current]]

    # Walk the chain, so as to build only the histories that it can produce.
    histories: list[_History] = [(spell,) for spell in range(regimes * tau)]
    for _ in range(lags):
        histories = sorted({later for history in histories for later in successors(history)})
        check_states(len(histories))

    state_of = {history: state for state, history in enumerate(histories)}
    target = np.array([state_of[later] for history in histories for later in successors(history)])
    source = np.arange(len(target)) // regimes

    spell_by_lag = np.array(histories).T
    lagged = [
        Spells(regime=plain.spells.regime[spell], duration=plain.spells.duration[spell])
        for spell in spell_by_lag
    ]
    # The histories are sorted, so those with the same current spell lie together.
    is_first_of_its_spell = np.diff(spell_by_lag[0], prepend=-1) > 0

    chain = Chain(source, target)
    return States(chain, plain.spells, spell_by_lag[0], lagged, can_start=is_first_of_its_spell)
