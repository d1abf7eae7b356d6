"""Comparing posteriors by their predictions of observations that they did not see."""

import warnings
from collections.abc import Mapping
from copy import copy
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from ddms_bayes.bayes.loo.pointwise import NO_TERMS
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.errors import DataError, SamplingWarning, SpecError, warn
from ddms_bayes.specification.spec import Spec
from ddms_bayes.terms.assembly import terms_of

# Importance sampling fits a distribution to the largest fifth of the weights, and needs five.
_FEWEST_DRAWS = 25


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
        ``elpd_diff`` from the best with its ``dse``, and the stacking ``weight``. Beside it stand
        each model's ``log_evidence`` and its ``probability``, if all were equally likely before.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> posteriors = {tau: dd.DDMS(y, tau, "logit").sample(**quick) for tau in (1, 3)}
    >>> sorted(dd.compare(posteriors).index)  # the table has the best first
    [1, 3]
    """
    check_comparable(posteriors)
    for name, post in posteriors.items():
        check_scorable(name, post.spec, post.run.chains * post.run.draws, leave_one_out=True)
    # AR terms condition on the first periods, so only those that every model predicts count.
    count = min(post.idata["log_likelihood"].sizes["time"] for post in posteriors.values())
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
            terms = post.idata["log_likelihood"].to_dataset().isel(time=slice(-count, None))
            groups = {"posterior": post.varying_draws, "log_likelihood": terms}
            scores[name] = score = az.loo(xr.DataTree.from_dict(groups), pointwise=True)
        if high := int((score.pareto_k > score.good_k).sum()):
            warn(
                f"In model {name!r}, {high} observation(s) have a "
                f"Pareto k above {score.good_k:.2f}, so its elpd may be too high. Raise draws, try "
                "dist='t', or use dd.compare_future, which refits where it must.",
                SamplingWarning,
            )
    return with_evidence(ranked(scores, "leave-one-out"), posteriors)


def check_scorable(name: Any, spec: Spec, draws: int, leave_one_out: bool) -> None:
    """Refuse a posterior that cross-validation cannot score."""
    if leave_one_out and not terms_of(spec).linear:
        raise SpecError(f"The model {name!r} {NO_TERMS}")
    if draws < _FEWEST_DRAWS:
        raise SpecError(
            f"Comparing needs at least {_FEWEST_DRAWS} draws over all chains, and {name!r} has "
            f"{draws}. Raise draws, to a thousand or more for a result that can be trusted."
        )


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
    # ArviZ exponentiates the scores for its weights, so they go in less each period's best.
    best = np.max([score.elpd_i for score in scores.values()], axis=0)
    shifted = {str(k): copy(scores[name]) for k, name in enumerate(names)}
    for score in shifted.values():
        score.elpd_i = score.elpd_i - best
    # Its rows are looked up by name, which fails for names such as tuples.
    table = az.compare(shifted, round_to="none")
    index = pd.Index([names[int(k)] for k in table.index], tupleize_cols=False)
    table = pd.DataFrame(table).set_axis(index)
    table.attrs["score"] = description
    return table


def with_evidence(table: pd.DataFrame, posteriors: Mapping[Any, Posterior]) -> pd.DataFrame:
    """Add each model's evidence and probability, where they are of the same periods."""
    ordered = [posteriors[name] for name in table.index]
    evidence = np.array([post.log_evidence for post in ordered])
    alike = len({post.spec.order for post in ordered}) == 1
    whole = all(post.run.over == "all" for post in ordered)
    return table.assign(
        log_evidence=evidence,
        log_evidence_se=[post.log_evidence_se for post in ordered],
        probability=softmax(evidence) if alike and whole else np.nan,
    )
