"""A fit in words: first what the data determine, then the parameters."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import ConvergenceWarning, SpecError
from ddms_bayes.mle.inference.wald import UNIDENTIFIED, z_tests
from ddms_bayes.prediction.wording import (
    by_regime,
    opening_facts,
    reading_notes,
    spell_findings,
    with_intervals,
)
from ddms_bayes.support.summary import Summary, format_pvalue
from ddms_bayes.terms.assembly import Terms

_TITLES = {
    "mle": "DDMS model, by maximum likelihood",
    "map": "DDMS model, at the posterior mode",
    "fixed": "DDMS model, at fixed parameters",
}
_LEVEL, _SIZE = 0.95, 0.05


def summarise(fit: Any, terms: Terms) -> Summary:
    """Gather a fit's figures, what they show, and notes on whatever needs care."""
    facts = opening_facts(fit) | {
        "Log-likelihood": f"{fit.loglik:.3f}",
        "AIC, BIC": f"{fit.aic:.2f}, {fit.bic:.2f}",
    }
    if fit.method != "fixed":
        facts["Converged"] = "yes" if fit.converged else "NO"
    details, findings = {}, []
    if fit.method == "mle":
        details["Search"] = f"{fit.strategy} strategy, {len(fit.starts)} local search(es)"
        findings += _duration_findings(fit) if fit.converged and fit.regular else []
    findings += spell_findings(fit)
    if fit.has_profile:
        details |= _lambda_facts(fit)
        findings.append(_lambda_finding(fit))

    traits, (parameters, printed) = fit.regime_table(_LEVEL), _parameters(fit, terms)
    notes, intervals = fit.notes, traits["lower"].count()
    if 0 < intervals < len(traits):
        notes.append("A regime's figure has no interval if it is held, at a limit or undetermined.")
    sample = fit.probabilities("smoothed").mean()
    if terms.regimes > 1:
        shares = pd.concat({"share of the sample": sample.to_frame("estimate")}, names=["quantity"])
        at = traits.index.get_level_values(0).tolist().index("long-run share")
        traits = pd.concat([traits[:at], shares, traits[at:]])
    heading = f"Regimes, with {_LEVEL:.0%} intervals" if intervals else "Regimes"
    return Summary(
        _TITLES[fit.method],
        facts | details,
        {"Regimes": _regimes(fit, by_regime(traits["estimate"]), sample), "Parameters": parameters},
        notes + reading_notes(terms),
        findings,
        {"Regimes": (heading, with_intervals(traits)), "Parameters": ("Parameters", printed)},
        list(details),
    )


def _parameters(fit: Any, terms: Terms) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of parameters in numbers, and as it is printed."""
    table = printed = fit.params.to_frame("estimate")
    if fit.method == "mle":
        table["std error"], table["sandwich"] = fit.stderr, fit.robust_stderr
        table = table.join(z_tests(fit, terms))
        z = table["z"].map("{:.2f}".format).replace("nan", "-")
        printed = table.assign(z=z, **{"p-value": table["p-value"].map(format_pvalue)})
    return table, printed.assign(**{"": fit.status}) if fit.status.any() else printed


def _regimes(fit: Any, traits: pd.DataFrame, sample: pd.Series) -> pd.DataFrame:
    """Return the regimes' figures, with the rows that every model has, printed or not."""
    rows = {"share of the sample": sample, "expected duration": fit.expected_duration()}
    tables = {"P(stay)": fit.stay_probabilities(), "std deviation": fit.standard_deviations()}
    for name, table in tables.items():
        rows |= {f"{name} at d = {d}": table.loc[d] for d in (1, len(table))}
    always = pd.DataFrame(rows).T.set_axis(traits.columns, axis=1)
    return pd.concat([always, traits.drop(always.index, errors="ignore")])


def _p(value: float) -> str:
    return f"p {'= ' * (value >= 0.001)}{format_pvalue(value)}"


def _duration_findings(fit: Any) -> list[str]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", ConvergenceWarning)
            test = fit._duration_test
    except SpecError:
        return []
    except ConvergenceWarning as doubt:
        return [f"Whether duration matters is not known. {doubt}"]
    verdict = (
        "Duration matters" if test.pvalue < _SIZE else "There is no sign that duration matters"
    )
    guide = " As λ is estimated, this p-value is approximate." * fit.has_profile
    return [
        f"{verdict}: against the same model without it (tau = 1), the likelihood ratio is "
        f"{test.statistic:.1f} on {test.df} degree{'s' * (test.df > 1)} of freedom, "
        f"{_p(test.pvalue)}.{guide}"
    ]


def _lambda_facts(fit: Any) -> dict[str, str]:
    lower, upper = fit.lambda_interval()
    facts = {
        "λ, 95% profile": f"{lower:.3g} to {'infinity' if np.isinf(upper) else f'{upper:.3g}'}"
    }
    if fit.spec.link == "aranda-ordaz":
        test = fit.lr_test()
        facts["Against logit"] = f"likelihood ratio {test.statistic:.2f}, {_p(test.pvalue)}"
    return facts


def _lambda_finding(fit: Any) -> str:
    lower, upper = fit.lambda_interval()
    if fit.spec.link != "aranda-ordaz":
        text = f"The link's shape λ has a 95% interval from {lower:.3g} to {upper:.3g}."
    elif (pvalue := fit.lr_test().pvalue) < _SIZE:
        text = f"The link differs from the logit, λ = 1 ({_p(pvalue)})."
    else:
        text = f"The link cannot be told from the logit ({_p(pvalue)}), so link='logit' would do."
    if np.isinf(upper):
        text += (
            " The data put no upper limit on its shape λ, and the coefficients of staying grow "
            f"with λ, so they are marked '{UNIDENTIFIED}'. Read the stay probabilities instead."
        )
    return text
