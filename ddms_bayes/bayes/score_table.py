"""The scores of posteriors as a table for reading, with what they say in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddms_bayes.bayes.compare import compare
from ddms_bayes.bayes.own_model.result import Regimes
from ddms_bayes.bayes.panel_posterior import PanelPosterior
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.errors import DataError, DataWarning, warn


def score_table(
    posteriors: Mapping[str, Posterior | Regimes],
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the rows of `compare_fits` for posteriors; what their scores prefer; and any notes."""
    rows = {}
    notes = ["A posterior's estimates are its means."]
    for name, each in posteriors.items():
        if isinstance(each, Posterior):
            n = int(each._estimated.terms.in_likelihood(each._estimated.data.values).sum())
            n_params = each.params.shape[1] - len(each.held)
            notes += [f"{name}: {problem}" for problem in each.problems]
        else:
            n = int(each._variable.counted.sum())
            n_params = each._params.shape[1]
        rows[name] = {"observations": n, "parameters": n_params}
    sizes = pd.DataFrame.from_dict(rows, orient="index")

    unscored = sizes.assign(log_evidence=[each.log_evidence for each in posteriors.values()])
    if len(posteriors) == 1:
        return unscored, [], notes
    try:
        scores = compare(posteriors)
    except DataError as error:
        warn(str(error), DataWarning)
        return unscored, [], [*notes, str(error)]

    # A table goes into a paper without its notes, so it has the kind of score and any doubts.
    table = sizes.assign(terms=scores.attrs["terms"]).join(main_columns(scores))
    if any(scores["diag_elpd"]):
        table["high Pareto k"] = scores["diag_elpd"]
        notes.append("The elpd of a model with a high Pareto k may be too high.")
    if np.ptp(sizes["observations"]):
        notes.append("The elpd is of the periods that all the models predict.")
    if any(isinstance(each, PanelPosterior) for each in posteriors.values()):
        notes.append("The scores take the series as independent, and are too sure if they are not.")

    best, second, *_ = scores.index
    gap, error_of_gap = scores.loc[second, ["elpd_diff", "dse"]]
    preference = (
        f"The elpd prefers {best}, by {-gap:.1f} over {second} (standard error {error_of_gap:.1f})."
    )
    return table, too_close(scores) or [preference], notes


def main_columns(scores: pd.DataFrame) -> pd.DataFrame:
    """Return what a paper shows of `compare`'s table. The evidence is, if every model has it."""
    evidence = scores.filter(["log_evidence", "probability"]).dropna(axis=1)
    return scores[["elpd", "se", "elpd_diff", "dse", "p", "weight"]].join(evidence)


def too_close(scores: pd.DataFrame) -> list[str]:
    """Name, in a sentence, any models of `compare`'s table that cannot be told from the best."""
    # A common rule of thumb: a difference in elpd below 4 is small, whatever its error.
    others = scores.iloc[1:]
    close = others.index[-others["elpd_diff"] < np.maximum(2 * others["dse"], 4)]
    if close.empty:
        return []
    names = ", ".join(map(str, close))
    return [f"Too close to {scores.index[0]} to tell apart (within 4, or two dse): {names}."]
