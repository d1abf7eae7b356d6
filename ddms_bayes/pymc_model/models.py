"""A model with its data as a ``pm.Model``, with flat priors or with proper ones."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.data.panel import PanelData
from ddms_bayes.pymc_model.observed import labelled_series
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.prior_distribution import Prior
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Tensors
from ddms_bayes.terms.panel import in_own_units
from ddms_bayes.terms.parameter import Parameter


def coordinates(terms: Terms) -> dict[str, list[str] | np.ndarray]:
    """Return the labels along each dimension that the parameters have."""
    labels: dict[str, list[str] | np.ndarray] = {}
    for parameter in terms.parameters.values():
        if parameter.rows:
            labels[f"{parameter.name}_row"] = list(parameter.rows)
        if parameter.series:
            labels["series"] = list(parameter.series)
    labels["regime"] = np.arange(terms.regimes)
    return labels


@in_double_precision
def flat_model(model: Model, held: np.ndarray) -> pm.Model:
    """Return the model whose mode is the maximum likelihood estimate.

    ``held`` is a vector of the parameters' fixed values, with NaN for those that are free.
    """
    terms = model.terms
    starts = terms.named(terms.parse(terms.examples()))
    with pm.Model(model=None, coords=coordinates(terms)) as built:
        params = {}
        for name, parameter in terms.parameters.items():
            if name == "tau":
                params[name] = _add_tau(model, probabilities=None)
                continue
            params[name] = _add_variable(
                name, parameter, held[terms.slices[name]], prior=None, start=starts[name]
            )
        _add_observed(model, params)
    return built


@in_double_precision
def bayesian_model(model: Model, priors: Priors, tau_prior: pd.Series | None) -> pm.Model:
    """Return the model that has these priors, from whose quantities the parameters follow.

    ``tau_prior`` has the probability of each τ, if that is estimated and they are not all equal.
    """
    terms = priors.terms
    with pm.Model(model=None, coords=coordinates(terms)) as built:
        names = quantity_names(priors)
        quantities = {}
        for name, prior in priors.by_parameter.items():
            if name == "tau":
                quantities[name] = _add_tau(model, tau_prior)
                continue
            entries = terms.slices[name]
            if names[name] == name:
                held = priors.held[entries]
            else:
                # A quantity has no value where its parameter is held. A half stands in, as a
                # probability or a scale.
                held = np.where(priors.free[entries], np.nan, 0.5)
            quantities[name] = _add_variable(names[name], terms.parameters[name], held, prior)

        if agreements := priors.agreements(quantities):
            pm.Potential("ranked_alike", pt.where(pt.all(agreements), 0.0, -np.inf))

        # Parameters that are not variables themselves are recorded in the trace too.
        params = dict(priors.parameters(quantities))
        for name, parameter in terms.parameters.items():
            if name not in built.named_vars:
                value = params[name].reshape(parameter.shown_shape)
                params[name] = pm.Deterministic(name, value, dims=parameter.dims)
        _add_observed(model, params)
    return built


@in_double_precision
def quantity_names(priors: Priors) -> dict[str, str]:
    """Return what to call each estimated quantity: its parameter's name, if the two are equal."""
    terms = priors.terms
    quantities = {
        name: pt.tensor(dtype="float64", shape=parameter.shape)
        for name, parameter in terms.parameters.items()
    }
    nothing_held = np.full(terms.size, np.nan)
    params = terms.from_priors(quantities, nothing_held, priors.means)

    names = {}
    for name in priors.by_parameter:
        if params[name] is quantities[name]:
            names[name] = name
        else:
            names[name] = terms.parameters[name].quantity.name or f"{name}_typical"
    return names


def _add_tau(model: Model, probabilities: pd.Series | None) -> TensorVariable:
    """Add τ as a whole number, and return it as the float that the vector holds."""
    lowest, highest = model.tau_range
    if probabilities is None:
        tau = pm.DiscreteUniform("tau", lowest, highest)
    else:
        from_zero = probabilities.reindex(range(highest + 1), fill_value=0.0)
        tau = pm.Categorical("tau", from_zero.to_numpy())
    return tau.astype("float64")


def _add_variable(
    name: str,
    parameter: Parameter,
    held: np.ndarray,
    prior: Prior | None,
    start: np.ndarray | None = None,
) -> TensorVariable:
    """Add a variable of the parameter's shape, which is random only where ``held`` is NaN.

    Without a prior it is flat and needs a ``start``. Only its transform then keeps it in range.
    """
    held = held.reshape(parameter.shown_shape)
    free = np.isnan(held)
    if not free.any():
        return pm.Data(name, held, dims=parameter.dims, shape=held.shape)

    random_name = name if free.all() else f"{name}_free"
    dims = parameter.dims if free.all() else None
    if prior is not None:
        random = _add_with_prior(random_name, prior, free, dims)
    else:
        transform = _interval_transform(*parameter.range)
        start = _free_entries(np.asarray(start), free)
        random = _add_with_start(random_name, pm.Flat, {}, start, transform, dims)
    if free.all():
        return random
    whole = pt.as_tensor(held)[free.nonzero()].set(random)
    return pm.Deterministic(name, whole, dims=parameter.dims)


def _add_with_prior(
    name: str, prior: Prior, free: np.ndarray, dims: tuple[str, ...] | None
) -> TensorVariable:
    """Add a variable for the ``free`` entries, truncated if the prior is."""
    shape = free.shape if free.all() else (int(free.sum()),)
    family = getattr(pm, prior.family)
    arguments = {key: _free_entries(value, free) for key, value in prior.arguments.items()}
    if not prior.is_cut or prior.family == "Uniform":
        return family(name, **arguments, shape=shape, dims=dims)

    transform = _interval_transform(prior.lower, prior.upper)
    if hasattr(family, "logcdf"):
        return pm.Truncated(
            name,
            family.dist(**arguments),
            lower=_finite_or_none(prior.lower),
            upper=_finite_or_none(prior.upper),
            default_transform=transform,
            shape=shape,
            dims=dims,
        )

    # PyMC cannot truncate this family, so only the transform keeps it within its ends. PyMC's own
    # starting value could lie outside them, so the rough median of some draws is the start.
    draws = prior.draw((99, *free.shape), np.random.default_rng(0))
    start = _free_entries(np.median(draws, axis=0), free)
    return _add_with_start(name, family, arguments, start, transform, dims)


def _add_with_start(
    name: str,
    family: type[pm.Distribution],
    arguments: dict[str, np.ndarray],
    start: np.ndarray,
    transform: Interval | None,
    dims: tuple[str, ...] | None,
) -> TensorVariable:
    """Add a variable in the shape of its starting value.

    That is given as its support point, since `pm.do` and the like refuse a model with ``initval``.
    """
    return pm.CustomDist(
        name,
        dist=lambda size: family.dist(**arguments, size=size),
        support_point=lambda rv, size: pt.as_tensor(start),
        class_name=family.__name__,
        default_transform=transform,
        shape=start.shape,
        dims=dims,
    )


def _free_entries(values: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return values in the shape of ``free``; or, unless all are free, just those that it marks."""
    if values.size == free.size:
        whole = values.reshape(free.shape)
    else:
        whole = values + np.zeros(free.shape)
    return whole if free.all() else whole[free]


def _finite_or_none(end: float) -> float | None:
    """Return an end of a range as PyMC takes it."""
    return end if np.isfinite(end) else None


def _interval_transform(lower: float, upper: float) -> Interval | None:
    """Return the transform that keeps a variable within a range, or None for the whole line."""
    if np.isfinite(lower) or np.isfinite(upper):
        return Interval(_finite_or_none(lower), _finite_or_none(upper))
    return None


def _add_observed(model: Model, params: Tensors) -> None:
    """Add "y", or for a panel each series in its own units, with its name added: "y_US"."""
    terms = model.terms
    vector = terms.joined(params)
    data = model.data
    if not isinstance(data, PanelData):
        _add_observed_series(model, vector, suffix="")
        return

    entries = terms.by_series(np.arange(terms.size))
    for number, (name, series) in enumerate(data.series.items()):
        standard = terms.one.named(vector[entries[number]])
        own = in_own_units(terms.one, standard, data.shifts[number], data.scales[number])
        alone = Model(model.spec, series, model.backend)
        _add_observed_series(alone, terms.one.joined(own), suffix=f"_{name}".replace("/", "_"))


def _add_observed_series(model: Model, vector: TensorVariable, suffix: str) -> None:
    """Add "y". Its data are "y_data", and each table of covariates is data under its own name."""
    terms = model.terms
    tables = terms.split(model.data.values)
    y = _add_data(f"y_data{suffix}", tables.pop("y")[:, 0])

    # Even with no columns, the covariates give the series its length.
    covariates = [pt.zeros((y.shape[0], 0), "float64")]
    covariates += [_add_data(name + suffix, table) for name, table in tables.items()]

    series = SeriesRV.rv_op(
        vector,
        pt.concatenate(covariates, axis=1),
        terms.tau,
        terms_at=lambda tau: terms,
        backend=model.backend,
    )
    series.owner.op.observed = labelled_series(model.data.y)
    series.owner.op.spec = model.spec
    pm.modelcontext(None).register_rv(series, f"y{suffix}", observed=y)


def _add_data(name: str, values: np.ndarray) -> TensorVariable:
    """Add data that `pm.set_data` can replace, with any number of rows."""
    # `pm.Data` refuses NaN, which here marks a period that passed unobserved.
    data = pm.Data(name, np.nan_to_num(values), shape=(None, *values.shape[1:]))
    data.set_value(values)
    return data
