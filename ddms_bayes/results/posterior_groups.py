"""Parameter vectors as ArviZ's groups, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.pymc_model.bayesian import PLACES
from ddms_bayes.pymc_model.target import Target
from ddms_bayes.specification.spec import Spec, layout_of

SAMPLE_DIMS = ("chain", "draw")
ONE_STEP = "log_likelihood_one_step"


def by_draw(arrays: Mapping[str, np.ndarray], last: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Label arrays of shape (chain, draw), or with one more axis, whose labels are in ``last``."""
    dims = (*SAMPLE_DIMS, *(last or ()))
    dataset = xr.Dataset({name: (dims[: array.ndim], array) for name, array in arrays.items()})
    coords = {dim: np.arange(dataset.sizes[dim]) for dim in SAMPLE_DIMS} | dict(last or {})
    return dataset.assign_coords({dim: coords[str(dim)] for dim in dataset.dims})


def parameter_groups(target: Target, vectors: np.ndarray) -> tuple[xr.Dataset, xr.Dataset]:
    """Return what varies among ``vectors``, (chain, draw, parameter), and what is held.

    The first also has the quantities that the priors are placed on. What is held is kept apart
    because ArviZ's diagnostics are undefined for a constant.
    """
    layout = layout_of(target.spec)
    named = {name: vectors[..., at if len(at) == 2 else at[0]] for name, at in layout.where.items()}
    held = set(layout.held)
    if target.held is not None:
        held |= set(named) - {"gamma1", "gamma2", "lam"}
    points = target.points(vectors.reshape((-1, vectors.shape[-1])))
    for name in target.priors:
        if name not in named and not (name == "sd_first" and "sigma" in named):
            named[name] = points[:, PLACES[name]].reshape((*vectors.shape[:2], 2))
    every = by_draw(named, {"regime": np.arange(2)})
    constants = every[[name for name in named if name in held]]
    first = {dim: 0 for dim in SAMPLE_DIMS if dim in constants.dims}
    return every.drop_vars(held), constants.isel(first, drop=True)


def vectors_in(spec: Spec, tree: xr.DataTree, group: str = "posterior") -> np.ndarray:
    """Return a group's parameter vectors, chain after chain: the inverse of `parameter_groups`."""
    draws = tree[group]
    count = draws.sizes["chain"] * draws.sizes["draw"]
    columns = [
        draws[name].to_numpy().reshape((count, size))
        if name in draws
        else np.broadcast_to(tree["constant_data"][name], (count, size))
        for name, size in layout_of(spec).sizes.items()
    ]
    return np.hstack(columns)


def observed_times(y: pd.Series) -> dict[str, np.ndarray]:
    """Label the periods that were observed: by date, or else by position in ``y``."""
    index, seen = y.index, y.notna().to_numpy()
    if isinstance(index, pd.DatetimeIndex) and index.tz is None and index.is_unique:
        return {"time": index.to_numpy()[seen]}
    return {"time": np.flatnonzero(seen)}


def as_table(draws: xr.Dataset) -> pd.DataFrame:
    """Return a group with a row for each chain and draw, and columns labelled as a fit's are."""
    columns: dict[str, np.ndarray] = {}
    for name, array in draws.items():
        if "regime" in array.dims:
            columns |= {f"{name}[{s}]": array.to_numpy()[..., s].ravel() for s in range(2)}
        else:
            columns[str(name)] = array.to_numpy().ravel()
    rows = pd.MultiIndex.from_product([draws[dim].to_numpy() for dim in SAMPLE_DIMS])
    return pd.DataFrame(columns, rows.rename(SAMPLE_DIMS))
