"""Leave-future-out cross-validation, by ArviZ's importance sampling with refits."""

import warnings
from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from ddms_bayes.bayes.arviz_groups import by_draw, observed_times, with_terms
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.data.observations import Data
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.specification.model import Model


def leave_future_out(
    post: Posterior, resample: Callable[[Model], Posterior], holdout: int, horizon: int
) -> Any:
    """Score each of the last ``holdout`` observations, given the earlier ones alone.

    ``resample`` gives the posterior of the first part of the series. Its draws are reweighted as
    observations arrive, and it is called again whenever the weights grow too uneven.

    Returns
    -------
    arviz_stats.utils.ELPDDataLFO
    """
    refits = _Refits(post, resample)
    everything = xr.DataTree.from_dict({"log_likelihood": refits.terms(post).to_dataset()})
    with warnings.catch_warnings():
        # A refit is exact, so many of them cost time and nothing else.
        warnings.filterwarnings("ignore", "LFO-CV triggered")
        first = everything["log_likelihood"].sizes["time"] - holdout
        return az.lfo_cv(everything, refits, first, horizon, pointwise=True)


def sampled_model(post: Posterior) -> Model:
    """Return the model and the data that a posterior's draws are conditioned on."""
    return Model(post.spec, Data(post.y, post.covariates), post.run.backend).head(post.n_estimated)


class _Refits(az.SamplingWrapper):
    """What ArviZ needs in order to refit. Its positions count the observed periods only."""

    def __init__(self, post: Posterior, resample: Callable[[Model], Posterior]) -> None:
        super().__init__(post.spec)
        self._model, self._resample = sampled_model(post), resample
        self._observed = np.flatnonzero(with_terms(self._model))

    def terms(self, post: Posterior) -> xr.DataArray:
        """The one-step terms of the whole series, under a posterior of any part of it."""
        run = filter_of(self._model.terms, self._model.data.values)
        rows = [run(vector).terms[self._observed] for vector in post.params.to_numpy()]
        terms = np.reshape(rows, (post.run.chains, post.run.draws, -1))
        return by_draw({"y": terms}, observed_times(self._model))["y"]

    def sel_observations(self, idx: np.ndarray) -> tuple[Model, np.ndarray]:
        return self._model.head(self._observed[idx[0] - 1] + 1), idx

    def sample(self, modified_observed_data: Model) -> Posterior:
        return self._resample(modified_observed_data)

    def get_inference_data(self, fitted_model: Posterior) -> xr.DataTree:
        # Not `idata`, whose leave-one-out terms would be computed for nothing.
        self._latest = fitted_model
        return xr.DataTree.from_dict({"posterior": fitted_model.varying_draws})

    def log_likelihood__i(self, excluded_obs: np.ndarray, idata__i: xr.DataTree) -> xr.DataArray:
        return self.terms(self._latest).isel(time=excluded_obs)
