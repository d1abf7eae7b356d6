"""What needs care in an estimate, and what to do about a failure."""

from itertools import combinations, product

import numpy as np
import pandas as pd

from ddms_bayes.data.series import count_of_zeros
from ddms_bayes.mle.inference.uncertainty import Uncertainty
from ddms_bayes.mle.search.outcome import Cause, Outcome
from ddms_bayes.mle.search.paper import SMALLEST_RCOND, reciprocal_condition
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.specification.model import Model

IRREGULAR = (
    "This point is irregular: a state's standard deviation is near zero, or the line whose square "
    "it is changes sign. Such points fit a few observations, not a regime."
)


def flags_of(model: Model, vector: np.ndarray, uncertainty: Uncertainty) -> dict[str, str]:
    """Return a note on whatever makes an estimate valid but unusual, under a short name."""
    terms = model.terms
    means = np.nanmean(model.data.values, axis=0)

    flags: dict[str, str] = {}
    for term, of_series in product(terms.terms, np.unique(terms.by_series(vector), axis=0)):
        flags |= term.flags(terms.one.named(of_series))

    # The condition number's cost is cubic in the states, which AR terms multiply.
    affordable = not terms.order or len(terms.states.spell) <= 400
    if affordable and reciprocal_condition(terms, vector, means)[0] < SMALLEST_RCOND:
        flags["near singular"] = (
            "The chain almost never moves between some of its states, so it fails the paper's test "
            "of the condition number. Its long-run probabilities are poorly determined."
        )

    pair = _identical_regimes(model, vector, means)
    if pair is not None:
        first, second = pair
        flags["identical regimes"] = (
            f"Regimes {first} and {second} are all but identical, so their probabilities and "
            f"durations mean nothing. Compare the BIC with k_regimes={terms.regimes - 1}."
        )

    for parameter in terms.parameters.values():
        labels = parameter.labels()
        # Flat directions take a Hessian to find, so they are sought only where they matter.
        flat = [label for label in labels if parameter.flat_warning and label in uncertainty.flat]
        if flat:
            # A flat direction moves every coefficient a little, and the culprit most.
            units = terms.units(np.nanstd(model.data.values, axis=0))
            culprit = pd.Series(abs(vector / units), terms.labels)[flat].idxmax()
            row = parameter.rows[labels.index(culprit) // parameter.regimes % len(parameter.rows)]
            flags["separated"] = parameter.flat_warning.format(row=row, label=culprit)
    return flags


def _identical_regimes(
    model: Model, vector: np.ndarray, means: np.ndarray
) -> tuple[int, int] | None:
    """Return the first two regimes whose means, volatilities and coefficients all but agree.

    That is, to within 0.02 standard deviations.
    """
    terms = model.terms.one
    vector = model.terms.typical(vector)
    tables = spell_tables(terms, vector, means)
    sizes = np.nanstd(model.data.values, axis=0)
    sizes[0] = tables.sd.mean()

    # Each table has a row for each regime, and is free of the data's units.
    features = [tables.level[0] / sizes[0], np.log(tables.sd[0])]
    standardised = terms.named(vector / terms.units(sizes))
    in_transitions = terms.of_part("transitions")
    for name, parameter in terms.parameters.items():
        switching_coefficients = parameter.rows and parameter.regimes > 1
        if switching_coefficients and not in_transitions[terms.slices[name]].any():
            features.append(standardised[name].T)
    by_regime = np.hstack(features)

    for first, second in combinations(range(terms.regimes), 2):
        if abs(by_regime[first] - by_regime[second]).max() < 0.02:
            return first, second
    return None


def advice_for(model: Model, cause: Cause | None) -> str:
    """Say what may mend a failure, in this model and on these data."""
    if cause == "floored":
        return "Lower sd_floor, or leave it unset so that a quiet regime is judged by its size."

    if cause == "mixed labels":
        return "Share more parameters, or make all that switch the series' own."

    terms = model.terms
    remedies = ["fewer parameters in own"] if terms.own else []
    if cause in ("spike", "empty"):
        # More starts would not help, and a series with many zeros is the likely cause.
        zeros_note = count_of_zeros(model.data.y)
        if zeros_note:
            return zeros_note
    else:
        remedies.append("more starts")
    if terms.tau > 1:
        remedies.append("a smaller tau")
    if terms.tau > 1 and model.spec.scale == "duration":
        remedies.append("scale='switching'")
    if terms.regimes > 2 or cause == "empty":
        remedies.append(f"k_regimes={terms.regimes - 1}")
    remedies.append("priors='default'")
    return f"Try {', or '.join(remedies)}; see fit.starts."


def search_notes(outcome: Outcome, sd_floor: float | None) -> list[str]:
    """Say so if searches that were not accepted went higher than the estimate."""
    lead_by_status = outcome.starts.groupby("status")["loglik"].max() - outcome.loglik
    notes = []

    lead = lead_by_status.reindex(["not optimal", "near bound"]).max()
    if lead > 0.1:
        notes.append(
            f"A search that did not converge reached a log-likelihood {lead:.2f} higher, so this "
            "may not be the best maximum. See fit.starts."
        )

    lead = lead_by_status.get("irregular", 0.0)
    # Spikes are often a little higher than the estimate, so only a large lead is worth a note.
    if lead > 10:
        if sd_floor is None:
            why = "as spikes, in which a state fits a few equal or nearly equal values"
        else:
            why = f"for a standard deviation below sd_floor = {sd_floor:g}"
        notes.append(
            f"Searches that reached a log-likelihood {lead:.1f} higher were rejected {why}. If so "
            "quiet a regime is real, accept it with a lower search={'sd_floor': ...}."
        )
    return notes
