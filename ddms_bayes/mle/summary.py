"""A fit in words."""

from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.support.summary import Summary, describe_sample

_TITLES = {
    "mle": "DDMS model, by maximum likelihood",
    "map": "DDMS model, at the posterior mode",
    "fixed": "DDMS model, at fixed parameters",
}


def summarise(fit: Any) -> Summary:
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
    return Summary(_TITLES[fit.method], facts, tables, fit.notes)


def _lambda_facts(fit: Any) -> dict[str, str]:
    lower, upper = fit.lambda_interval()
    facts = {
        "λ, 95% profile": f"{lower:.3g} to {'infinity' if np.isinf(upper) else f'{upper:.3g}'}"
    }
    if fit.spec.link == "aranda-ordaz":
        test = fit.lr_test()
        facts["Against logit"] = f"likelihood ratio {test.statistic:.2f}, p = {test.pvalue:.3f}"
    return facts


def _regimes(fit: Any) -> pd.DataFrame:
    stay, sd = fit.stay_probabilities(), fit.standard_deviations()
    rows = {
        "share of the sample": fit.probabilities("smoothed").mean(),
        "expected duration": fit.expected_duration(),
    }
    for name, table in (("P(stay)", stay), ("std deviation", sd)):
        rows |= {f"{name} at d = {d}": table.loc[d] for d in (1, len(table))}
    return pd.DataFrame(rows).T.rename(columns="regime {}".format).rename_axis(columns=None)
