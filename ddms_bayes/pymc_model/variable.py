"""The series as a random variable of PyMC's, with the regimes and durations summed out."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.op import Backend, log_likelihood
from ddms_bayes.pymc_model.draws import DrawSeries
from ddms_bayes.support.limits import MAX_TAU
from ddms_bayes.terms.assembly import Terms


class SeriesRV(SymbolicRandomVariable):
    """Its inputs are the parameter vector, a row of covariates for each period, and τ.

    Attributes
    ----------
    terms_at : callable
        Gives the model for a τ, which may be a number or a tensor.
    """

    extended_signature = "[rng],[size],(p),(n,c),()->[rng],(n)"
    _print_name = ("DDMS", "\\operatorname{DDMS}")
    terms_at: Callable[[Any], Terms]
    backend: Backend

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> TensorVariable:
        """Make the same variable with other inputs."""
        return self.rv_op(*args, terms_at=self.terms_at, backend=self.backend, **kwargs)

    def __eq__(self, other: Any) -> bool:
        return self is other

    __hash__ = object.__hash__

    @classmethod
    def rv_op(
        cls, *params: Any, terms_at: Any, backend: Backend, size: Any = None, rng: Any = None
    ) -> TensorVariable:
        """Make the variable."""
        outer = [normalize_rng_param(rng), normalize_size_param(size), *map(pt.as_tensor, params)]
        rng, size, *rest = inputs = [x if rv_size_is_none(x) else x.type() for x in outer]
        rng, seeds = rng.integers(2**62, size=size)
        op = cls(inputs=inputs, outputs=[rng, DrawSeries(terms_at)(seeds, *rest)])
        op.terms_at, op.backend = terms_at, backend
        return op(*outer)


@in_double_precision
def log_density(terms: Terms, vector: Any, values: Any, backend: Backend) -> TensorVariable:
    """Return the log-likelihood of a matrix of values, which may be a tensor, at parameters."""
    rows = pt.specify_shape(terms.rows(values), (None, terms.row_width))
    tables = terms.period(terms.named(vector), rows, rows[0]).tables
    chain = terms.states.chain
    return log_likelihood(tables.log_initial, tables.log_emit, tables.log_edge, chain, backend)


@_logprob.register(SeriesRV)
def _logp(op: SeriesRV, values: Any, rng: Any, size: Any, *inputs: Any, **kwargs: Any) -> Any:
    (y,), (vector, covariates, tau) = values, inputs
    if y.ndim != 1:
        raise SpecError("DDMSDistribution takes one series; give each series its own variable.")
    # PyMC also evaluates proposals outside the priors, where τ must still give a chain.
    known = isinstance(tau, pt.TensorConstant)
    terms = op.terms_at(int(tau.data) if known else pt.clip(tau, 1, MAX_TAU))
    matrix = pt.concatenate([y.astype("float64")[:, None], covariates], axis=1)
    loglik = log_density(terms, vector, matrix, op.backend)
    # λ = 0 is the cloglog. Ends near the largest float would overflow in PyTensor's hashing.
    lower = np.where([each.name == "lam" for each in terms.entries], 0.0, terms.lower)
    lower, upper = np.clip([lower, terms.upper], -1e300, 1e300)
    possible = [(vector >= lower).all(), (vector <= upper).all(), tau >= 1, tau <= MAX_TAU]
    possible += [holds.all() for holds in terms.conditions(terms.named(vector)).values()]
    possible += [~pt.isinf(y).any()] + [~pt.isnan(y).any()] * terms.feeds_back
    return check_parameters(loglik, *possible, msg="each parameter in its range, and 1 <= tau")


@_support_point.register(SeriesRV)
def _support(op: SeriesRV, rv: Any, rng: Any, size: Any, *inputs: Any) -> Any:
    batch = () if rv_size_is_none(size) else tuple(size)
    return pt.zeros((*batch, inputs[1].shape[0]), "float64")
