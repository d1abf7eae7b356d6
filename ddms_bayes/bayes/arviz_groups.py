"""Parameter vectors as ArviZ's groups, and back."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.pymc_model.models import coordinates, quantity_names
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.terms.assembly import Terms

SAMPLE_DIMS = ("chain", "draw")
ONE_STEP = "log_likelihood_one_step"


def by_draw(arrays: Mapping[str, np.ndarray], last: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Label arrays of shape (chain, draw), or with one more axis, whose labels are in ``last``."""
    dims = (*SAMPLE_DIMS, *(last or ()))
    dataset = xr.Dataset({name: (dims[: array.ndim], array) for name, array in arrays.items()})
    coords = {dim: np.arange(dataset.sizes[dim]) for dim in SAMPLE_DIMS} | dict(last or {})
    return dataset.assign_coords({dim: coords[str(dim)] for dim in dataset.dims})


def parameter_groups(priors: Priors, vectors: np.ndarray) -> tuple[xr.Dataset, xr.Dataset]:
    """Return what varies among ``vectors``, (chain, draw, parameter), and what is wholly held.

    The first also has the quantities that the priors are placed on. What is held is kept apart
    because ArviZ's diagnostics are undefined for a constant.
    """
    terms, samples = priors.terms, vectors.shape[:2]
    quantities = priors.quantities(vectors.reshape((-1, terms.size))).reshape(vectors.shape)
    shown = [(name, name, vectors) for name in terms.parameters]
    shown += [(own, k, quantities) for k, own in quantity_names(priors).items() if own != k]
    every = xr.Dataset(coords=dict(zip(SAMPLE_DIMS, map(np.arange, samples), strict=True)))
    for label, name, table in shown:
        each = terms.parameters[name]
        values = table[..., terms.slices[name]].reshape(*samples, *each.shown_shape)
        every[label] = (*SAMPLE_DIMS, *each.dims), values
    every = every.assign_coords({k: x for k, x in coordinates(terms).items() if k in every.dims})
    held = [name for name in terms.parameters if name not in priors.of]
    first = {dim: 0 for dim in SAMPLE_DIMS if dim in every[held].dims}
    return every.drop_vars(held), every[held].isel(first, drop=True)


def vectors_in(terms: Terms, tree: xr.DataTree, group: str = "posterior") -> np.ndarray:
    """Return a group's parameter vectors, chain after chain: the inverse of `parameter_groups`."""
    draws = tree[group]
    count = draws.sizes["chain"] * draws.sizes["draw"]
    columns = [
        draws[name].to_numpy().reshape((count, -1))
        if name in draws
        else np.tile(tree["constant_data"][name].to_numpy().ravel(), (count, 1))
        for name in terms.parameters
    ]
    return np.hstack(columns)


def with_terms(model: Model) -> np.ndarray:
    """Mark the periods that are in the likelihood."""
    return model.terms.in_likelihood(model.data.values)


def observed_times(model: Model) -> dict[str, np.ndarray]:
    """Label the periods that are in the likelihood: by date, or else by position in y."""
    index, seen = model.data.y.index, with_terms(model)
    if isinstance(index, pd.DatetimeIndex) and index.tz is None and index.is_unique:
        return {"time": index.to_numpy()[seen]}
    return {"time": np.flatnonzero(seen)}


def as_table(draws: xr.Dataset) -> pd.DataFrame:
    """Return a group with a row for each chain and draw, and columns labelled as a fit's are."""
    columns: dict[str, np.ndarray] = {}
    for name, array in draws.items():
        axes = [
            [f"[{x}]" if dim == "regime" else f".{x}" for x in array[dim].to_numpy()]
            for dim in array.dims[2:]
        ]
        values = array.to_numpy().reshape((array.shape[0] * array.shape[1], -1)).T
        columns |= {f"{name}{''.join(at)}": x for at, x in zip(product(*axes), values, strict=True)}
    rows = pd.MultiIndex.from_product([draws[dim].to_numpy() for dim in SAMPLE_DIMS])
    return pd.DataFrame(columns, rows.rename(SAMPLE_DIMS))
