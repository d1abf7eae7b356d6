"""A posterior in words and tables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddms_bayes.bayes.credible_bands import Draws
from ddms_bayes.bayes.run import Run
from ddms_bayes.prediction.wording import (
    opening_facts,
    reading_notes,
    regimes_as_columns,
    spell_findings,
    with_intervals,
    with_names,
)
from ddms_bayes.support.formatting import format_number
from ddms_bayes.support.options import central_tails
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import Terms

# The data have said little of λ or τ if no probability of it moved by this much: a tuning choice.
_MIN_DISTANCE = 0.2
# If fewer of the draws than this rank the regimes alike, a note says that the names are in doubt.
_MIN_SHARE_IN_NAMED_ORDER = 0.9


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
    duration_finding : str or None
        What the quick screen says of whether duration matters.
    tau : DataFrame or None
        `Posterior.tau_probabilities`, if τ is estimated.
    estimates, modes : DataFrame
        The tables of `Posterior.estimates` and `Posterior.modes`.
    lam : LambdaReport or None
        None if λ is not estimated.
    reliable : bool
        Whether the draws are free of problems.
    """

    draws: Draws
    terms: Terms
    duration_finding: str | None
    tau: pd.DataFrame | None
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

    findings = []
    if report.duration_finding is not None:
        findings.append(report.duration_finding)
    if report.tau is not None:
        findings.append(_tau_finding(report.tau, level))
    findings += spell_findings(report.draws)
    if report.lam is not None:
        nests_logit = report.draws.spec.link == "aranda-ordaz"
        findings.append(_lambda_finding(report.lam, level, nests_logit))

    names = report.draws.regime_names
    notes = list(report.notes)
    if names and report.draws.share_in_named_order < _MIN_SHARE_IN_NAMED_ORDER:
        notes.append(
            "The regimes' names are in doubt: the regimes rank as the names say in only "
            f"{report.draws.share_in_named_order:.0%} of the draws."
        )

    return Summary(
        title="DDMS model, posterior",
        facts=facts | sampling_facts,
        tables=tables,
        notes=notes + reading_notes(report.terms),
        findings=findings,
        shown={"Regimes": (regime_heading, with_names(with_intervals(regime_table), names))},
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


def _tau_finding(probabilities: pd.DataFrame, level: float) -> str:
    """Give τ's most probable value and its interval, and say if the data have hardly moved it."""
    cumulative = probabilities.cumsum()
    lowest, highest = [(cumulative["posterior"] >= tail).idxmax() for tail in central_tails(level)]
    text = (
        f"The most probable tau is {probabilities['posterior'].idxmax()}, with a {100 * level:g}% "
        f"interval from {lowest} to {highest}. The results are averaged over it."
    )

    top = probabilities.index[-1]
    distance = abs(cumulative["posterior"] - cumulative["prior"]).max()
    if distance < _MIN_DISTANCE:
        return text + " That is mostly its prior: the data say next to nothing about tau."
    if highest == top:
        return text + f" Its prior ends at {top}, so a wider tau_range may give more."
    return text


def _lambda_finding(lam: LambdaReport, level: float, nests_logit: bool) -> str:
    """Give λ's interval, and say if it rules out the logit or if it is mostly the prior's."""
    lower, upper = lam.draws.quantile([0.5 - level / 2, 0.5 + level / 2])
    interval = f"{100 * level:g}% interval is {format_number(lower)} to {format_number(upper)}."

    if nests_logit:
        verdict = "cannot be told" if lower <= 1 <= upper else "differs"
        text = f"The link {verdict} from the logit, λ = 1: λ's {interval}"
    else:
        text = f"λ's {interval}"

    if lam.shift["distance"] < _MIN_DISTANCE:
        text += " That is mostly its prior, so read the stay probabilities, not their coefficients."
    return text
