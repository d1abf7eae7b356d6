"""Comparing posteriors by their predictions of observations that they did not see."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from ddms_bayes.errors import DataError, SamplingWarning, SpecError, warn
from ddms_bayes.results.posterior import Posterior


def compare(posteriors: Mapping[Any, Posterior]) -> pd.DataFrame:
    """Compare models of the same series by leave-one-out cross-validation.

    Each observation is predicted from all the others, earlier and later. `compare_future` predicts
    it from the earlier ones alone.

    Parameters
    ----------
    posteriors : mapping of name to Posterior
        They may differ in link, τ, mean, scale, errors and priors.

    Returns
    -------
    DataFrame
        The table of `arviz.compare`, best first and not rounded: ``elpd`` with its ``se``, the
        ``elpd_diff`` from the best with its ``dse``, and the stacking ``weight``.
    """
    check_comparable(posteriors)
    scores = {}
    for name, post in posteriors.items():
        if post.run.over == "transitions":
            warn(
                f"{name!r} holds parameters at estimates from all the data, which flatters it. "
                "Sample it with over='all'.",
                SamplingWarning,
            )
        with warnings.catch_warnings():
            # Raised below, with the model's name.
            warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
            scores[name] = score = az.loo(post.idata, pointwise=True)
        if high := int((score.pareto_k > score.good_k).sum()):
            warn(
                f"In model {name!r}, {high} observation(s) have a "
                f"Pareto k above {score.good_k:.2f}, so its elpd may be too high. Raise draws, try "
                "dist='t', or use dd.compare_future, which refits where it must.",
                SamplingWarning,
            )
    return ranked(scores, "leave-one-out")


def check_comparable(posteriors: Mapping[Any, Posterior]) -> None:
    """Refuse anything but two or more posteriors that were sampled on the same values."""
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise SpecError("Give two or more posteriors by name, as in {'ao': post, 'logit': other}.")
    for name, post in posteriors.items():
        if not isinstance(post, Posterior):
            raise SpecError(
                f"{name!r} is a {type(post).__name__}, not a posterior from model.sample(). "
                "Fits are compared by their aic or bic."
            )
    (first, y), *others = ((k, post.y.iloc[: post.n_estimated]) for k, post in posteriors.items())
    for name, other in others:
        if len(other) != len(y):
            difference = f"{len(y):,} periods against {len(other):,}"
        elif (differs := ~np.isclose(y, other, rtol=1e-9, atol=0, equal_nan=True)).any():
            at = differs.argmax()
            difference = f"{y.iloc[at]:.10g} against {other.iloc[at]:.10g} at {y.index[at]}"
        else:
            continue
        raise DataError(
            f"{first!r} and {name!r} were fitted to different data ({difference}), so their scores "
            "cannot be compared. Sample both on the same series, in the same units."
        )


def ranked(scores: Mapping[Any, Any], description: str) -> pd.DataFrame:
    """Return ArviZ's comparison of pointwise scores, under the names that they were given."""
    names = list(scores)
    # ArviZ looks rows up by name, which fails for names such as tuples.
    table = az.compare({str(k): scores[name] for k, name in enumerate(names)}, round_to="none")
    index = pd.Index([names[int(k)] for k in table.index], tupleize_cols=False)
    table = pd.DataFrame(table).set_axis(index)
    table.attrs["score"] = description
    return table
