"""A posterior in words and tables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddms_bayes.bayes.credible_bands import Draws
from ddms_bayes.bayes.run import Run
from ddms_bayes.prediction.regime_statistics import regime_statistics
from ddms_bayes.prediction.spells import SpellTables
from ddms_bayes.prediction.wording import (
    opening_facts,
    reading_notes,
    regimes_as_columns,
    spell_findings,
    with_intervals,
)
from ddms_bayes.support.formatting import format_number
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import Terms

# The regime statistics that can change with duration, and what a sentence calls each.
_DURATION_STATISTICS = {
    "P(stay)": "the chance of staying",
    "mean": "the mean",
    "std deviation": "volatility",
}
# A change that varies by less than this over the draws is held, and differs by rounding alone.
_ROUNDING = 1e-9
# The data have said little of λ if no probability of it has moved by this much: a tuning choice.
_MIN_LAMBDA_DISTANCE = 0.2


@dataclass(frozen=True)
class LambdaReport:
    """The posterior draws of λ, and the figures of `Posterior.lambda_shift`."""

    draws: pd.Series
    shift: pd.Series


@dataclass(frozen=True, kw_only=True)
class PosteriorReport:
    """What a summary needs of a posterior.

    Attributes
    ----------
    draws : Draws
        The model, the series and the draws, which give the regimes' figures.
    spell_tables : SpellTables
        With a row for each draw.
    estimates, modes : DataFrame
        The tables of `Posterior.estimates` and `Posterior.modes`.
    lam : LambdaReport or None
        None if λ is not estimated.
    reliable : bool
        Whether the draws are free of problems.
    """

    draws: Draws
    terms: Terms
    spell_tables: SpellTables
    run: Run
    estimates: pd.DataFrame
    modes: pd.DataFrame
    lam: LambdaReport | None
    divergences: int
    reliable: bool
    notes: list[str]


def summarise_posterior(report: PosteriorReport, level: float) -> Summary:
    """Gather a posterior's figures, with intervals of probability ``level``, and its notes."""
    facts = opening_facts(report.draws)
    if not report.reliable:
        facts["Reliable"] = "NO; see the notes"
    sampling_facts = _sampling_facts(report)

    regime_table = report.draws.regime_table(level)
    regime_heading = f"Regimes: medians, with {100 * level:g}% credible intervals"
    tables = {
        "Regimes": regimes_as_columns(regime_table["estimate"]),
        "Parameters": _parameter_table(report.estimates),
        "Priors": _prior_table(report.run.priors),
    }
    if len(report.modes) > 1:
        tables["Modes (medians)"] = _mode_table(report.modes)

    findings = _duration_findings(report.spell_tables, report.terms.tau, level)
    findings += spell_findings(report.draws)
    if report.lam is not None:
        nests_logit = report.draws.spec.link == "aranda-ordaz"
        findings.append(_lambda_finding(report.lam, level, nests_logit))

    return Summary(
        title="DDMS model, posterior",
        facts=facts | sampling_facts,
        tables=tables,
        notes=report.notes + reading_notes(report.terms),
        findings=findings,
        shown={"Regimes": (regime_heading, with_intervals(regime_table))},
        details=list(sampling_facts),
    )


def _sampling_facts(report: PosteriorReport) -> dict[str, str]:
    """Return the facts that follow the tables: the sampler, the evidence, and how far λ moved."""
    run = report.run
    facts = {
        "Sampler": (
            f"NUTS ({run.sampler}), {run.chains} chain(s) of {run.draws:,} draws after "
            f"{run.tune:,} of tuning"
        ),
        "Divergences": str(report.divergences),
    }
    if run.evidence:
        facts["Log evidence"] = (
            f"{run.evidence['log']:.2f} (standard error {run.evidence['se']:.3f})"
        )
    if report.lam is not None:
        shift = report.lam.shift
        facts["λ, prior to posterior"] = (
            f"median {shift['prior_median']:.2f} to {shift['posterior_median']:.2f}; distance "
            f"{shift['distance']:.2f} (0: unmoved, 1: no overlap)"
        )
    return facts


def _parameter_table(estimates: pd.DataFrame) -> pd.DataFrame:
    """Return the estimates with their effective sample sizes as whole numbers."""
    ess = estimates[["ess_bulk", "ess_tail"]].fillna(0).round().astype(int)
    return estimates.assign(**ess)


def _mode_table(modes: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each mode. Its share is left out where that is its probability too."""
    table = modes.drop(columns="chains")
    if modes["probability"].notna().all():
        table = table.drop(columns="share")
    return table.T.rename(columns="mode {}".format).rename_axis(columns=None)


def _prior_table(priors: Mapping[str, Mapping[str, ArrayLike]]) -> pd.DataFrame:
    described = {name: _describe_prior(prior) for name, prior in priors.items()}
    return pd.DataFrame({"prior": described})


def _describe_prior(prior: Mapping[str, ArrayLike]) -> str:
    """Return a prior as a call, such as ``Normal(mu=[0, 1], sigma=2)``."""
    arguments = []
    for name, value in prior.items():
        if name == "dist":
            continue
        numbers = ", ".join(f"{number:.3g}" for number in np.ravel(value))
        if np.ndim(value):
            numbers = f"[{numbers}]"
        arguments.append(f"{name}={numbers}")
    return f"{prior['dist']!s}({', '.join(arguments)})"


def _duration_findings(tables: SpellTables, tau: int, level: float) -> list[str]:
    """Say what changes between d = 1 and d = τ, where the change's interval leaves out 0."""
    if tau == 1:
        return []

    statistics = regime_statistics(tables)
    any_change_estimated = False
    clauses = []
    for name, words in _DURATION_STATISTICS.items():
        # Both are of shape (draws, regimes).
        first = statistics[f"{name} at d = 1"].values
        last = statistics[f"{name} at d = {tau}"].values
        change = last - first

        for regime in np.flatnonzero(np.ptp(change, axis=0) > _ROUNDING):
            any_change_estimated = True
            rise_probability = (change[:, regime] > 0).mean()
            probability = max(rise_probability, 1 - rise_probability)
            if probability > 0.5 + level / 2:
                verb = "rises" if rise_probability > 0.5 else "falls"
                shown = f"{probability:.2f}".replace("1.00", "over 0.99")
                clauses.append(f"{words} {verb} in regime {regime} (probability {shown})")

    if clauses:
        return [f"Duration matters. As a spell goes on, {'; '.join(clauses)}."]
    if any_change_estimated:
        return [
            "There is no clear sign that duration matters: each change between d = 1 and "
            f"d = {tau} has 0 in its {100 * level:g}% interval."
        ]
    return []


def _lambda_finding(lam: LambdaReport, level: float, nests_logit: bool) -> str:
    """Give λ's interval, and say if it rules out the logit or if it is mostly the prior's."""
    lower, upper = lam.draws.quantile([0.5 - level / 2, 0.5 + level / 2])
    interval = f"{100 * level:g}% interval is {format_number(lower)} to {format_number(upper)}."

    if nests_logit:
        verdict = "cannot be told" if lower <= 1 <= upper else "differs"
        text = f"The link {verdict} from the logit, λ = 1: λ's {interval}"
    else:
        text = f"λ's {interval}"

    if lam.shift["distance"] < _MIN_LAMBDA_DISTANCE:
        text += " That is mostly its prior, so read the stay probabilities, not their coefficients."
    return text
