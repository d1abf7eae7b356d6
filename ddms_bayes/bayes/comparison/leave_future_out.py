"""Leave-future-out cross-validation, in which each observation is predicted from the past alone.

ArviZ does it by importance sampling with refits (Bürkner, Gabry and Vehtari, 2020).
"""

import warnings
from collections.abc import Callable, Hashable, Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.bayes.arviz_groups import draws_dataset, observed_periods, observed_times
from ddms_bayes.bayes.comparison.compare import (
    check_comparable,
    check_scorable,
    rank_scores,
    with_evidence,
)
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.sample import draw_posterior
from ddms_bayes.errors import SamplingWarning, SpecError, notice, warn
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.specification.model import Model
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_integer

# The first refit must have at least this many observations to learn from.
_MIN_TRAINING = 30


@interruptible()
def compare_future[Name: Hashable](
    posteriors: Mapping[Name, Posterior],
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
    for name, posterior in posteriors.items():
        total_draws = posterior.run.chains * posterior.run.draws
        check_scorable(name, posterior.spec, total_draws, leave_one_out=False)
        check_holdout(holdout, posterior._estimated.data.y)
    check_integer("horizon", horizon, 1, holdout - 1)

    scores = {
        name: _score_with_refits(name, posterior, holdout, horizon, cores=cores, progress=progress)
        for name, posterior in posteriors.items()
    }
    table = rank_scores(scores, f"leave-future-out, over the last {holdout:,} observations")
    table = table.assign(refits=[scores[name].n_refits for name in table.index])
    return with_evidence(table, posteriors)


def check_holdout(holdout: int, y: pd.Series) -> None:
    """Refuse a holdout that leaves too little of the series to learn from."""
    n_training = y.count() - check_integer("holdout", holdout, 2)
    if n_training < _MIN_TRAINING:
        raise SpecError(
            f"holdout = {holdout:,} leaves fewer than {_MIN_TRAINING} of the {y.count():,} "
            "observations to learn from. Use a smaller holdout."
        )


def _score_with_refits(
    name: Hashable,
    posterior: Posterior,
    holdout: int,
    horizon: int,
    *,
    cores: int | None,
    progress: bool,
) -> az.ELPDData:
    """Run `leave_future_out` with the posterior's settings, and warn of the refits' problems."""
    run = posterior.run
    problems_by_refit = []

    def refit(model: Model) -> Posterior:
        y = model.data.y
        if progress:
            notice(f"Sampling {name} on the first {y.count():,} observations.")
        shorter = draw_posterior(
            model,
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            seed=np.random.SeedSequence([run.seed, len(y)]),
            # The default priors are left out, so that they are scaled to the shorter series alone.
            priors={quantity: run.priors[quantity] for quantity in run.replaced},
            fixed=run.fixed,
            over=run.over,
            # A saved posterior may have come from a machine that has nutpie, unlike this one.
            sampler="pymc" if run.sampler == "pymc" else "auto",
            target_accept=run.target_accept,
            cores=cores,
            progress=progress,
        )
        problems_by_refit.append(shorter.problems)
        return shorter

    score = leave_future_out(posterior, refit, holdout, horizon)
    troubled = [problems for problems in problems_by_refit if problems]
    if troubled:
        warn(
            f"{len(troubled)} of the {len(problems_by_refit)} refit(s) of {name!r} had problems. "
            f"In the first: {' '.join(troubled[0])}",
            SamplingWarning,
        )
    return score


def leave_future_out(
    posterior: Posterior, refit: Callable[[Model], Posterior], holdout: int, horizon: int
) -> az.ELPDData:
    """Score each of the last ``holdout`` observations, given the earlier ones alone.

    ``refit`` gives the posterior of the first part of the series. Its draws are reweighted as
    observations arrive, and it is called again whenever the weights grow too uneven. The result
    also has the number of those later calls, as ``n_refits``.
    """
    wrapper = _SamplingWrapper(posterior, refit)
    one_step = wrapper.one_step_terms(posterior)
    tree = xr.DataTree.from_dict({"log_likelihood": one_step.to_dataset()})
    n_training = one_step.sizes["time"] - holdout

    with warnings.catch_warnings():
        # A refit is exact, so many of them cost time and nothing else.
        warnings.filterwarnings("ignore", "LFO-CV triggered")
        return az.lfo_cv(tree, wrapper, n_training, horizon, pointwise=True)


class _SamplingWrapper(az.SamplingWrapper):
    """The methods that ArviZ calls in order to refit. Its positions count observed periods only."""

    def __init__(self, posterior: Posterior, refit: Callable[[Model], Posterior]) -> None:
        super().__init__(posterior.spec)
        self._model = posterior._estimated
        self._observed_rows = np.flatnonzero(observed_periods(self._model))
        self._refit = refit

    def one_step_terms(self, posterior: Posterior) -> xr.DataArray:
        """Return log p(y_t | earlier y, θ) for the whole series, under a posterior of any part."""
        run_filter = filter_of(self._model.terms, self._model.data.values)
        rows = [run_filter(vector).loglik_obs[self._observed_rows] for vector in posterior._vectors]
        by_chain = np.reshape(rows, (posterior.run.chains, posterior.run.draws, -1))
        return draws_dataset({"y": by_chain}, observed_times(self._model))["y"]

    def sel_observations(self, idx: np.ndarray) -> tuple[Model, np.ndarray]:
        """Return the model of the periods before the positions ``idx``, and those positions."""
        last_training_row = self._observed_rows[idx[0] - 1]
        return self._model.head(last_training_row + 1), idx

    def sample(self, modified_observed_data: Model) -> Posterior:
        return self._refit(modified_observed_data)

    def get_inference_data(self, fitted_model: Posterior) -> xr.DataTree:
        self._latest_refit = fitted_model
        # This is not `idata`, whose leave-one-out terms would be computed for nothing.
        return xr.DataTree.from_dict({"posterior": fitted_model.varying_draws})

    def log_likelihood__i(self, excluded_obs: np.ndarray, idata__i: xr.DataTree) -> xr.DataArray:
        return self.one_step_terms(self._latest_refit).isel(time=excluded_obs)
