"""The parts of a summary that every result shares."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ddms_bayes.prediction.panel import PanelResult
from ddms_bayes.prediction.result import Result
from ddms_bayes.regimes.result import RegimeResult
from ddms_bayes.support.formatting import (
    describe_label,
    describe_sample,
    format_number,
    interleaved,
)
from ddms_bayes.terms.assembly import Terms

_COVARIATE_HEADINGS = {
    "exog": "In the mean",
    "exog_scale": "In the variance",
    "exog_tvtp": "In P(stay)",
}


def opening_facts(result: Result) -> dict[str, str]:
    """Name the model, the series and the covariates."""
    facts = {"Model": str(result.spec), "Data": describe_sample(result.y)}
    for name, table in result.covariates.items():
        facts[_COVARIATE_HEADINGS[name]] = ", ".join(table.columns)
    if result.regime_names:
        rule = "mean" if result.spec.names_by_mean else "volatility"
        listed = ", ".join(f"{s} is {name}" for s, name in enumerate(result.regime_names))
        facts["Regimes"] = f"{listed} (named by their {rule})"
    return facts


def describe_regime(regime: int, names: Sequence[str] | None) -> str:
    """Return a regime as a sentence calls it, such as "regime 0 (recession)"."""
    return f"regime {regime} ({names[regime]})" if names else f"regime {regime}"


def regimes_as_columns(values: pd.Series) -> pd.DataFrame:
    """Return one column of a `regime_table` as a table with a column for each regime."""
    quantities = values.index.unique("quantity")
    table = values.unstack().loc[quantities]
    return table.rename(columns="regime {}".format).rename_axis(index=None, columns=None)


def printed_regimes(table: pd.DataFrame, names: Sequence[str] | None) -> pd.DataFrame:
    """Return a `regime_table` as text, with a column for each regime."""
    is_probability = table.index.get_level_values("quantity").str.contains(r"P\(stay|share")
    # Nobody reads a probability of 1e-229 as other than none.
    negligible = (table < 1e-4) & is_probability[:, None]
    text = table.map(format_number).mask(negligible, "0.000")

    bracketed = "[" + text["lower"] + ", " + text["upper"] + "]"
    intervals = regimes_as_columns(bracketed.where(table["lower"].notna(), ""))
    estimates = regimes_as_columns(text["estimate"])
    if estimates.shape[1] > 2:
        # Intervals beside their estimates would make the table too wide.
        printed = interleaved(estimates, intervals)
    else:
        printed = estimates + intervals.map(lambda interval: f" {interval}" if interval else "")
    if names:
        printed.columns = pd.Index([f"{s}: {name}" for s, name in enumerate(names)])
    return printed


def spell_findings(result: RegimeResult, level: float) -> list[str]:
    """Say where the expected duration misleads, and then how the current spell stands."""
    _, n_regimes, tau = result._tables_at(None).log_stay.shape
    if n_regimes == 1:
        return []
    findings = _uneven_spells(result) if tau > 1 else []

    if isinstance(result, PanelResult):
        return findings  # Its summary has a table of them.
    table = result.current_spell(level)
    if table["probability"].isna().any():
        return findings
    regime = int(table["probability"].argmax())
    spell = table.iloc[regime]
    share = f"{spell['probability']:.0%}" if spell["probability"] < 0.995 else "over 99%"
    condition = ", if what moves P(stay) is at its mean" if result._stay_varies else ""
    future = f"last another {_periods(spell, 'remaining', level)}"
    if np.isinf(spell["remaining_lower"]):
        future = "last for ever"
    sentence = (
        f"At the end ({describe_label(result._y.index[-1])}), "
        f"{describe_regime(regime, result.regime_names)} is the most probable, at {share}. If it "
        f"is the one, its spell has lasted {_periods(spell, 'age', level)}, and will "
        f"{future}{condition}."
    )
    return [*findings, sentence]


def _periods(spell: pd.Series, name: str, level: float) -> str:
    mean, lower, upper = spell[[name, f"{name}_lower", f"{name}_upper"]]
    if np.isinf(upper) or mean > 10 * max(upper, 1):
        # The mean is then made by a small chance of a spell without end, and describes nothing.
        ends = f"at least {lower:,.0f}" if np.isinf(upper) else f"{lower:,.0f} to {upper:,.0f}"
        count = "countless" if np.isinf(lower) else ends
        return f"{count} periods ({100 * level:g}% interval)"
    return (
        f"{format_number(mean)} periods on average "
        f"({100 * level:g}% interval {lower:,.0f} to {upper:,.0f})"
    )


def _uneven_spells(result: RegimeResult) -> list[str]:
    shares = result.spell_lengths()
    # The shares fall as the length grows, so the count of those of a half or more is the median.
    medians = (shares["spells"] >= 0.5).sum()
    medians_by_time = (shares["time"] >= 0.5).sum()

    findings = []
    for regime, median in medians.items():
        median_by_time = medians_by_time[regime]
        # Without dependence on duration the ratio is about 2.4.
        if median_by_time >= 4 * median:
            periods = "periods" if median > 1 else "period"
            called = describe_regime(regime, result.regime_names)
            findings.append(
                f"In {called} most spells are brief, but most time is spent in long ones: "
                f"half of the spells are over within {median} {periods}, yet half of the time "
                f"is in spells of {median_by_time} or more."
            )
    return findings


def reading_notes(terms: Terms, with_parameters: bool = True) -> list[str]:
    """Say how to read the table of regimes, and what the parameters stand for."""
    clauses = []
    if terms.tau > 1:
        clauses.append("d is how long the regime has lasted")
    if terms.columns:
        clauses.append("covariates are at their means")
    if terms.choices.leverage:
        clauses.append("the last value of y is at its mean")
    if terms.order:
        clauses.append("volatility is that of the shocks to the AR terms")
    if terms.choices.garch:
        clauses.append("the GARCH factor is at its typical value")

    notes = []
    if clauses:
        notes.append(f"In the table of regimes, {'; '.join(clauses)}.")
    if with_parameters:
        meanings = [f"{name}, {each.description}" for name, each in terms.parameters.items()]
        notes.append(f"The parameters: {'; '.join(meanings)}.")
    return notes
