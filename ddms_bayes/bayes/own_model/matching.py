"""Which of a user's regimes is which, across the draws of the model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS
from ddms_bayes.bayes.own_model.variable import ObservedVariable
from ddms_bayes.regimes.labels import Matching, match_labels
from ddms_bayes.regimes.weights import Weights, evenly_spaced


class Moments(NamedTuple):
    """The mean and the standard deviation of the data in each regime, (regimes, variables)."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, probabilities: np.ndarray) -> "Moments":
        """Weight y, (series, time, variables), by probabilities, (series, time, regimes)."""
        y = y[..., None, :]
        weights = probabilities[..., None] * ~np.isnan(y)
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=(0, 1))
        mean = (weights * np.nan_to_num(y)).sum(axis=(0, 1))
        variance = (weights * np.nan_to_num(y - mean) ** 2).sum(axis=(0, 1))
        return cls(mean, np.sqrt(variance))

    @property
    def differ_in_mean(self) -> bool:
        """Whether the first variable's mean tells the regimes apart, and its spread does not."""
        # A spread that is half as large again is a turbulent regime, whatever its mean.
        is_alike = self.sd[:, 0].max() < 1.5 * self.sd[:, 0].min()
        return bool(is_alike and np.ptp(self.mean[:, 0]) > np.ptp(self.sd[:, 0]))

    @property
    def order(self) -> np.ndarray:
        """The regimes as a fit numbers them: from the lowest mean, or else from the calmest."""
        return np.argsort((self.mean if self.differ_in_mean else self.sd)[:, 0], kind="stable")


def match_draws(variable: ObservedVariable) -> Matching:
    """Match the labels of all the draws, as though the regimes could be exchanged."""
    weights = Weights(variable.n_draws)
    observed = np.flatnonzero(~variable.missing)
    # A few thousand periods tell the regimes apart, and bound the memory that a panel takes.
    periods = observed[evenly_spaced(min(len(observed), 5000), among=len(observed))]

    def smoothed_at(row: int) -> np.ndarray:
        return variable.probabilities(row, "smoothed").reshape(-1, variable.n_regimes)[periods]

    if variable.n_draws == 1:
        return Matching(np.arange(variable.n_regimes)[None], unmatched=0.0)
    return match_labels(smoothed_at, weights)


def share_moved(orders: np.ndarray) -> float:
    """Return the share of the draws whose labels are not the commonest."""
    _, counts = np.unique(orders, axis=0, return_counts=True)
    return float(1 - counts.max() / len(orders))


def relabelled(draws: xr.Dataset, orders: np.ndarray) -> xr.Dataset:
    """Return draws in which regime ``orders[row, s]`` is s, along each of `regime_dims`."""
    n_regimes = orders.shape[1]
    by_chain = orders.reshape(draws.sizes["chain"], draws.sizes["draw"], n_regimes)
    for dim in regime_dims(draws, n_regimes):
        order = xr.Variable((*SAMPLE_DIMS, dim), by_chain)
        moved = {
            name: values.variable.isel({dim: order}).transpose(*values.dims)
            for name, values in draws.items()
            if dim in values.dims
        }
        draws = draws.assign(moved)
    return draws


def not_following(draws: xr.Dataset, orders: np.ndarray) -> list[str]:
    """Name the variables that, once `relabelled`, still differ with the labels that a draw had."""
    _, labelling = np.unique(orders, axis=0, return_inverse=True)
    counts = np.bincount(labelling)
    names = []
    for name, variable in relabelled(draws, orders).items():
        values = variable.transpose(*SAMPLE_DIMS, ...).to_numpy().reshape(len(orders), -1)
        groups = pd.DataFrame(values, dtype=float).groupby(labelling)
        means = groups.mean().to_numpy()
        within = np.nan_to_num(groups.std().to_numpy()[counts.argmax()])
        # Half a standard deviation, beyond what chance gives to a mean of so many draws.
        allowed = within * (0.5 + 4 / np.sqrt(counts[:, None]))
        if not np.isclose(means, means[counts.argmax()], atol=allowed, equal_nan=True).all():
            names.append(str(name))
    return names


def regime_dims(draws: xr.Dataset, n_regimes: int) -> list[str]:
    """Return "regime", any such as "next_regime" for a matrix, and those that `sample` found."""
    found = draws.attrs.get("regime_dims", "").splitlines()
    return [
        str(dim)
        for dim, size in draws.sizes.items()
        if size == n_regimes and ("regime" in str(dim).split("_") or dim in found)
    ]
