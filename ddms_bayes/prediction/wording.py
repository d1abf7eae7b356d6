"""The opening of a summary, which a fit and a posterior share."""

from typing import Any

import pandas as pd

from ddms_bayes.support.summary import describe_sample, format_number, interleaved
from ddms_bayes.terms.assembly import Terms

_COVARIATES = {"exog": "In the mean", "exog_scale": "In the variance", "exog_tvtp": "In P(stay)"}
# Without dependence on duration, the ratio between the two medians is about 2.4.
_UNEVEN = 4


def opening_facts(result: Any) -> dict[str, str]:
    """Name the model, the series and the covariates."""
    named = {_COVARIATES[k]: ", ".join(table.columns) for k, table in result.covariates.items()}
    return {"Model": str(result.spec), "Data": describe_sample(result.y), **named}


def by_regime(values: pd.Series) -> pd.DataFrame:
    """Return a column of a `regime_table` with a column for each regime."""
    table = values.unstack().loc[values.index.unique("quantity")]
    return table.rename(columns="regime {}".format).rename_axis(index=None, columns=None)


def with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """Return a `regime_table` as text. With many regimes, intervals go under their estimates."""
    text = table.map(format_number)
    # Nobody reads a probability of 1e-229 as other than none.
    chances = table.index.get_level_values("quantity").str.contains("P\\(stay|share")
    text = text.mask((table < 1e-4) & chances[:, None], "0.000")
    spans = ("[" + text["lower"] + ", " + text["upper"] + "]").where(table["lower"].notna(), "")
    estimates, spans = by_regime(text["estimate"]), by_regime(spans)
    if estimates.shape[1] <= 2:
        return estimates + spans.map(lambda span: span and f" {span}")
    return interleaved(estimates, spans)


def spell_findings(result: Any) -> list[str]:
    """Say where the expected duration misleads, as most time is spent in a few long spells."""
    if result.spec.k_regimes == 1 or result.spec.tau == 1:
        return []
    shares = result.spell_lengths()
    usual, felt = ((shares[weight] >= 0.5).sum() for weight in ("spells", "time"))
    return [
        f"In regime {s} most spells are brief, but most time is spent in long ones: half of the "
        f"spells are over within {usual[s]} period{'s' * int(usual[s] > 1)}, yet half of the time "
        f"is in spells of {felt[s]} or more."
        for s in usual.index[felt >= _UNEVEN * usual]
    ]


def reading_notes(terms: Terms) -> list[str]:
    """Say how to read the table of regimes, and what the parameters stand for."""
    clauses = {
        "d is how long the regime has lasted": terms.tau > 1,
        "covariates are at their means": terms.columns,
        "the last value of y is at its mean": terms.choices.leverage,
        "volatility is that of the shocks to the AR terms": terms.order,
        "the GARCH factor is at its typical value": terms.choices.garch,
    }
    said = "; ".join(clause for clause, applies in clauses.items() if applies)
    names = "; ".join(f"{name}, {each.words}" for name, each in terms.parameters.items())
    return [f"In the table of regimes, {said}."] * bool(said) + [f"The parameters: {names}."]
