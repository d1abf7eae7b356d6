"""Choosing among models, where that takes sampling."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.bayes.comparison.compare import (
    check_comparable,
    check_scorable,
    ranked,
    with_evidence,
)
from ddms_bayes.bayes.comparison.leave_future_out import leave_future_out
from ddms_bayes.bayes.comparison.stacking import Stack
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.sample import draw_posterior
from ddms_bayes.errors import SamplingWarning, SpecError, notice, warn
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_integer
from ddms_bayes.terms.choices import COVARIATES

# The first refit must have at least this many observations to learn from.
_LEAST_TRAINING = 30


@interruptible()
def compare_future(
    posteriors: Mapping[Any, Posterior],
    holdout: int = 250,
    horizon: int = 1,
    *,
    cores: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Compare models of the same series by leave-future-out cross-validation.

    Each model is sampled again without the last observations, with its own settings and priors.
    Default priors are scaled to the earlier data alone. The draws are reweighted as observations
    arrive, and sampled afresh when the Pareto k of the weights passes 0.7.

    Parameters
    ----------
    posteriors : mapping of name to Posterior
    holdout : int
        How many of the last observations are predicted.
    horizon : int
        How many observations each prediction covers jointly. Above 1 the predictions overlap, and
        the standard errors are too small.
    cores : int, optional
    progress : bool

    Returns
    -------
    DataFrame
        The table of `compare`, with the number of ``refits`` after the first.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> posteriors = {tau: dd.DDMS(y, tau, "logit").sample(**quick) for tau in (1, 3)}
    >>> table = dd.compare_future(posteriors, holdout=3, cores=1)
    """
    check_comparable(posteriors)
    for name, post in posteriors.items():
        check_scorable(name, post.spec, post.run.chains * post.run.draws, leave_one_out=False)
        _check_holdout(holdout, post.y.iloc[: post.n_estimated])
    check_integer("horizon", horizon, 1, holdout - 1)
    scores = {
        name: _score_future(name, post, holdout, horizon, cores, progress)
        for name, post in posteriors.items()
    }
    table = ranked(scores, f"leave-future-out, over the last {holdout:,} observations")
    table = table.assign(refits=[scores[name].n_refits for name in table.index])
    return with_evidence(table, posteriors)


def _check_holdout(holdout: int, y: pd.Series) -> None:
    if y.count() - check_integer("holdout", holdout, 2) < _LEAST_TRAINING:
        raise SpecError(
            f"holdout = {holdout:,} leaves fewer than {_LEAST_TRAINING} of the {y.count():,} "
            "observations to learn from. Use a smaller holdout."
        )


def _score_future(
    name: Any, post: Posterior, holdout: int, horizon: int, cores: int | None, progress: bool
) -> Any:
    run, problems = post.run, []

    def resample(model: Model) -> Posterior:
        y = model.data.y
        if progress:
            notice(f"Sampling {name} on the first {y.count():,} observations.")
        refit = draw_posterior(
            model,
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            seed=np.random.SeedSequence([run.seed, len(y)]),
            priors={key: run.priors[key] for key in run.replaced},
            fixed=run.fixed,
            over=run.over,
            sampler="pymc" if run.sampler == "pymc" else "auto",
            target_accept=run.target_accept,
            cores=cores,
            progress=progress,
        )
        problems.append(refit.problems)
        return refit

    score = leave_future_out(post, resample, holdout, horizon)
    if troubled := [each for each in problems if each]:
        warn(
            f"{len(troubled)} of the {len(problems)} refit(s) of {name!r} had problems. In the "
            f"first: {' '.join(troubled[0])}",
            SamplingWarning,
        )
    return score


def compare_tau(
    y: Any,
    taus: Iterable[int] = (1, 5, 15, 25),
    *,
    spec: Spec | None = None,
    holdout: int | None = None,
    **options: Any,
) -> Stack:
    """Sample a model at several values of τ, compare them, and stack them.

    Parameters
    ----------
    y : list, array, Series or one-column DataFrame
    taus : iterable of int
    spec : Spec, optional
        The model's other choices.
    holdout : int, optional
        Compare by leaving out this many last observations in turn, and not by leave-one-out.
    **options
        Those of `DDMS.sample`, such as ``draws``, ``seed`` and ``priors``; and the covariates of
        `DDMS`.

    Returns
    -------
    Stack
        With the comparison in ``table``, the ``posteriors`` by τ, and the stacked ``forecast()``.
        The table's ``probability`` is each τ's posterior probability, among those tried.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> stack = dd.compare_tau(y, [1, 3], spec=dd.Spec(link="logit"), **quick)
    >>> stack.table[["elpd", "log_evidence", "probability"]].shape
    (2, 3)
    """
    if not isinstance(spec, Spec | None):
        raise SpecError(f"spec must be a Spec, such as dd.Spec(link='logit'); got {spec!r}.")
    listed = list(taus) if isinstance(taus, Iterable) else []
    specs = {check_integer("Each of taus", k, 1): (spec or Spec()).replace(tau=k) for k in listed}
    if len(specs) < 2:
        raise SpecError(f"taus must have two or more different values; got {taus!r}.")
    covariates = {name: options.pop(name, None) for name in COVARIATES}
    data = Model.checked(specs[max(specs)], y, **covariates).data
    models = {tau: Model(each, data) for tau, each in specs.items()}
    stack = sample_and_stack(models, dict.fromkeys(models, options), holdout, "tau = {}")
    stack.table.index.name = "tau"
    return stack


def sample_and_stack(
    models: Mapping[Any, Model],
    options: Mapping[Any, Mapping[str, Any]],
    holdout: int | None,
    label: str = "{}",
) -> Stack:
    """Sample each model with its options, and stack them; messages name them by ``label``."""
    for name, model in models.items():
        draws = check_integer("draws", options[name].get("draws", 1000), 10)
        draws *= check_integer("chains", options[name].get("chains", 4), 1)
        check_scorable(label.format(name), model.spec, draws, leave_one_out=holdout is None)
        if holdout is not None:
            _check_holdout(holdout, model.data.y)
    posteriors = {}
    for name, model in models.items():
        if options[name].get("progress", True):
            notice(f"Sampling {label.format(name)}.")
        posteriors[name] = post = draw_posterior(model, **options[name])
        if post.problems:
            warn(f"For {label.format(name)}: {' '.join(post.problems)}", SamplingWarning)
    if holdout is None:
        return Stack(posteriors)
    shared = {key: value for key, value in options[name].items() if key in ("cores", "progress")}
    return Stack(posteriors, compare_future(posteriors, holdout, **shared))
