"""The DDMS process as a PyMC distribution, with the regimes and durations marginalised."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Distribution, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import get_support_shape_1d, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.filtering.op import BACKENDS, Backend, log_likelihood
from ddms_bayes.filtering.scan import log_stationary
from ddms_bayes.specification.emissions import log_emissions
from ddms_bayes.specification.links import Link, LinkName, resolve_link
from ddms_bayes.specification.states import standard_deviations, transitions
from ddms_bayes.support.options import check_choice, check_integer


def _draw_states(uniforms: Any, log_stay: Any, log_leave: Any) -> tuple[Any, Any]:
    """Turn uniforms of shape (n, ...) into regimes and zero-based durations of that shape."""
    tau = log_stay.shape[1]
    cumulative = pt.exp(log_stationary(log_stay, log_leave)).ravel().cumsum()
    first = pt.minimum((cumulative < uniforms[0][..., None]).sum(axis=-1), 2 * tau - 1)

    def step(uniform: Any, state: Any, stay: Any, tau: Any) -> Any:
        regime, age = state // tau, state % tau
        return pt.where(uniform < stay[state], state + (age < tau - 1), (1 - regime) * tau)

    # The first uniform chose the first state, and is used again only for a step that is dropped.
    later = pytensor.scan(
        step,
        sequences=[pt.roll(uniforms, -1, axis=0)],
        outputs_info=[first],
        non_sequences=[pt.exp(log_stay).ravel(), tau],
        return_updates=False,
    )
    states = pt.concatenate([first[None], later[:-1]])
    return states // tau, states % tau


class _DDMSRV(SymbolicRandomVariable):
    extended_signature = "[rng],[size],(m,k),(r),(r,d),(r,d),(r,d),(),(),()->[rng],(n)"
    _print_name = ("DDMS", "\\operatorname{DDMS}")
    student: bool
    backend: Backend

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> TensorVariable:
        return self.rv_op(*args, student=self.student, backend=self.backend, **kwargs)

    def __eq__(self, other: Any) -> bool:
        return super().__eq__(other) and self.backend == other.backend

    __hash__ = SymbolicRandomVariable.__hash__

    @classmethod
    def rv_op(
        cls, *params: Any, student: bool, backend: Backend, size: Any = None, rng: Any = None
    ) -> TensorVariable:
        outer = [normalize_rng_param(rng), normalize_size_param(size), *map(pt.as_tensor, params)]
        inputs = [outer[0].type(), outer[1] if rv_size_is_none(outer[1]) else outer[1].type()]
        inputs += [value.type() for value in outer[2:]]
        rng, size, loc, mu, sd, log_stay, log_leave, nu, _, steps = inputs
        shape = (steps, *(() if rv_size_is_none(size) else tuple(size)))
        rng, uniforms = rng.uniform(size=shape)
        if student:
            rng, errors = rng.t(nu, 0, pt.sqrt(1 - 2 / nu), size=shape)
        else:
            rng, errors = rng.normal(size=shape)
        regime, age = (pt.moveaxis(x, 0, -1) for x in _draw_states(uniforms, log_stay, log_leave))
        mean = pt.broadcast_to(loc + mu, (steps, 2))[pt.arange(steps), regime]
        draws = mean + sd[regime, age] * pt.moveaxis(errors, 0, -1)
        op = cls(inputs=inputs, outputs=[rng, draws])
        op.student, op.backend = student, backend
        return op(*outer)


@_logprob.register(_DDMSRV)
def _logp(op: _DDMSRV, values: Any, rng: Any, size: Any, *params: Any, **kwargs: Any) -> Any:
    (y,) = values
    loc, mu, sd, log_stay, log_leave, nu, possible, _ = params
    if y.ndim != 1:
        raise SpecError("DDMSDistribution takes one series; give each series its own variable.")
    if loc.type.broadcastable[1]:
        y, mean = y - loc[:, 0], mu
    else:
        mean = loc + mu
    log_emit = log_emissions(y, mean, sd, nu if op.student else None)
    loglik = log_likelihood(log_emit, log_stay, log_leave, op.backend)
    return check_parameters(loglik, possible, msg="sigma > 0, lam > 0, nu > 2")


@_support_point.register(_DDMSRV)
def _support(op: _DDMSRV, rv: Any, rng: Any, size: Any, loc: Any, mu: Any, *params: Any) -> Any:
    batch = () if rv_size_is_none(size) else tuple(size)
    return pt.full((*batch, params[-1]), (loc + mu).mean(axis=-1))


class DDMSDistribution(Distribution):
    """A DDMS series, for use in your own ``pm.Model``.

    The chain starts from its stationary distribution. A NaN in ``observed`` is a period that
    passes unobserved; it is marginalised, not imputed. Each parameter of a regime may be one
    value for both, or a pair.

    Parameters
    ----------
    tau : int or scalar tensor
        The longest duration told apart.
    gamma1, gamma2 : tensor_like
        The intercept and slope of the linear predictor of staying.
    link : {"aranda-ordaz", "logit", "cloglog"} or Link
    lam : tensor_like, optional
        The shape of a parametric link.
    mu : tensor_like
        The mean of each regime.
    loc : tensor_like, optional
        A regression mean, added to ``mu``: of shape (n,), or (n, 2) for one in each regime.
    sigma : tensor_like, optional
        The standard deviation of each regime.
    omega, zeta : tensor_like, optional
        In place of ``sigma``: a standard deviation of (ω + ζ·d)².
    nu : tensor_like, optional
        Degrees of freedom of unit-variance Student-t errors; normal if omitted.
    steps : int, optional
        The length of the series, where ``observed``, ``shape`` or ``dims`` does not give it.
    backend : {"numba", "scan"}
        The tuned kernel, or the plain ``scan``, which has second derivatives and runs anywhere.
    """

    rv_type = _DDMSRV
    rv_op = _DDMSRV.rv_op

    def __new__(cls, name: str, *, steps: Any = None, observed: Any = None, **kwargs: Any) -> Any:
        """Add the series to the model in context."""
        if observed is not None and not isinstance(observed, TensorVariable):
            # As a tensor, its NaNs reach the filter instead of PyMC's imputation.
            observed = pt.as_tensor(np.array(observed, dtype=float))
        if steps is None and observed is not None:
            steps = observed.shape[-1]
        steps = get_support_shape_1d(support_shape=steps, dims=kwargs.get("dims"))
        return super().__new__(cls, name, steps=steps, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        *,
        tau: Any,
        gamma1: Any,
        gamma2: Any = 0.0,
        link: LinkName | Link = "aranda-ordaz",
        lam: Any = None,
        mu: Any = 0.0,
        loc: Any = None,
        sigma: Any = None,
        omega: Any = None,
        zeta: Any = None,
        nu: Any = None,
        steps: Any = None,
        backend: Backend = "numba",
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution without adding it to a model."""
        check_choice("backend", backend, BACKENDS)
        tau = tau if isinstance(tau, TensorVariable) else check_integer("tau", tau, 1)
        formula, fixed_lam = resolve_link(link)
        if (lam is None) == (fixed_lam is None):
            need = "needs lam" if lam is None else "has no lam"
            raise ParameterError(f"The link {link!r} {need}.")
        if sigma is None and omega is None:
            raise ParameterError("Give the scale: sigma, or omega and zeta.")
        steps = get_support_shape_1d(support_shape=steps, shape=kwargs.get("shape"))
        if steps is None:
            raise SpecError("Give the length of the series: steps, shape, dims or observed.")

        lam = _scalar("lam", fixed_lam if lam is None else lam)
        student, nu = nu is not None, _scalar("nu", np.inf if nu is None else nu)
        sd = standard_deviations(
            _pair("sigma", sigma), _pair("omega", omega), _pair("zeta", zeta), tau
        )
        tables = transitions(formula, _pair("gamma1", gamma1), _pair("gamma2", gamma2), lam, tau)
        possible = (_pair("sigma", sigma) >= 0).all() & (lam >= 0) & (nu > 2)
        params = [_regression_mean(loc), _pair("mu", mu), sd, *tables, nu, possible, steps]
        return super().dist(params, student=student, backend=backend, **kwargs)


def _floats(value: Any) -> TensorVariable:
    return pt.as_tensor(value if isinstance(value, TensorVariable) else np.array(value, float))


def _scalar(name: str, value: Any) -> TensorVariable:
    if (tensor := _floats(value)).ndim:
        raise ParameterError(f"{name} must be a scalar.")
    return tensor


def _pair(name: str, value: Any) -> TensorVariable:
    tensor = _floats(0.0 if value is None else value)
    if tensor.type.shape in ((), (1,)):
        return pt.broadcast_to(tensor, (2,))
    if tensor.type.shape not in ((2,), (None,)):
        hint = " Pass a mean that changes over time as loc." if name == "mu" else ""
        raise ParameterError(f"{name} must be one value, or one for each of two regimes.{hint}")
    return pt.specify_shape(tensor, (2,))


def _regression_mean(loc: Any) -> TensorVariable:
    tensor = _floats(0.0 if loc is None else loc)
    if tensor.ndim > 2 or (tensor.ndim == 2 and tensor.type.shape[1] not in (1, 2, None)):
        raise ParameterError("loc must have shape (n,) or (n, 2).")
    return pt.shape_padright(tensor, 2 - tensor.ndim)
