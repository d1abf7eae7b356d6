"""The DDMS process as a PyMC distribution, with its parameters by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_shape
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_choice, check_integer
from ddms_bayes.terms.assembly import Columns, Terms, terms_of
from ddms_bayes.terms.choices import COVARIATES, OPTIONS, Choices, LinkName
from ddms_bayes.terms.links import Link, resolve_link
from ddms_bayes.terms.listing import chosen, every_parameter
from ddms_bayes.terms.parameter import Parameter


class DDMSDistribution(Distribution):
    """A DDMS series, for use in your own ``pm.Model``.

    The chain starts from its stationary distribution. A NaN in ``observed`` is a period that
    passes unobserved; it is marginalised, not imputed. Each parameter of a regime may be one
    value for all, or one for each.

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
    k_regimes : int
    **kwargs
        The covariates ``exog``, ``exog_tvtp`` and ``exog_scale``; the parameters of other terms, by
        the names and in the shapes that they have in a fit; and PyMC's own options.
    steps : int, optional
        The length of the series, where ``observed``, ``shape`` or ``dims`` does not give it.
    backend : {"numba", "scan"}
        The tuned kernel, or the plain ``scan``, which has second derivatives and runs anywhere.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> with pm.Model() as mine:
    ...     sigma = pm.LogNormal("sigma", [-0.7, 0.3], 0.3)
    ...     _ = dd.DDMSDistribution(
    ...         "y", tau=3, link="logit", sigma=sigma, gamma1=2, gamma2=0.1, observed=y
    ...     )
    >>> [variable.name for variable in mine.free_RVs]  # the regimes are summed out
    ['sigma']
    """

    rv_type = SeriesRV
    rv_op = SeriesRV.rv_op

    def __new__(cls, name: str, *, observed: Any = None, **kwargs: Any) -> Any:
        """Add the series to the model in context."""
        if observed is not None and not isinstance(observed, TensorVariable):
            # As a tensor, its NaNs reach the filter instead of PyMC's imputation.
            observed = pt.as_tensor(np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan))
        return super().__new__(cls, name, observed=observed, **kwargs)

    @classmethod
    @in_double_precision
    def dist(
        cls,
        *,
        tau: Any,
        gamma1: Any = None,
        gamma2: Any = 0.0,
        link: LinkName | Link = "aranda-ordaz",
        lam: Any = None,
        mu: Any = 0.0,
        loc: Any = None,
        sigma: Any = None,
        omega: Any = None,
        zeta: Any = None,
        nu: Any = None,
        k_regimes: int = 2,
        steps: Any = None,
        backend: Backend = "numba",
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution without adding it to a model."""
        check_choice("backend", backend, BACKENDS)
        if not isinstance(tau, TensorVariable):
            check_size(1, tau := check_integer("tau", tau, 1))
        k_regimes = check_integer("k_regimes", k_regimes, 1, 6)
        if k_regimes > 1 and (lam is None) == (resolve_link(link)[1] is None):
            raise ParameterError(f"The link {link!r} {'needs' if lam is None else 'has no'} lam.")
        if sigma is None and omega is None:
            raise ParameterError("Give the scale: sigma, or omega and zeta.")
        if steps is None and kwargs.get("shape") is None:
            raise SpecError("Give the length of the series: steps, shape, dims or observed.")
        steps = convert_shape(kwargs["shape"])[-1] if steps is None else steps

        given = {"gamma1": gamma1, "gamma2": gamma2, "lam": lam, "mu": mu, "sigma": sigma, "nu": nu}
        given |= {} if omega is None else {"omega": omega, "zeta": 0.0 if zeta is None else zeta}
        given |= {x.name: kwargs.pop(x.name) for x in every_parameter() if x.name in kwargs}
        given = {name: _floats(value) for name, value in given.items() if value is not None}
        tables = {k: _table(k, x) for k in COVARIATES if (x := kwargs.pop(k, None)) is not None}
        if loc is not None:
            if "exog" in tables or "beta" in given:
                raise ParameterError(
                    "Give a regression mean as loc, or as exog and beta; not both."
                )
            table, given["beta"] = _as_regressors(_floats(loc), k_regimes)
            tables = {"exog": table} | tables
        if k_regimes == 1:
            del given["gamma2"]
        choices = _choices_for(given, link, k_regimes)

        columns = tuple((k, tuple(map(str, range(x.type.shape[1])))) for k, x in tables.items())
        terms_at = _terms_with(set(given), choices, columns)
        parameters = terms_at(1).parameters
        vector = terms_at(1).joined({k: _shaped(parameters[k], given[k]) for k in parameters})
        rows = [pt.broadcast_to(table, (steps, table.shape[1])) for table in tables.values()]
        covariates = pt.concatenate([pt.zeros((steps, 0), "float64"), *rows], axis=1)
        return super().dist([vector, covariates, tau], terms_at=terms_at, backend=backend, **kwargs)


def _choices_for(given: dict[str, Any], link: Any, regimes: int) -> Choices:
    """Return the choices that show in which parameters were given."""
    if "phi" in given and not (given["phi"].ndim and given["phi"].type.shape[0]):
        raise ParameterError("phi must have a known shape: (order,) or (order, regimes).")
    order = given["phi"].type.shape[0] if "phi" in given else 0
    garch = "gjr" if "garch_asymmetry" in given else "garch" if "garch_beta" in given else None
    further: dict[str, Any] = {
        "order": order,
        "switching_ar": bool(order),
        "garch": garch,
        "leverage": "rho" in given,
    }
    return Choices(link=link, k_regimes=regimes, **further)


def _table(name: str, values: Any) -> TensorVariable:
    """Return covariates as a matrix whose width is known."""
    table = _floats(values)
    if table.ndim not in (1, 2):
        raise ParameterError(f"{name} must have a row a period and a column a covariate.")
    table = pt.shape_padright(table, 2 - table.ndim)
    width = table.type.shape[1] or int(table.shape[1].eval(mode=UNCOMPILED))
    return pt.specify_shape(table, (None, width))


def _terms_with(names: set[str], choices: Choices, columns: Columns) -> Callable[[Any], Terms]:
    """Choose the mean, scale and errors that use the most of the parameters that were given."""
    further = []
    for choice, options in OPTIONS.items():
        found = {option: chosen(choice, option)(choices, {}).parameters for option in options}
        usable = [k for k, used in found.items() if names >= {each.name for each in used}]
        best = max(usable, key=lambda option: sum(each.regimes for each in found[option]))
        choices = replace(choices, **{choice: best})
        # Given beside a scale that changes with duration, sigma is added to it.
        further += ["switching"] * (choice == "scale" and best != "switching" and "sigma" in names)
    terms_at = partial(_terms_at, choices, columns, tuple(further))
    if unused := names - set(terms_at(1).parameters):
        raise ParameterError(f"{', '.join(sorted(unused))} cannot be used with the rest as given.")
    if lacking := set(terms_at(1).parameters) - names:
        raise ParameterError(f"This model also needs {', '.join(sorted(lacking))}.")
    return terms_at


def _terms_at(choices: Choices, columns: Columns, scales: tuple[str, ...], tau: Any) -> Terms:
    choices = replace(choices, tau=tau)
    if isinstance(tau, int) and not scales:
        return terms_of(choices, columns)
    return Terms(choices, columns, [chosen("scale", option)(choices, {}) for option in scales])


def _floats(value: Any) -> TensorVariable:
    tensor = pt.as_tensor(value if isinstance(value, TensorVariable) else np.array(value, float))
    return tensor.astype("float64")


def _shaped(parameter: Parameter, value: TensorVariable) -> TensorVariable:
    """Give a value the parameter's shape; all regimes may share one."""
    name, shape = parameter.name, parameter.shape
    if parameter.rows and value.ndim == 1:
        value = value[:, None]
    if parameter.regimes == 1 and not parameter.rows and value.ndim:
        raise ParameterError(f"{name} must be a scalar.")
    sizes = zip(value.type.shape[::-1], shape[::-1], strict=False)
    if value.ndim > len(shape) or any(size not in (None, 1, wanted) for size, wanted in sizes):
        hint = " Pass a mean that changes over time as loc." if name == "mu" else ""
        raise ParameterError(f"{name} must be one value, or one for each regime: {shape}.{hint}")
    return pt.specify_shape(pt.broadcast_to(value, shape), shape)


def _as_regressors(loc: TensorVariable, regimes: int) -> tuple[TensorVariable, TensorVariable]:
    """Return ``loc`` as covariates, with the coefficients that add each to its own regime."""
    if loc.ndim > 2 or (loc.ndim == 2 and loc.type.shape[1] not in (1, regimes, None)):
        raise ParameterError(f"loc must have shape (n,) or (n, {regimes}).")
    table = pt.shape_padright(loc, 2 - loc.ndim)
    if table.type.shape[1] == 1:
        return table, _floats(np.ones((1, regimes)))
    return pt.specify_shape(table, (None, regimes)), _floats(np.eye(regimes))
