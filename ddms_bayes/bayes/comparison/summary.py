"""A comparison of posteriors in words and tables."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ddms_bayes.support.formatting import describe_sample
from ddms_bayes.support.summary import Summary

# The summary shows one Value-at-Risk and one expected shortfall, at the usual 1%.
SUMMARY_TAIL_LEVEL = 0.01


def summarise_stack(
    *,
    y: pd.Series,
    comparison: pd.DataFrame,
    weights: pd.Series,
    problems: Mapping[Hashable, Sequence[str]],
    forecast: pd.DataFrame | None,
    is_stacked: bool,
) -> Summary:
    """Gather the figures of a `Stack`.

    Parameters
    ----------
    y : Series
    comparison : DataFrame
        The table of `compare` or `compare_future`, best first.
    weights : Series
        The stacking weights.
    problems : mapping
        Each model's `Posterior.problems`, by its name.
    forecast : DataFrame or None
        The mixture's forecast, with the risk at `SUMMARY_TAIL_LEVEL`.
    is_stacked : bool
        Whether that forecast mixes by the stacking weights, or else by the models' probabilities.
    """
    facts = {"Data": describe_sample(y), "Score": comparison.attrs.get("score", "elpd")}

    # The evidence is shown only if every model has it.
    scores = comparison[["elpd", "se", "elpd_diff", "dse", "p"]].assign(weight=weights)
    evidence = comparison.filter(["log_evidence", "probability"]).dropna(axis=1)
    tables = {"Models, best first": scores.join(evidence).map("{:.2f}".format).rename(index=str)}
    if forecast is not None:
        title = "Stacked forecast" if is_stacked else "Forecast averaged by probability"
        columns = ["mean", "variance", "variance_lower", "variance_upper", "VaR_0.01", "ES_0.01"]
        tables[f"{title}, with a 90% band"] = forecast[columns]

    notes: list[str] = []
    for name, model_problems in problems.items():
        notes.extend(f"{name}: {problem}" for problem in model_problems)

    # A common rule of thumb: a difference in elpd below 4 is small, whatever its standard error.
    best = comparison.index[0]
    others = comparison.iloc[1:]
    close = others.index[-others["elpd_diff"] < np.maximum(2 * others["dse"], 4)]
    if not close.empty:
        names = ", ".join(map(str, close))
        notes.append(f"Too close to {best} to tell apart (within 4, or two dse): {names}.")

    return Summary("Comparison of DDMS models", facts, tables, notes)
