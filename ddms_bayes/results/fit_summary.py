"""A fit in words."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ddms_bayes.specification.spec import layout_of
from ddms_bayes.support.summary import Summary, describe_sample

if TYPE_CHECKING:
    from ddms_bayes.results.fit import Fit

_TITLES = {
    "mle": "DDMS model, by maximum likelihood",
    "map": "DDMS model, at the posterior mode",
    "fixed": "DDMS model, at fixed parameters",
}
_FLAG_NOTES = {
    "irregular": "This point is irregular: a state's standard deviation is near zero, or ω + ζ·d "
    "changes sign. Such points fit a few observations, not a regime.",
    "lam at zero": "λ ends at 0, where the link is the cloglog. This is a valid estimate. λ has no "
    "standard error there, and the others are conditional on it.",
    "lam on ridge": "λ ends on the ridge along which γ/λ is constant. The stay probabilities are "
    "well defined; λ and γ apart are not. Trust the profile interval, not λ's standard error.",
    "nu at limit": "ν ends at a limit of its range, 2.05 to 500, so it has no standard error. "
    "At the upper one the errors are normal.",
    "near singular": "The chain almost never moves between some of its states, so it fails the "
    "paper's test of the condition number. Its long-run probabilities are poorly determined.",
}


def summarise(fit: "Fit") -> Summary:
    """Gather a fit's figures, and notes on whatever needs care."""
    facts = {
        "Model": str(fit.spec),
        "Data": describe_sample(fit.y),
        "Log-likelihood": f"{fit.loglik:.3f}",
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f}",
    }
    parameters = fit.params.to_frame("estimate")
    if fit.method != "fixed":
        facts["Converged"] = "yes" if fit.converged else "NO"
    if fit.method == "mle":
        facts["Search"] = f"{fit.strategy} strategy, {len(fit.starts)} local search(es)"
        parameters["std error"], parameters["sandwich"] = fit.stderr, fit.robust_stderr
        if fit.has_profile:
            facts |= _lambda_facts(fit)
    tables = {"Parameters": parameters, "Regimes": _regimes(fit)}
    return Summary(_TITLES[fit.method], facts, tables, _notes(fit))


def _lambda_facts(fit: "Fit") -> dict[str, str]:
    lower, upper = fit.lambda_interval()
    facts = {
        "λ, 95% profile": f"{lower:.3g} to {'infinity' if np.isinf(upper) else f'{upper:.3g}'}"
    }
    if fit.spec.link == "aranda-ordaz":
        test = fit.lr_test()
        facts["Against logit"] = f"likelihood ratio {test.statistic:.2f}, p = {test.pvalue:.3f}"
    return facts


def _regimes(fit: "Fit") -> pd.DataFrame:
    stay, sd = fit.stay_probabilities(), fit.standard_deviations()
    rows = {
        "share of the sample": fit.probabilities("smoothed").mean(),
        "expected duration": fit.expected_duration(),
    }
    for name, table in (("P(stay)", stay), ("std deviation", sd)):
        rows |= {f"{name} at d = {d}": table.loc[d] for d in (1, fit.spec.tau)}
    return pd.DataFrame(rows).T.rename(columns="regime {}".format).rename_axis(columns=None)


def _unconverged_lead(fit: "Fit") -> float:
    unconverged = fit.starts["status"].isin(["not optimal", "near bound"])
    return float(fit.starts["loglik"][unconverged].max() - fit.maxima["loglik"].max())


def _notes(fit: "Fit") -> list[str]:
    notes = [f"The estimation FAILED: {fit.failure}."] if fit.failure else []
    notes += [_FLAG_NOTES[flag] for flag in fit.flags]
    if fit.method == "mle" and fit.converged and (lead := _unconverged_lead(fit)) > 0.1:
        notes.append(
            f"A search that did not converge reached a log-likelihood {lead:.2f} higher, so this "
            "may not be the best maximum. See fit.starts."
        )
    if fit.method != "fixed" and (held := layout_of(fit.spec).held):
        values = ", ".join(f"{name} = {value:g}" for name, value in held.items())
        notes.append(f"Not identified with tau = {fit.spec.tau}, and so held fixed: {values}.")
    if fit.method != "fixed" and fit.stderr_note:
        notes.append(fit.stderr_note)
    if added := len(fit.y) - fit.n_estimated:
        notes.append(f"The last {added:,} period(s) were added after the parameters were set.")
    return notes
