"""A model with its data as a ``pm.Model``, with flat priors or with proper ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.prior_distribution import Prior
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.parameter import Parameter, Range

# Makes a variable from its name, the entries of its parameter that it covers, and PyMC's options.
Maker = Callable[..., Any]


def coordinates(terms: Terms) -> dict[str, Any]:
    """Return the labels along each dimension that the parameters have."""
    rows = {each.dims[0]: list(each.rows) for each in terms.parameters.values() if each.rows}
    return rows | {"regime": np.arange(terms.regimes)}


@in_double_precision
def flat_model(terms: Terms, values: np.ndarray, held: np.ndarray, backend: Backend) -> pm.Model:
    """Return the model whose mode is the maximum likelihood estimate."""
    with pm.Model(model=None, coords=coordinates(terms)) as model:
        p, start = {}, terms.named(terms.parse(terms.examples()))
        for name, each in terms.parameters.items():

            def flat(label: str, free: np.ndarray, each: Parameter = each, **options: Any) -> Any:
                inside = _keeping_within(each.range)
                initval = _entries(start[each.name], free)
                return pm.Flat(label, default_transform=inside, initval=initval, **options)

            p[name] = _variable(name, each, held[terms.slices[name]], flat)
        _observe(terms, terms.joined(p), values, backend)
    return model


@in_double_precision
def bayesian_model(priors: Priors, values: np.ndarray, backend: Backend) -> pm.Model:
    """Return the model that has these priors, from whose quantities the parameters follow."""
    terms = priors.terms
    with pm.Model(model=None, coords=coordinates(terms)) as model:
        quantities, names = {}, quantity_names(priors)
        for name, prior in priors.of.items():
            at, own = terms.slices[name], names[name] == name
            # A quantity has no value where its parameter is held, and ½ stands in for it.
            held = priors.held[at] if own else np.where(priors.free[at], np.nan, 0.5)
            quantities[name] = _variable(names[name], terms.parameters[name], held, _maker(prior))
        p = priors.parameters(quantities)
        for name, each in terms.parameters.items():
            if name not in model.named_vars:
                shown = pm.Deterministic(name, p[name].reshape(each.shown_shape), dims=each.dims)
                p = {**p, name: shown}
        _observe(terms, terms.joined(p), values, backend)
    return model


@in_double_precision
def quantity_names(priors: Priors) -> dict[str, str]:
    """Return what to call each estimated quantity: its parameter's name, if the two are equal."""
    terms = priors.terms
    x = {name: pt.tensor(dtype="float64", shape=p.shape) for name, p in terms.parameters.items()}
    p = terms.from_space("priors", x, np.full(terms.size, np.nan), priors.means)
    names = {}
    for name in priors.of:
        own = terms.parameters[name].quantity.name or f"{name}_typical"
        names[name] = name if p[name] is x[name] else own
    return names


def _variable(name: str, parameter: Parameter, held: np.ndarray, make: Maker) -> Any:
    """Add a variable of the parameter's shape, of which only the entries not held are random."""
    held = held.reshape(parameter.shown_shape)
    free = np.isnan(held)
    if free.all():
        return make(name, free, dims=parameter.dims, shape=held.shape)
    if not free.any():
        return pm.Data(name, held, dims=parameter.dims, shape=held.shape)
    whole = pt.as_tensor(held)[free.nonzero()].set(make(f"{name}_free", free, shape=free.sum()))
    return pm.Deterministic(name, whole, dims=parameter.dims)


def _entries(values: np.ndarray, free: np.ndarray) -> np.ndarray:
    whole = values.reshape(free.shape) if values.size == free.size else values + 0.0 * free
    return whole if free.all() else whole[free]


def _keeping_within(ends: Range) -> Any:
    lower, upper = (end if np.isfinite(end) else None for end in ends)
    return None if lower is upper is None else Interval(lower, upper)


def _maker(prior: Prior) -> Maker:
    def make(name: str, free: np.ndarray, **options: Any) -> Any:
        family = getattr(pm, prior.family)
        arguments = {key: _entries(value, free) for key, value in prior.arguments.items()}
        if not prior.is_cut or prior.family == "Uniform":
            return family(name, **arguments, **options)
        lower, upper = (end if np.isfinite(end) else None for end in (prior.lower, prior.upper))
        inside = {"default_transform": _keeping_within((prior.lower, prior.upper))}
        if not hasattr(family, "logcdf"):
            # PyMC cannot cut this family, so only the transform keeps it within its ends.
            middle = np.median(prior.draw((99, *free.shape), np.random.default_rng(0)), axis=0)
            return family(name, **arguments, initval=_entries(middle, free), **inside, **options)
        return pm.Truncated(name, family.dist(**arguments), lower, upper, **inside, **options)

    return make


def _observe(terms: Terms, vector: Any, values: np.ndarray, backend: Backend) -> None:
    covariates = values[:, 1:]
    rv = SeriesRV.rv_op(vector, covariates, terms.tau, terms_at=lambda _: terms, backend=backend)
    pm.modelcontext(None).register_rv(rv, "y", observed=pt.as_tensor(values[:, 0]))
