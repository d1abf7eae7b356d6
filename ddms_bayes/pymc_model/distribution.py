"""The DDMS process as a PyMC distribution, with its parameters by name.

There is no `Spec` here. The terms of the model are inferred from the parameters that are given.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_shape
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.pymc_model.arguments import as_floats, check_lam
from ddms_bayes.pymc_model.variable import SeriesRV, TermsAt
from ddms_bayes.specification.spec import MAX_REGIMES
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_choice, check_integer
from ddms_bayes.terms.assembly import Columns, Terms, terms_of
from ddms_bayes.terms.choices import (
    AGE_NAMES,
    COVARIATES,
    OPTIONS,
    AgeName,
    Choices,
    GarchName,
    LinkName,
)
from ddms_bayes.terms.links import Link
from ddms_bayes.terms.listing import SCALES, TERM_CLASSES, every_parameter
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
    age : {"linear", "log"}
        With "log", log d takes the place of d wherever it enters.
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

    def __new__(
        cls, name: str, *, observed: TensorLike | None = None, **kwargs: object
    ) -> TensorVariable:
        """Add the series to the model in context."""
        if observed is not None and not isinstance(observed, TensorVariable):
            # As a tensor, its NaNs reach the filter instead of PyMC's imputation.
            masked = np.ma.asarray(observed, dtype=float)
            observed = pt.as_tensor(np.ma.filled(masked, np.nan))
        return super().__new__(cls, name, observed=observed, **kwargs)

    @classmethod
    @in_double_precision
    def dist(
        cls,
        *,
        tau: int | np.integer | TensorVariable,
        gamma1: TensorLike | None = None,
        gamma2: TensorLike = 0.0,
        link: LinkName | Link = "aranda-ordaz",
        lam: TensorLike | None = None,
        mu: TensorLike = 0.0,
        loc: TensorLike | None = None,
        sigma: TensorLike | None = None,
        omega: TensorLike | None = None,
        zeta: TensorLike | None = None,
        nu: TensorLike | None = None,
        k_regimes: int = 2,
        age: AgeName = "linear",
        steps: int | np.integer | TensorVariable | None = None,
        backend: Backend = "numba",
        **kwargs: object,
    ) -> TensorVariable:
        """Return the distribution without adding it to a model."""
        check_choice("backend", backend, BACKENDS)
        check_choice("age", age, AGE_NAMES)
        if not isinstance(tau, TensorVariable):
            tau = check_integer("tau", tau, 1)
            check_size(1, tau)
        k_regimes = check_integer("k_regimes", k_regimes, 1, MAX_REGIMES)
        if k_regimes > 1:
            check_lam(link, lam)
        if sigma is None and omega is None:
            raise ParameterError("Give the scale: sigma, or omega and zeta.")
        if steps is None:
            if kwargs.get("shape") is None:
                raise SpecError("Give the length of the series: steps, shape, dims or observed.")
            steps = convert_shape(kwargs["shape"])[-1]

        # Gather the parameters and the covariates. What stays in ``kwargs`` is for PyMC.
        given = {"gamma1": gamma1, "gamma2": gamma2, "lam": lam, "mu": mu, "sigma": sigma, "nu": nu}
        if omega is not None:
            given["omega"] = omega
            given["zeta"] = 0.0 if zeta is None else zeta
        given |= _pop_parameters(kwargs)
        params = {name: as_floats(value) for name, value in given.items() if value is not None}
        covariates = _pop_covariates(kwargs)
        if loc is not None:
            if "exog" in covariates or "beta" in params:
                raise ParameterError(
                    "Give a regression mean as loc, or as exog and beta; not both."
                )
            exog, params["beta"] = _as_regression(as_floats(loc), k_regimes)
            covariates = {"exog": exog} | covariates
        if k_regimes == 1:
            # A lone regime has no transitions, and gamma2 is here only because it has a default.
            params.pop("gamma2", None)

        choices = replace(_infer_choices(params, link, k_regimes), age=age)
        terms_at = _infer_terms(set(params), choices, _column_names(covariates))
        vector = _as_vector(params, terms_at)
        matrix = _side_by_side(covariates, steps)
        return super().dist([vector, matrix, tau], terms_at=terms_at, backend=backend, **kwargs)


def _pop_parameters(kwargs: dict[str, object]) -> dict[str, object]:
    """Remove from ``kwargs`` the parameters of any term, and return them."""
    given = {}
    for parameter in every_parameter():
        if parameter.name in kwargs:
            given[parameter.name] = kwargs.pop(parameter.name)
    return given


def _pop_covariates(kwargs: dict[str, object]) -> dict[str, TensorVariable]:
    """Remove from ``kwargs`` the tables of covariates, and return them as matrices."""
    covariates = {}
    for name in COVARIATES:
        values = kwargs.pop(name, None)
        if values is not None:
            covariates[name] = _as_matrix(name, values)
    return covariates


def _as_matrix(name: str, values: object) -> TensorVariable:
    """Return covariates as a matrix whose width is known."""
    table = as_floats(values)
    if table.ndim not in (1, 2):
        raise ParameterError(f"{name} must have a row a period and a column a covariate.")
    table = pt.shape_padright(table, 2 - table.ndim)
    width = table.type.shape[1] or int(table.shape[1].eval(mode=UNCOMPILED))
    return pt.specify_shape(table, (None, width))


def _as_regression(loc: TensorVariable, k_regimes: int) -> tuple[TensorVariable, TensorVariable]:
    """Return ``loc`` as covariates, with the coefficients that add each to its own regime."""
    has_wrong_width = loc.ndim == 2 and loc.type.shape[1] not in (1, k_regimes, None)
    if loc.ndim > 2 or has_wrong_width:
        raise ParameterError(f"loc must have shape (n,) or (n, {k_regimes}).")
    table = pt.shape_padright(loc, 2 - loc.ndim)
    if table.type.shape[1] == 1:
        return table, as_floats(np.ones((1, k_regimes)))
    return pt.specify_shape(table, (None, k_regimes)), as_floats(np.eye(k_regimes))


def _column_names(covariates: Mapping[str, TensorVariable]) -> Columns:
    """Name the columns of each table of covariates "0", "1" and so on."""
    columns = []
    for name, table in covariates.items():
        labels = tuple(str(column) for column in range(table.type.shape[1]))
        columns.append((name, labels))
    return tuple(columns)


def _side_by_side(covariates: Mapping[str, TensorVariable], steps: TensorLike) -> TensorVariable:
    """Return all the covariates as one matrix. Even with no columns, it has a row a period."""
    tables = [pt.broadcast_to(table, (steps, table.shape[1])) for table in covariates.values()]
    return pt.concatenate([pt.zeros((steps, 0), "float64"), *tables], axis=1)


def _infer_choices(
    params: Mapping[str, TensorVariable], link: LinkName | Link, k_regimes: int
) -> Choices:
    """Return the choices of AR, GARCH and leverage terms that the parameters imply."""
    order = 0
    if "phi" in params:
        phi = params["phi"]
        if phi.ndim == 0 or not phi.type.shape[0]:
            raise ParameterError("phi must have a known shape: (order,) or (order, regimes).")
        order = phi.type.shape[0]

    garch: GarchName | None = None
    if "garch_asymmetry" in params:
        garch = "gjr"
    elif "garch_beta" in params:
        garch = "garch"

    return Choices(
        link=link,
        k_regimes=k_regimes,
        order=order,
        switching_ar=order > 0,
        garch=garch,
        leverage="rho" in params,
    )


def _infer_terms(names: set[str], choices: Choices, columns: Columns) -> TermsAt:
    """Choose the mean, scale and errors, so that the model has exactly the parameters named."""
    for choice in OPTIONS:
        option = _best_option(choice, names, choices)
        choices = replace(choices, **{choice: option})  # type: ignore[arg-type]
    # Given beside a scale that changes with duration, sigma is added to it.
    add_sigma = "sigma" in names and choices.scale != "switching"
    terms_at = partial(_build_terms, choices, columns, add_sigma)

    # The parameters are the same for every τ.
    needed = set(terms_at(1).parameters)
    unused = names - needed
    if unused:
        raise ParameterError(f"{', '.join(sorted(unused))} cannot be used with the rest as given.")
    lacking = needed - names
    if lacking:
        raise ParameterError(f"This model also needs {', '.join(sorted(lacking))}.")
    return terms_at


def _best_option(choice: str, names: set[str], choices: Choices) -> str:
    """Return the largest option for "mean", "scale" or "dist" that needs only these parameters."""
    sizes = {}
    for option in OPTIONS[choice]:
        parameters = TERM_CLASSES[choice][option](choices, {}).parameters
        if all(parameter.name in names for parameter in parameters):
            sizes[option] = sum(parameter.regimes for parameter in parameters)
    return max(sizes, key=lambda option: sizes[option])


def _build_terms(
    choices: Choices, columns: Columns, add_sigma: bool, tau: int | TensorVariable
) -> Terms:
    """Return the model for a value of τ. Only one that a `Spec` could give is cached."""
    choices = replace(choices, tau=tau)
    if add_sigma:
        switching_scale = SCALES["switching"](choices, {})
        return Terms(choices, columns, [switching_scale])
    if isinstance(tau, int):
        return terms_of(choices, columns)
    return Terms(choices, columns)


def _as_vector(params: Mapping[str, TensorVariable], terms_at: TermsAt) -> TensorVariable:
    """Return the parameters in a row, in the model's order, which is the same for every τ."""
    terms = terms_at(1)
    shaped = {
        name: _broadcast_parameter(parameter, params[name])
        for name, parameter in terms.parameters.items()
    }
    return terms.joined(shaped)


def _broadcast_parameter(parameter: Parameter, value: TensorVariable) -> TensorVariable:
    """Give a value the parameter's shape; all regimes may share one."""
    name = parameter.name
    shape = parameter.shape
    if parameter.rows and value.ndim == 1:
        value = value[:, None]
    if parameter.regimes == 1 and not parameter.rows and value.ndim > 0:
        raise ParameterError(f"{name} must be a scalar.")

    # Axes are matched from the last, as in NumPy. A length of None is not yet known.
    lengths = zip(reversed(value.type.shape), reversed(shape), strict=False)
    lengths_fit = all(length in (None, 1, wanted) for length, wanted in lengths)
    if value.ndim > len(shape) or not lengths_fit:
        hint = " Pass a mean that changes over time as loc." if name == "mu" else ""
        raise ParameterError(f"{name} must be one value, or one for each regime: {shape}.{hint}")
    return pt.specify_shape(pt.broadcast_to(value, shape), shape)
