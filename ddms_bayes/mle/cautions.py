"""What needs care in an estimate, and what to do about a failure."""

from itertools import combinations

import numpy as np

from ddms_bayes.data.cautions import count_of_zeros
from ddms_bayes.mle.search.outcome import EMPTY, FLOORED, SPIKE, Outcome
from ddms_bayes.mle.search.paper_checks import SMALLEST_RCOND, reciprocal_condition
from ddms_bayes.prediction.spells import spell_tables
from ddms_bayes.specification.model import Model

IRREGULAR = (
    "This point is irregular: a state's standard deviation is near zero, or the line whose square "
    "it is changes sign. Such points fit a few observations, not a regime."
)
_NEAR_SINGULAR = (
    "The chain almost never moves between some of its states, so it fails the paper's test of the "
    "condition number. Its long-run probabilities are poorly determined."
)
# Regimes are the same if they differ by less than this, in standard deviations.
_SAME = 0.02
# A rejected search is mentioned if its log-likelihood is this much higher.
_FAR_HIGHER = 10.0
_MOST_STATES_FOR_CONDITION = 400


def flags_of(model: Model, vector: np.ndarray) -> dict[str, str]:
    """Return a note on whatever makes an estimate valid but unusual, under a short name."""
    terms, means = model.terms, np.nanmean(model.data.values, axis=0)
    flags = {k: x for term in terms.terms for k, x in term.flags(terms.named(vector)).items()}
    small = len(terms.states.spell) <= _MOST_STATES_FOR_CONDITION or not terms.order
    if small and reciprocal_condition(terms, vector, means)[0] < SMALLEST_RCOND:
        flags["near singular"] = _NEAR_SINGULAR
    if pair := _identical_regimes(model, vector, means):
        flags["identical regimes"] = (
            f"Regimes {pair[0]} and {pair[1]} are all but identical, so their probabilities and "
            f"durations mean nothing. Compare the BIC with k_regimes={terms.regimes - 1}."
        )
    return flags


def _identical_regimes(
    model: Model, vector: np.ndarray, means: np.ndarray
) -> tuple[int, int] | None:
    terms = model.terms
    tables, sizes = spell_tables(terms, vector, means), np.nanstd(model.data.values, axis=0)
    sizes[0] = tables.sd.mean()
    coefficients = [
        terms.named(vector / terms.units(sizes))[name].T
        for name, each in terms.parameters.items()
        if each.rows
        and each.regimes > 1
        and not terms.of_part("transitions")[terms.slices[name]][0]
    ]
    features = np.hstack([tables.level[0] / sizes[0], np.log(tables.sd[0]), *coefficients])
    pairs = combinations(range(terms.regimes), 2)
    return next(((r, s) for r, s in pairs if abs(features[r] - features[s]).max() < _SAME), None)


def advice_for(model: Model, failure: str) -> str:
    """Say what may mend a failure, in this model and on these data."""
    spec, terms = model.spec, model.terms
    if failure == FLOORED:
        return "Lower sd_floor, or leave it unset so that a quiet regime is judged by its size."
    simpler = {
        "a smaller tau": terms.tau > 1,
        "scale='switching'": spec.scale == "duration" and terms.tau > 1,
        f"k_regimes={terms.regimes - 1}": terms.regimes > 2 or failure == EMPTY,
        "priors='default'": True,
    }
    remedies = ["more starts"] * (failure not in (SPIKE, EMPTY))
    remedies += [remedy for remedy, applies in simpler.items() if applies]
    zeros = count_of_zeros(model.data.y) if failure in (SPIKE, EMPTY) else None
    return zeros or f"Try {', or '.join(remedies)}; see fit.starts."


def search_notes(outcome: Outcome, floor: float | None) -> list[str]:
    """Say so if searches that were not accepted went higher than the estimate."""
    notes, heights = [], outcome.starts.groupby("status")["loglik"].max() - outcome.loglik
    if (lead := heights.reindex(["not optimal", "near bound"]).max()) > 0.1:
        notes.append(
            f"A search that did not converge reached a log-likelihood {lead:.2f} higher, so this "
            "may not be the best maximum. See fit.starts."
        )
    if (lead := heights.get("irregular", 0.0)) > _FAR_HIGHER:
        why = "as spikes, in which a state fits a few equal or nearly equal values"
        why = why if floor is None else f"for a standard deviation below sd_floor = {floor:g}"
        notes.append(
            f"Searches that reached a log-likelihood {lead:.1f} higher were rejected {why}. If so "
            "quiet a regime is real, accept it with a lower search={'sd_floor': ...}."
        )
    return notes
