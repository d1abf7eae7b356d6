"""The series as a random variable of PyMC's, with the regimes and durations summed out."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import Variable
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.draws import DrawSeries
from ddms_bayes.pymc_model.series_density import log_density
from ddms_bayes.support.limits import MAX_TAU
from ddms_bayes.terms.assembly import Terms

# Each series is drawn from a seed of its own, below this bound, which fits in an int64.
_SEED_BOUND = 2**62
# The ends of a range are clipped to this. Near the largest float, PyTensor's hashing overflows.
_LARGEST_END = 1e300

# Gives the model for a value of τ, which may be a number or a tensor.
type TermsAt = Callable[[int | TensorVariable], Terms]


class SeriesRV(SymbolicRandomVariable):
    """A DDMS series. Its inputs are the parameter vector, a row of covariates a period, and τ.

    Attributes
    ----------
    terms_at : callable
        Gives the model for a τ, which may be a number or a tensor.
    backend : {"numba", "scan"}
    """

    extended_signature = "[rng],[size],(p),(n,c),()->[rng],(n)"
    _print_name = ("DDMS", "\\operatorname{DDMS}")
    terms_at: TermsAt
    backend: Backend

    # Two of these can stand for different models, whatever their inner graphs look like.
    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__

    @classmethod
    def rv_op(
        cls,
        vector: TensorLike,
        covariates: TensorLike,
        tau: TensorLike,
        *,
        terms_at: TermsAt,
        backend: Backend,
        size: TensorLike | None = None,
        rng: Variable | None = None,
    ) -> TensorVariable:
        """Make the variable."""
        inputs = [
            normalize_rng_param(rng),
            normalize_size_param(size),
            pt.as_tensor(vector),
            pt.as_tensor(covariates),
            pt.as_tensor(tau),
        ]

        # The inner graph is built on new variables of the same types.
        inner_inputs = [outer if rv_size_is_none(outer) else outer.type() for outer in inputs]
        inner_rng, inner_size, inner_vector, inner_covariates, inner_tau = inner_inputs
        next_rng, seeds = inner_rng.integers(_SEED_BOUND, size=inner_size)
        series = DrawSeries(terms_at)(seeds, inner_vector, inner_covariates, inner_tau)

        op = cls(inputs=inner_inputs, outputs=[next_rng, series])
        op.terms_at = terms_at
        op.backend = backend
        return op(*inputs)

    def rebuild_rv(self, *args: TensorLike, **kwargs: Variable | None) -> TensorVariable:
        """Make the same variable with other inputs."""
        return self.rv_op(*args, terms_at=self.terms_at, backend=self.backend, **kwargs)


@_logprob.register(SeriesRV)
def _series_logp(
    op: SeriesRV,
    values: Sequence[TensorVariable],
    rng: Variable,
    size: Variable,
    vector: TensorVariable,
    covariates: TensorVariable,
    tau: TensorVariable,
    **kwargs: object,
) -> TensorVariable:
    (y,) = values
    if y.ndim != 1:
        raise SpecError("DDMSDistribution takes one series; give each series its own variable.")

    if isinstance(tau, pt.TensorConstant):
        terms = op.terms_at(int(tau.data))
    else:
        # PyMC also evaluates proposals outside the priors, where τ must still give a chain.
        terms = op.terms_at(pt.clip(tau, 1, MAX_TAU))

    y_and_covariates = pt.concatenate([y.astype("float64")[:, None], covariates], axis=1)
    loglik = log_density(terms, vector, y_and_covariates, op.backend)
    conditions = _support_conditions(terms, y=y, vector=vector, tau=tau)
    return check_parameters(loglik, *conditions, msg="each parameter in its range, and 1 <= tau")


def _support_conditions(
    terms: Terms, y: TensorVariable, vector: TensorVariable, tau: TensorVariable
) -> list[TensorVariable]:
    """Return the truth values that must all hold for the density to be above zero."""
    # λ = 0 is allowed here: it is the cloglog link.
    is_lam = [parameter.name == "lam" for parameter in terms.entries]
    lower = np.clip(np.where(is_lam, 0.0, terms.lower), -_LARGEST_END, _LARGEST_END)
    upper = np.clip(terms.upper, -_LARGEST_END, _LARGEST_END)
    conditions = [(vector >= lower).all(), (vector <= upper).all(), tau >= 1, tau <= MAX_TAU]

    for holds in terms.conditions(terms.named(vector)).values():
        conditions.append(holds.all())

    conditions.append(~pt.isinf(y).any())
    if terms.feeds_back:
        # A missing value cannot be summed out if later periods depend on it.
        conditions.append(~pt.isnan(y).any())
    return conditions


@_support_point.register(SeriesRV)
def _series_support_point(
    op: SeriesRV,
    rv: TensorVariable,
    rng: Variable,
    size: TensorVariable,
    vector: TensorVariable,
    covariates: TensorVariable,
    tau: TensorVariable,
) -> TensorVariable:
    batch_shape = () if rv_size_is_none(size) else tuple(size)
    return pt.zeros((*batch_shape, covariates.shape[0]), "float64")
