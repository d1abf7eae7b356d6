"""Comparing posteriors by their predictions of observations that they did not see.

The score is the expected log pointwise predictive density, "elpd". `compare` estimates it by
Pareto-smoothed importance sampling, PSIS-LOO (Vehtari, Gelman and Gabry, 2017).
"""

import warnings
from collections.abc import Hashable, Mapping
from copy import copy

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from ddms_bayes.bayes.loo.pointwise import HAS_NO_LOO_TERMS
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.errors import DataError, SamplingWarning, SpecError, warn
from ddms_bayes.specification.spec import Spec
from ddms_bayes.terms.assembly import terms_of


def compare[Name: Hashable](posteriors: Mapping[Name, Posterior]) -> pd.DataFrame:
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
    for name, posterior in posteriors.items():
        total_draws = posterior.run.chains * posterior.run.draws
        check_scorable(name, posterior.spec, total_draws, leave_one_out=True)

    # AR terms condition on the first periods, so only those that every model predicts count.
    n_periods = min(
        posterior.idata["log_likelihood"].sizes["time"] for posterior in posteriors.values()
    )
    scores = {name: _psis_loo(name, posterior, n_periods) for name, posterior in posteriors.items()}
    table = rank_scores(scores, "leave-one-out")
    return with_evidence(table, posteriors)


def _psis_loo(name: Hashable, posterior: Posterior, n_periods: int) -> az.ELPDData:
    """Score a posterior on its last ``n_periods``, and warn if the score is doubtful."""
    if posterior.run.over == "transitions":
        warn(
            f"{name!r} holds parameters at estimates from all the data, which flatters it. "
            "Sample it with over='all'.",
            SamplingWarning,
        )

    log_likelihood = posterior.idata["log_likelihood"].to_dataset()
    groups = {
        "posterior": posterior.varying_draws,
        "log_likelihood": log_likelihood.isel(time=slice(-n_periods, None)),
    }
    with warnings.catch_warnings():
        # It is raised below, with the model's name.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        score = az.loo(xr.DataTree.from_dict(groups), pointwise=True)

    n_doubtful = int((score.pareto_k > score.good_k).sum())
    if n_doubtful:
        warn(
            f"In model {name!r}, {n_doubtful} observation(s) have a "
            f"Pareto k above {score.good_k:.2f}, so its elpd may be too high. Raise draws, try "
            "dist='t', or use dd.compare_future, which refits where it must.",
            SamplingWarning,
        )
    return score


def check_scorable(name: Hashable, spec: Spec, total_draws: int, *, leave_one_out: bool) -> None:
    """Refuse a posterior that cross-validation cannot score."""
    if leave_one_out and not terms_of(spec).linear:
        raise SpecError(f"The model {name!r} {HAS_NO_LOO_TERMS}")
    # Importance sampling fits a distribution to the largest fifth of the weights, and needs five.
    if total_draws < 25:
        raise SpecError(
            f"Comparing needs at least 25 draws over all chains, and {name!r} has "
            f"{total_draws}. Raise draws, to a thousand or more for a result that can be trusted."
        )


def check_comparable(posteriors: object) -> None:
    """Refuse anything but two or more posteriors, by name, that were sampled on the same values."""
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise SpecError("Give two or more posteriors by name, as in {'ao': post, 'logit': other}.")
    for name, posterior in posteriors.items():
        if not isinstance(posterior, Posterior):
            raise SpecError(
                f"{name!r} is a {type(posterior).__name__}, not a posterior from model.sample(). "
                "Fits are compared by their aic or bic."
            )

    first, *others = posteriors
    y = posteriors[first]._estimated.data.y
    for name in others:
        other = posteriors[name]._estimated.data.y
        if len(other) != len(y):
            difference = f"{len(y):,} periods against {len(other):,}"
        else:
            # They may differ by rounding, as after a trip through a text file.
            is_same = np.isclose(y, other, rtol=1e-9, atol=0, equal_nan=True)
            if is_same.all():
                continue
            row = is_same.argmin()
            difference = f"{y.iloc[row]:.10g} against {other.iloc[row]:.10g} at {y.index[row]}"
        raise DataError(
            f"{first!r} and {name!r} were fitted to different data ({difference}), so their "
            "scores cannot be compared. Sample both on the same series, in the same units."
        )


def rank_scores[Name: Hashable](
    scores: Mapping[Name, az.ELPDData], description: str
) -> pd.DataFrame:
    """Return ArviZ's comparison of pointwise scores, under the names that they were given."""
    names = list(scores)
    # ArviZ exponentiates the scores for its weights, so they go in less each period's best.
    best_by_period = np.max([score.elpd_i for score in scores.values()], axis=0)

    # It also looks its rows up by name, which fails for names such as tuples. So they are numbered.
    numbered = {}
    for number, name in enumerate(names):
        shifted = copy(scores[name])
        shifted.elpd_i = shifted.elpd_i - best_by_period
        numbered[str(number)] = shifted
    table = pd.DataFrame(az.compare(numbered, round_to="none"))

    ranked_names = [names[int(number)] for number in table.index]
    table = table.set_axis(pd.Index(ranked_names, tupleize_cols=False))
    table.attrs["score"] = description
    return table


def with_evidence[Name: Hashable](
    table: pd.DataFrame, posteriors: Mapping[Name, Posterior]
) -> pd.DataFrame:
    """Add each model's evidence and, where those are comparable, its probability."""
    ranked = [posteriors[name] for name in table.index]
    log_evidence = np.array([posterior.log_evidence for posterior in ranked])

    # Models of different AR orders are of different periods, and parameters that are held at a
    # fit's estimates have already seen the data.
    same_periods = len({posterior.spec.order for posterior in ranked}) == 1
    fully_sampled = all(posterior.run.over == "all" for posterior in ranked)
    return table.assign(
        log_evidence=log_evidence,
        log_evidence_se=[posterior.log_evidence_se for posterior in ranked],
        probability=softmax(log_evidence) if same_periods and fully_sampled else np.nan,
    )
