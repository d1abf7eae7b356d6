"""A posterior in words."""

from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.prediction.regime_statistics import regime_statistics
from ddms_bayes.prediction.wording import (
    by_regime,
    opening_facts,
    reading_notes,
    spell_findings,
    with_intervals,
)
from ddms_bayes.support.summary import Summary, format_number
from ddms_bayes.terms.assembly import Terms

_CHANGING = {"P(stay)": "the chance of staying", "mean": "the mean", "std deviation": "volatility"}
# The data have said little of λ if no probability of it has moved by more than this.
_UNMOVED = 0.2


def summarise(post: Any, terms: Terms, level: float) -> Summary:
    """Gather a posterior's figures, and notes on whatever needs care."""
    run, estimates = post.run, post.estimates(level)
    opening, traits = opening_facts(post), post.regime_table(level)
    findings = _duration_findings(post, terms, level) + spell_findings(post)
    facts = {
        "Sampler": f"NUTS ({run.sampler}), {run.chains} chain(s) of {run.draws:,} draws after "
        f"{run.tune:,} of tuning",
        "Divergences": str(post.divergences),
    }
    if run.evidence:
        facts["Log evidence"] = (
            f"{run.evidence['log']:.2f} (standard error {run.evidence['se']:.3f})"
        )
    if "lam" in estimates.index:
        shift = post.lambda_shift()
        facts["λ, prior to posterior"] = (
            f"median {shift['prior_median']:.2f} to {shift['posterior_median']:.2f}; distance "
            f"{shift['distance']:.2f} (0: unmoved, 1: no overlap)"
        )
        findings.append(_lambda_finding(post, level, shift["distance"]))
    sizes = estimates[["ess_bulk", "ess_tail"]].fillna(0).round().astype(int)
    tables = {
        "Regimes": by_regime(traits["estimate"]),
        "Parameters": estimates.assign(**sizes),
        "Priors": pd.DataFrame({"prior": {k: _describe(v) for k, v in post.priors.items()}}),
    }
    if len(modes := post.modes()) > 1:
        tables["Modes (medians)"] = (
            modes.drop(columns=["chains"] + ["share"] * modes["probability"].notna().all().item())
            .T.rename(columns="mode {}".format)
            .rename_axis(columns=None)
        )
    if post.problems:
        opening["Reliable"] = "NO; see the notes"
    heading = f"Regimes: medians, with {100 * level:g}% credible intervals"
    shown, notes = {"Regimes": (heading, with_intervals(traits))}, post.notes + reading_notes(terms)
    title = "DDMS model, posterior"
    return Summary(title, opening | facts, tables, notes, findings, shown, list(facts))


def _duration_findings(post: Any, terms: Terms, level: float) -> list[str]:
    """Say what changes between d = 1 and d = τ, where the change's interval leaves out 0."""
    traits, clear, free = regime_statistics(post._tables), [], False
    for name, words in _CHANGING.items() if terms.tau > 1 else ():
        change = traits[f"{name} at d = {terms.tau}"].values - traits[f"{name} at d = 1"].values
        free |= bool(np.ptp(change, axis=0).max() > 1e-9)
        for s in np.flatnonzero(np.ptp(change, axis=0) > 1e-9):
            rises = (change[:, s] > 0).mean()
            if (sure := max(rises, 1 - rises)) > 0.5 + level / 2:
                verb, chance = "rises" if rises > 0.5 else "falls", f"{sure:.2f}"
                chance = chance.replace("1.00", "over 0.99")
                clear.append(f"{words} {verb} in regime {s} (probability {chance})")
    if clear:
        return [f"Duration matters. As a spell goes on, {'; '.join(clear)}."]
    unclear = (
        "There is no clear sign that duration matters: each change between d = 1 and "
        f"d = {terms.tau} has 0 in its {100 * level:g}% interval."
    )
    return [unclear] * free


def _lambda_finding(post: Any, level: float, distance: float) -> str:
    lower, upper = post.params["lam"].quantile([0.5 - level / 2, 0.5 + level / 2])
    text = f"{100 * level:g}% interval is {format_number(lower)} to {format_number(upper)}."
    if post.spec.link == "aranda-ordaz":
        verdict = "cannot be told" if lower <= 1 <= upper else "differs"
        text = f"The link {verdict} from the logit, λ = 1: λ's {text}"
    else:
        text = f"λ's {text}"
    unmoved = " That is mostly its prior, so read the stay probabilities, not their coefficients."
    return text + unmoved * bool(distance < _UNMOVED)


def _describe(prior: dict[str, Any]) -> str:
    def number(value: Any) -> str:
        text = ", ".join(f"{each:.3g}" for each in np.ravel(value))
        return f"[{text}]" if np.ndim(value) else text

    arguments = (f"{key}={number(value)}" for key, value in prior.items() if key != "dist")
    return f"{prior['dist']}({', '.join(arguments)})"
