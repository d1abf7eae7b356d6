"""A fit in words: first what the data determine, then the parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ddms_bayes.mle.inference.uncertainty import Interval, LikelihoodRatio
from ddms_bayes.mle.inference.wald import UNIDENTIFIED
from ddms_bayes.prediction.point_result import PointResult
from ddms_bayes.prediction.wording import (
    opening_facts,
    reading_notes,
    regimes_as_columns,
    spell_findings,
    with_intervals,
    with_names,
)
from ddms_bayes.support.formatting import format_pvalue
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import Terms

# The confidence of a summary's intervals, and the size of its tests.
SUMMARY_LEVEL = 0.95
_TEST_SIZE = 0.05
# `format_pvalue` writes anything smaller as an inequality.
_SMALLEST_PRINTED_PVALUE = 0.001
_TITLES = {
    "mle": "DDMS model, by maximum likelihood",
    "map": "DDMS model, at the posterior mode",
    "fixed": "DDMS model, at fixed parameters",
}


@dataclass(frozen=True, kw_only=True)
class FitReport:
    """What a summary says of a fit, beyond what its parameters imply.

    The first attributes are those of `Fit`.

    Attributes
    ----------
    n_searches : int
        The number of local searches.
    regime_table : DataFrame
        `Fit.regime_table` at `SUMMARY_LEVEL`.
    parameter_tests : DataFrame or None
        The standard errors and z-tests, for a maximum likelihood fit.
    duration_finding : str or None
        What the quick screen says of whether duration matters, at a regular maximum.
    tau_finding : str or None
        What the data say of τ, if it was estimated.
    lambda_interval : Interval or None
        λ's profile interval, if it has one.
    logit_test : LikelihoodRatio or None
        The test of λ = 1, if it has a profile and belongs to the Aranda-Ordaz link.
    """

    method: str
    strategy: str | None
    converged: bool
    loglik: float
    aic: float
    bic: float
    status: pd.Series
    notes: list[str]
    n_searches: int
    regime_table: pd.DataFrame
    parameter_tests: pd.DataFrame | None
    duration_finding: str | None
    tau_finding: str | None
    lambda_interval: Interval | None
    logit_test: LikelihoodRatio | None


def summarise(result: PointResult, terms: Terms, report: FitReport) -> Summary:
    """Gather a fit's figures, what they show, and notes on whatever needs care."""
    facts = opening_facts(result)
    facts["Log-likelihood"] = f"{report.loglik:.3f}"
    facts["AIC, BIC"] = f"{report.aic:.2f}, {report.bic:.2f}"
    if report.method != "fixed":
        facts["Converged"] = "yes" if report.converged else "NO"
    details = _estimation_details(report)

    findings = []
    if report.duration_finding is not None:
        findings.append(report.duration_finding)
    if report.tau_finding is not None:
        findings.append(report.tau_finding)
    findings += spell_findings(result)
    if report.lambda_interval is not None:
        findings.append(_lambda_finding(report.lambda_interval, report.logit_test))

    statistics = report.regime_table
    n_intervals = statistics["lower"].count()
    notes = list(report.notes)
    if 0 < n_intervals < len(statistics):
        notes.append("A regime's figure has no interval if it is held, at a limit or undetermined.")
    notes += reading_notes(terms)

    sample_shares = result.probabilities("smoothed").mean()
    if terms.regimes > 1:
        statistics = _with_sample_shares(statistics, sample_shares)
    regimes_heading = f"Regimes, with {SUMMARY_LEVEL:.0%} intervals" if n_intervals else "Regimes"

    parameters = result.params.to_frame("estimate")
    if report.parameter_tests is not None:
        parameters = parameters.join(report.parameter_tests)

    return Summary(
        title=_TITLES[report.method],
        facts=facts | details,
        tables={
            "Regimes": _regimes_table(
                result, regimes_as_columns(statistics["estimate"]), sample_shares
            ),
            "Parameters": parameters,
        },
        notes=notes,
        findings=findings,
        shown={
            "Regimes": (
                regimes_heading,
                with_names(with_intervals(statistics), result.regime_names),
            ),
            "Parameters": ("Parameters", _printed_parameters(parameters, report.status)),
        },
        details=list(details),
    )


def _estimation_details(report: FitReport) -> dict[str, str]:
    """Return the facts that are shown after the tables."""
    details = {}
    if report.method == "mle":
        details["Search"] = f"{report.strategy} strategy, {report.n_searches} local search(es)"
    if report.lambda_interval is not None:
        lower, upper = report.lambda_interval
        upper_text = "infinity" if np.isinf(upper) else f"{upper:.3g}"
        details["λ, 95% profile"] = f"{lower:.3g} to {upper_text}"
    if report.logit_test is not None:
        statistic = report.logit_test.statistic
        pvalue = _pvalue_text(report.logit_test.pvalue)
        details["Against logit"] = f"likelihood ratio {statistic:.2f}, {pvalue}"
    return details


def _lambda_finding(interval: Interval, logit_test: LikelihoodRatio | None) -> str:
    lower, upper = interval
    if logit_test is None:
        text = f"The link's shape λ has a 95% interval from {lower:.3g} to {upper:.3g}."
    elif logit_test.pvalue < _TEST_SIZE:
        text = f"The link differs from the logit, λ = 1 ({_pvalue_text(logit_test.pvalue)})."
    else:
        pvalue = _pvalue_text(logit_test.pvalue)
        text = f"The link cannot be told from the logit ({pvalue}), so link='logit' would do."
    if np.isinf(upper):
        text += (
            " The data put no upper limit on its shape λ, and the coefficients of staying grow "
            f"with λ, so they are marked '{UNIDENTIFIED}'. Read the stay probabilities instead."
        )
    return text


def _pvalue_text(pvalue: float) -> str:
    """Return a p-value as in a sentence: "p = 0.042", or "p < 0.001"."""
    if pvalue >= _SMALLEST_PRINTED_PVALUE:
        return f"p = {format_pvalue(pvalue)}"
    return f"p {format_pvalue(pvalue)}"


def _with_sample_shares(statistics: pd.DataFrame, sample_shares: pd.Series) -> pd.DataFrame:
    """Insert each regime's share of the sample, above its long-run share."""
    rows = pd.concat(
        {"share of the sample": sample_shares.to_frame("estimate")}, names=["quantity"]
    )
    position = statistics.index.get_level_values(0).tolist().index("long-run share")
    return pd.concat([statistics[:position], rows, statistics[position:]])


def _regimes_table(
    result: PointResult, estimates: pd.DataFrame, sample_shares: pd.Series
) -> pd.DataFrame:
    """Return the regimes' figures, with the rows that every model has, printed or not."""
    rows = {"share of the sample": sample_shares, "expected duration": result.expected_duration()}
    by_duration = {
        "P(stay)": result.stay_probabilities(),
        "std deviation": result.standard_deviations(),
    }
    for name, table in by_duration.items():
        for duration in (1, len(table)):
            rows[f"{name} at d = {duration}"] = table.loc[duration]

    common = pd.DataFrame(rows).T.set_axis(estimates.columns, axis=1)
    return pd.concat([common, estimates.drop(common.index, errors="ignore")])


def _printed_parameters(parameters: pd.DataFrame, status: pd.Series) -> pd.DataFrame:
    """Return the table of parameters with its tests as text, and a last column for any status."""
    printed = parameters.copy()
    if "z" in printed:
        printed["z"] = printed["z"].map("{:.2f}".format).replace("nan", "-")
        printed["p-value"] = printed["p-value"].map(format_pvalue)
    if status.any():
        printed[""] = status
    return printed
