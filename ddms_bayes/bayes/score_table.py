"""The scores of posteriors as a table for reading, with what they say in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ddms_bayes.bayes.compare import compare
from ddms_bayes.bayes.own_model.result import Regimes
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.errors import DataError, DataWarning, warn


def score_table(
    posteriors: Mapping[str, Posterior | Regimes],
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the rows of `compare_fits` for posteriors; what their scores prefer; and any notes."""
    rows = {}
    notes = []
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

    if len(posteriors) > 1:
        try:
            scores = compare(posteriors)
        except DataError as error:
            warn(str(error), DataWarning)
            notes.append(str(error))
        else:
            notes.append(f"The score, elpd, is {scores.attrs['score']}. Higher is better.")
            notes += [
                f"The elpd of {name} may be too high: {doubt}."
                for name, doubt in scores["diag_elpd"].items()
                if doubt
            ]
            finding = too_close(scores) or [
                f"The elpd prefers {scores.index[0]}, by {-scores['elpd_diff'].iloc[1]:.1f} over "
                f"{scores.index[1]} (standard error {scores['dse'].iloc[1]:.1f})."
            ]
            return sizes.join(main_columns(scores)), finding, notes

    log_evidence = {name: each.log_evidence for name, each in posteriors.items()}
    return sizes.assign(log_evidence=log_evidence), [], notes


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
