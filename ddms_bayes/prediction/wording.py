"""The parts of a summary that a fit and a posterior share."""

from collections.abc import Sequence

import pandas as pd

from ddms_bayes.prediction.reporting import Reporting
from ddms_bayes.support.formatting import describe_sample, format_number, interleaved
from ddms_bayes.terms.assembly import Terms

_COVARIATE_HEADINGS = {
    "exog": "In the mean",
    "exog_scale": "In the variance",
    "exog_tvtp": "In P(stay)",
}
# A smaller probability is shown as 0.000, since nobody reads 1e-229 as other than none.
_SMALLEST_PROBABILITY_SHOWN = 1e-4
# With more regimes, intervals beside their estimates would make the table too wide.
_MAX_REGIMES_WITH_INTERVALS_BESIDE = 2
# Spells are called uneven from this ratio of their median length by time to their plain median.
# Without dependence on duration the ratio is about 2.4.
_UNEVEN_SPELLS_RATIO = 4


def opening_facts(result: Reporting) -> dict[str, str]:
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


def with_names(table: pd.DataFrame, names: Sequence[str] | None) -> pd.DataFrame:
    """Head a printed table that has a column for each regime with their names, if they have any."""
    if not names:
        return table
    return table.set_axis([f"{s}: {name}" for s, name in enumerate(names)], axis=1)


def regimes_as_columns(values: pd.Series) -> pd.DataFrame:
    """Return one column of a `regime_table` as a table with a column for each regime."""
    quantities = values.index.unique("quantity")
    table = values.unstack().loc[quantities]
    return table.rename(columns="regime {}".format).rename_axis(index=None, columns=None)


def with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """Return a `regime_table` as text. With many regimes, intervals go under their estimates."""
    is_probability = table.index.get_level_values("quantity").str.contains(r"P\(stay|share")
    negligible = (table < _SMALLEST_PROBABILITY_SHOWN) & is_probability[:, None]
    text = table.map(format_number).mask(negligible, "0.000")

    bracketed = "[" + text["lower"] + ", " + text["upper"] + "]"
    intervals = regimes_as_columns(bracketed.where(table["lower"].notna(), ""))
    estimates = regimes_as_columns(text["estimate"])
    if estimates.shape[1] > _MAX_REGIMES_WITH_INTERVALS_BESIDE:
        return interleaved(estimates, intervals)
    return estimates + intervals.map(lambda interval: f" {interval}" if interval else "")


def spell_findings(result: Reporting) -> list[str]:
    """Say where the expected duration misleads, as most time is spent in a few long spells."""
    if result.spec.k_regimes == 1 or result.spec.tau == 1:
        return []
    shares = result.spell_lengths()
    # The shares fall as the length grows, so the count of those of a half or more is the median.
    medians = (shares["spells"] >= 0.5).sum()
    medians_by_time = (shares["time"] >= 0.5).sum()

    findings = []
    for regime, median in medians.items():
        median_by_time = medians_by_time[regime]
        if median_by_time >= _UNEVEN_SPELLS_RATIO * median:
            periods = "periods" if median > 1 else "period"
            called = describe_regime(regime, result.regime_names)
            findings.append(
                f"In {called} most spells are brief, but most time is spent in long ones: "
                f"half of the spells are over within {median} {periods}, yet half of the time "
                f"is in spells of {median_by_time} or more."
            )
    return findings


def reading_notes(terms: Terms) -> list[str]:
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
    meanings = [f"{name}, {parameter.description}" for name, parameter in terms.parameters.items()]
    notes.append(f"The parameters: {'; '.join(meanings)}.")
    return notes
