"""Parameter vectors as ArviZ's groups, and back."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.data.panel import PanelData
from ddms_bayes.pymc_model.models import coordinates, quantity_names
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.terms.assembly import Terms

SAMPLE_DIMS = ("chain", "draw")
# The group of log p(y_t | earlier y, θ). ArviZ's ``log_likelihood`` has the leave-one-out terms.
ONE_STEP_GROUP = "log_likelihood_one_step"
# The groups that have a value for each of the posterior's draws.
GROUPS_BY_DRAW = {"posterior", "sample_stats", "log_prior", "log_likelihood", ONE_STEP_GROUP}


def draws_dataset(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Label arrays of shape (chain, draw), or of shape (chain, draw, time)."""
    dims = (*SAMPLE_DIMS, "time")
    dataset = xr.Dataset({name: (dims[: array.ndim], array) for name, array in arrays.items()})
    return dataset.assign_coords({dim: np.arange(size) for dim, size in dataset.sizes.items()})


def by_period(model: Model, values: np.ndarray) -> xr.Dataset:
    """Label an array of shape (chain, draw, `observed_periods`) as the variable "y"."""
    return draws_dataset({"y": values}).assign_coords(_time_coords(model))


def observed_data(model: Model) -> xr.Dataset:
    """Return y in the `observed_periods`, in the user's units."""
    y = model.data.y_in_own_units(model.data.values[:, 0])[observed_periods(model)]
    return xr.Dataset({"y": ("time", y)}, coords=_time_coords(model))


def posterior_tree(
    model: Model,
    priors: Priors,
    vectors: np.ndarray,
    prior_vectors: np.ndarray,
    statistics: Mapping[str, np.ndarray],
    log_prior: Mapping[str, np.ndarray],
) -> xr.DataTree:
    """Return the groups of ``vectors``, (chain, draw, parameter). The rest have a row a draw."""

    def by_chain(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        return draws_dataset({name: row.reshape(vectors.shape[:2]) for name, row in arrays.items()})

    posterior, constants = parameter_groups(priors, vectors)
    prior, _ = parameter_groups(priors, prior_vectors[None])
    groups = {
        "posterior": posterior,
        "sample_stats": by_chain(statistics),
        "prior": prior,
        "log_prior": by_chain(log_prior),
        "observed_data": observed_data(model),
    }
    if constants:
        groups["constant_data"] = constants
    return xr.DataTree.from_dict(groups)


def parameter_groups(priors: Priors, vectors: np.ndarray) -> tuple[xr.Dataset, xr.Dataset]:
    """Return what varies among ``vectors``, (chain, draw, parameter), and what is wholly held.

    The first also has the quantities that the priors are placed on. What is held is kept apart
    because ArviZ's diagnostics are undefined for a constant.
    """
    terms = priors.terms
    n_chains, n_draws, _ = vectors.shape
    quantities = priors.quantities(vectors.reshape((-1, terms.size))).reshape(vectors.shape)

    def variable(source: np.ndarray, name: str) -> tuple[tuple[str, ...], np.ndarray]:
        parameter = terms.parameters[name]
        values = source[..., terms.slices[name]].reshape(n_chains, n_draws, *parameter.shown_shape)
        return (*SAMPLE_DIMS, *parameter.dims), values

    dataset = xr.Dataset(coords={"chain": np.arange(n_chains), "draw": np.arange(n_draws)})
    for name in terms.parameters:
        dataset[name] = variable(vectors, name)
    for name, quantity_name in quantity_names(priors).items():
        if quantity_name != name:
            dataset[quantity_name] = variable(quantities, name)
    if "tau" in dataset:
        dataset["tau"] = dataset["tau"].astype(int)

    coords = {dim: labels for dim, labels in coordinates(terms).items() if dim in dataset.dims}
    dataset = dataset.assign_coords(coords)

    held_names = [name for name in terms.parameters if name not in priors.by_parameter]
    held = dataset[held_names]
    first_draw = {dim: 0 for dim in SAMPLE_DIMS if dim in held.dims}
    return dataset.drop_vars(held_names), held.isel(first_draw, drop=True)


def group_vectors(terms: Terms, tree: xr.DataTree, group: str = "posterior") -> np.ndarray:
    """Return a group's parameter vectors, chain after chain: the inverse of `parameter_groups`."""
    draws = tree[group]
    n_rows = draws.sizes["chain"] * draws.sizes["draw"]

    columns = []
    for name in terms.parameters:
        if name in draws:
            columns.append(draws[name].to_numpy().reshape((n_rows, -1)))
        else:
            held = tree["constant_data"][name].to_numpy().ravel()
            columns.append(np.tile(held, (n_rows, 1)))
    return np.hstack(columns)


def draws_table(draws: xr.Dataset) -> pd.DataFrame:
    """Return a group with a row for each chain and draw, and columns labelled as a fit's are."""
    index = pd.MultiIndex.from_product([draws[dim].to_numpy() for dim in SAMPLE_DIMS])

    columns: dict[str, np.ndarray] = {}
    for variable in draws.values():
        # Each entry gets a label such as sigma[0] or delta.x[1].
        suffixes_by_dim = []
        for dim in variable.dims[len(SAMPLE_DIMS) :]:
            pattern = "[{}]" if dim == "regime" else ".{}"
            suffixes_by_dim.append([pattern.format(label) for label in variable[dim].to_numpy()])
        labels = [f"{variable.name}{''.join(suffixes)}" for suffixes in product(*suffixes_by_dim)]
        by_entry = variable.to_numpy().reshape((len(index), -1)).T
        columns.update(zip(labels, by_entry, strict=True))
    return pd.DataFrame(columns, index.rename(SAMPLE_DIMS))


def as_one_chain(group: xr.Dataset, rows: np.ndarray) -> xr.Dataset:
    """Return only the draws in these ``rows``, which count chain after chain, as one chain."""
    # Indexers that share a dimension select pairs, and not every combination.
    chains, draws = (xr.DataArray(each, dims="pair") for each in divmod(rows, group.sizes["draw"]))
    selected = group.isel(chain=chains, draw=draws).drop_vars(SAMPLE_DIMS, errors="ignore")
    selected = selected.rename(pair="draw")
    return selected.assign_coords(draw=range(len(rows))).expand_dims(chain=[0])


def never_constant(terms: np.ndarray) -> np.ndarray:
    """Return terms, (chain, draw, ...), with a negligible slope over the draws in constant ones.

    ArviZ's importance sampling refuses a term that no parameter enters, though it is exact there.
    """
    is_constant = (terms == terms[0, 0]).all(axis=(0, 1))
    if not is_constant.any():
        return terms
    slope = np.linspace(0, 1e-9, terms.shape[0] * terms.shape[1]).reshape(terms.shape[:2])
    return terms + np.multiply.outer(slope, is_constant)


def observed_periods(model: Model) -> np.ndarray:
    """Mark the periods in the likelihood: those neither missing nor conditioned on by AR terms."""
    return model.terms.in_likelihood(model.data.values)


def _time_coords(model: Model) -> dict[str, tuple[str, np.ndarray | pd.Index]]:
    """Label the `observed_periods` by date or else by position, and a panel's by series too."""
    data = model.data
    index = data.y.index
    observed = observed_periods(model)
    has_dates = isinstance(index, pd.DatetimeIndex) and index.tz is None and index.is_unique
    labels = {"time": index.to_numpy()[observed] if has_dates else np.flatnonzero(observed)}
    if isinstance(data, PanelData):
        names = np.array([str(name) for name in data.series], object)
        labels |= {"series": names[data.series_of_row[observed]], "period": data.times[observed]}
    return {name: ("time", values) for name, values in labels.items()}
