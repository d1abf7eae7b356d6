"""The sentences and tables of a fit's summary."""

import numpy as np
import pandas as pd

from ddms_bayes.mle.inference.lambda_profile import Interval, LikelihoodRatio
from ddms_bayes.mle.inference.uncertainty import UNIDENTIFIED
from ddms_bayes.prediction.result import Result
from ddms_bayes.prediction.summary import regimes_as_columns
from ddms_bayes.support.formatting import format_pvalue

# The confidence of a summary's intervals. Its tests have the size that goes with it.
SUMMARY_LEVEL = 0.95


def lambda_details(interval: Interval, logit_test: LikelihoodRatio | None) -> dict[str, str]:
    """Return the facts on λ that are shown after the tables."""
    upper = "infinity" if np.isinf(interval.upper) else f"{interval.upper:.3g}"
    details = {"λ, 95% profile": f"{interval.lower:.3g} to {upper}"}
    if logit_test is not None:
        pvalue = _pvalue_text(logit_test.pvalue)
        details["Against logit"] = f"likelihood ratio {logit_test.statistic:.2f}, {pvalue}"
    return details


def lambda_finding(interval: Interval, logit_test: LikelihoodRatio | None) -> str:
    """Say whether the link can be told from the logit, and if λ has no upper limit."""
    lower, upper = interval
    if logit_test is None:
        text = f"The link's shape λ has a 95% interval from {lower:.3g} to {upper:.3g}."
    elif logit_test.pvalue < 1 - SUMMARY_LEVEL:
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
    text = format_pvalue(pvalue)
    return f"p = {text}" if pvalue >= 0.001 else f"p {text}"


def with_sample_shares(result: Result, statistics: pd.DataFrame) -> pd.DataFrame:
    """Insert in a `regime_table` each regime's share of the sample, above its long-run share."""
    if result.spec.k_regimes == 1:
        return statistics
    shares = result.probabilities().mean().to_frame("estimate")
    rows = pd.concat({"share of the sample": shares}, names=["quantity"])
    position = statistics.index.get_level_values(0).tolist().index("long-run share")
    return pd.concat([statistics[:position], rows, statistics[position:]])


def exported_regimes(result: Result, statistics: pd.DataFrame) -> pd.DataFrame:
    """Return a `regime_table`'s estimates, with the rows that every model has, printed or not."""
    rows = {
        "share of the sample": result.probabilities().mean(),
        "expected duration": result.expected_duration(),
    }
    by_duration = {
        "P(stay)": result.stay_probabilities(),
        "std deviation": result.standard_deviations(),
    }
    for name, table in by_duration.items():
        for duration in (1, len(table)):
            rows[f"{name} at d = {duration}"] = table.loc[duration]

    estimates = regimes_as_columns(statistics["estimate"])
    common = pd.DataFrame(rows).T.set_axis(estimates.columns, axis=1)
    return pd.concat([common, estimates.drop(common.index, errors="ignore")])


def printed_parameters(parameters: pd.DataFrame, status: pd.Series) -> pd.DataFrame:
    """Return the table of parameters with its tests as text, and a last column for any status."""
    printed = parameters.copy()
    if "z" in printed:
        printed["z"] = printed["z"].map("{:.2f}".format).replace("nan", "-")
        printed["p-value"] = printed["p-value"].map(format_pvalue)
    if status.any():
        printed[""] = status
    return printed
