"""The series as a random variable of PyMC's, with the regimes and durations summed out."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import Variable
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.chain import PanelTables
from ddms_bayes.filtering.likelihood import BoundLikelihood
from ddms_bayes.filtering.op import Backend, Form, TablesForm, log_likelihood
from ddms_bayes.pymc_model.arguments import is_known
from ddms_bayes.pymc_model.draws import DrawSeries
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.limits import MAX_TAU
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.likelihood import likelihood_of_parameters, plain_likelihood

# Gives the model for a value of τ, which may be a number or a tensor.
type TermsAt = Callable[[int | TensorVariable], Terms]


class SeriesRV(SymbolicRandomVariable):
    """A DDMS series. Its inputs are the parameter vector, a row of covariates a period, and τ.

    Attributes
    ----------
    terms_at : callable
        Gives the model for a τ, which may be a number or a tensor.
    backend : {"numba", "scan"}
    observed : DataArray or None
        The data that it was made with, and their labels.
    spec : Spec or None
        The model's, if it comes from `DDMS.to_pymc`. Where that estimates τ, τ is an entry of the
        vector, and the input is the top of its range.
    """

    extended_signature = "[rng],[size],(p),(n,c),()->[rng],(n)"
    _print_name = ("DDMS", "\\operatorname{DDMS}")
    terms_at: TermsAt
    backend: Backend
    observed: xr.DataArray | None = None
    spec: Spec | None = None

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
        # Each series is drawn from a seed of its own, which fits in an int64.
        next_rng, seeds = inner_rng.integers(2**62, size=inner_size)
        series = DrawSeries(terms_at)(seeds, inner_vector, inner_covariates, inner_tau)

        op = cls(inputs=inner_inputs, outputs=[next_rng, series])
        op.terms_at = terms_at
        op.backend = backend
        return op(*inputs)

    def rebuild_rv(self, *args: TensorLike, **kwargs: Variable | None) -> TensorVariable:
        """Make the same variable with other inputs."""
        series = self.rv_op(*args, terms_at=self.terms_at, backend=self.backend, **kwargs)
        series.owner.op.observed = self.observed
        series.owner.op.spec = self.spec
        return series


class ParametersForm(Form):
    """A model's parameter vector, and a matrix of y and its covariates that is not random.

    It runs the same `Program` as a fit does, which spares PyTensor most of a minute of compiling.
    """

    cacheable = False

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        # The last values, as bytes, and their likelihood. `pm.set_data` may change them.
        self._last: tuple[bytes, BoundLikelihood] | None = None

    def __getstate__(self) -> dict[str, object]:
        # Another process builds its own program.
        return vars(self) | {"_last": None}

    @property
    def n_own_axes(self) -> list[int]:
        """Only the vector has a gradient."""
        return [1]

    def tables(self, inputs: Sequence[TensorVariable]) -> PanelTables:
        """Return the filter's tables, with every formula in the graph."""
        vector, values = inputs
        return TablesForm().tables(_tables_and_chain(self.terms, vector, values))

    def run(self, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Run the model's program and the kernel."""
        vector, values = inputs
        data = values.tobytes()
        last = self._last
        if last is None or last[0] != data:
            last = data, plain_likelihood(self.terms, np.array(values), "numba")
            self._last = last

        _, likelihood = last
        # Samplers try parameters that are impossible, and the caller gives those no density.
        with np.errstate(all="ignore"):
            loglik, gradient = likelihood(vector)
        return np.asarray(loglik), np.array(gradient)


@in_double_precision
def _tables_and_chain(
    terms: Terms, vector: TensorVariable, values: TensorVariable
) -> list[TensorLike]:
    """Return the inputs of a `TablesForm`."""
    rows = pt.specify_shape(terms.rows(values), (None, terms.row_width))
    tables = terms.period(terms.named(vector), rows, rows[0]).tables
    return [tables.log_initial, tables.log_emit, tables.log_edge, *terms.states.chain]


@in_double_precision
def log_density(
    terms: Terms, vector: TensorVariable, values: TensorVariable, backend: Backend
) -> TensorVariable:
    """Return the log-likelihood of ``values``, a matrix of y and its covariates, at parameters."""
    only_vector_is_random = isinstance(terms.tau, int) and is_known(values)
    if only_vector_is_random and likelihood_of_parameters(terms, backend).program is not None:
        return log_likelihood(ParametersForm(terms), [vector, values], backend)
    return log_likelihood(TablesForm(), _tables_and_chain(terms, vector, values), backend)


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

    # λ = 0 is allowed here: it is the cloglog link.
    is_lam = [parameter.name == "lam" for parameter in terms.entries]
    # The ends are clipped, since near the largest float PyTensor's hashing overflows.
    lower = np.clip(np.where(is_lam, 0.0, terms.lower), -1e300, 1e300)
    upper = np.clip(terms.upper, -1e300, 1e300)
    conditions = [(vector >= lower).all(), (vector <= upper).all(), tau >= 1, tau <= MAX_TAU]
    for holds in terms.conditions(terms.named(vector)).values():
        conditions.append(holds.all())
    conditions.append(~pt.isinf(y).any())
    if terms.feeds_back:
        # A missing value cannot be summed out if later periods depend on it.
        conditions.append(~pt.isnan(y).any())
    return check_parameters(loglik, *conditions, msg="each parameter in its range, and 1 <= tau")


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
