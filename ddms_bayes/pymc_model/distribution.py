"""The DDMS process as a PyMC distribution, with its parameters by name.

There is no `Spec` here. The terms of the model are inferred from the parameters that are given.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_shape
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.covariates import match_covariates, row_labels
from ddms_bayes.data.frames import as_pandas, is_labelled
from ddms_bayes.errors import DataError, ParameterError, SpecError
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.pymc_model.arguments import as_floats, broadcasts_to, check_lam
from ddms_bayes.pymc_model.observed import Dims, read_observed
from ddms_bayes.pymc_model.variable import SeriesRV, TermsAt
from ddms_bayes.specification.spec import MAX_REGIMES
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.formatting import describe_label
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
    value for all, or one for each. Dated data are sorted, oldest first, and covariates are matched
    to them by date if they have dates too.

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
        cls, name: str, *, observed: TensorLike | None = None, dims: Dims = None, **kwargs: object
    ) -> TensorVariable:
        """Add the series to the model in context."""
        if observed is None or isinstance(observed, TensorVariable):
            return super().__new__(cls, name, observed=observed, dims=dims, **kwargs)

        tables = {key: kwargs[key] for key in (*COVARIATES, "loc") if kwargs.get(key) is not None}
        dated = {key: table for key, table in tables.items() if _has_dates(key, table)}
        has_rows = any(key not in dated and _as_tensor(key, tables[key]).ndim for key in tables)
        y = read_observed(observed, n_event_axes=0, has_rows=has_rows, dims=dims)
        for key, table in dated.items():
            kwargs[key] = _on_rows_of(y, key, table)

        # As a tensor, its NaNs reach the filter instead of PyMC's imputation.
        values = pt.as_tensor(y.to_numpy())
        series = super().__new__(cls, name, observed=values, dims=dims, **kwargs)
        series.owner.op.observed = y
        return series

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
        for parameter in every_parameter():
            if parameter.name in kwargs:
                given[parameter.name] = kwargs.pop(parameter.name)
        params = {name: as_floats(value) for name, value in given.items() if value is not None}
        tables = {name: kwargs.pop(name, None) for name in COVARIATES}
        covariates = {
            name: _as_matrix(name, table) for name, table in tables.items() if table is not None
        }
        if loc is not None:
            if "exog" in covariates or "beta" in params:
                raise ParameterError(
                    "Give a regression mean as loc, or as exog and beta; not both."
                )
            exog, params["beta"] = _as_regression(_as_tensor("loc", loc), k_regimes)
            covariates = {"exog": exog} | covariates
        if k_regimes == 1:
            # A lone regime has no transitions, and gamma2 is here only because it has a default.
            params.pop("gamma2", None)

        columns = tuple(
            (name, tuple(str(column) for column in range(table.type.shape[1])))
            for name, table in covariates.items()
        )
        choices = Choices(link=link, k_regimes=k_regimes, age=age)
        terms_at = _infer_terms(params, choices, columns)

        # The parameters, and their order in the vector, are the same for every τ.
        terms = terms_at(1)
        unused = params.keys() - terms.parameters.keys()
        if unused:
            names = ", ".join(sorted(unused))
            raise ParameterError(f"{names} cannot be used with the rest as given.")
        lacking = terms.parameters.keys() - params.keys()
        if lacking:
            raise ParameterError(f"This model also needs {', '.join(sorted(lacking))}.")
        for name, parameter in terms.parameters.items():
            params[name] = _broadcast_parameter(parameter, params[name])

        # Even with no columns, the matrix of covariates has a row a period.
        blocks = [pt.broadcast_to(table, (steps, table.shape[1])) for table in covariates.values()]
        matrix = pt.concatenate([pt.zeros((steps, 0), "float64"), *blocks], axis=1)
        inputs = [terms.joined(params), matrix, tau]
        return super().dist(inputs, terms_at=terms_at, backend=backend, **kwargs)


def _has_dates(name: str, table: TableLike) -> bool:
    labels = row_labels(table, name) if is_labelled(table) else None
    return labels is not None and TimeAxis(labels, name).has_clock


def _on_rows_of(y: xr.DataArray, name: str, table: TableLike) -> TableLike:
    """Return dated covariates with a row for each period of y, or as they are if y is undated."""
    periods = y.get_index(y.dims[-1])
    if y.ndim > 1 or not TimeAxis(periods).has_clock:
        return table
    matched = match_covariates(table, periods, name, complete=False)
    lacking = periods[matched.isna().any(axis=1).to_numpy() & y.notnull().to_numpy()]
    if len(lacking):
        raise DataError(
            f"{name} is matched to observed by date, and has no value at "
            f"{describe_label(lacking[0])} ({len(lacking):,} period(s) in all). Fill it in, or "
            "leave those out. To lag it, use .shift(); to match by position, pass .to_numpy()."
        )
    return matched


def _as_tensor(name: str, values: object) -> TensorVariable:
    """Return any library's covariates as floats, without their column of dates."""
    return as_floats(as_pandas(values, name))


def _as_matrix(name: str, values: object) -> TensorVariable:
    """Return covariates as a matrix whose width is known."""
    table = _as_tensor(name, values)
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


def _infer_terms(
    params: Mapping[str, TensorVariable], choices: Choices, columns: Columns
) -> TermsAt:
    """Return the model whose terms the parameters imply. ``choices`` has what they cannot say."""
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
    choices = replace(
        choices, order=order, switching_ar=order > 0, garch=garch, leverage="rho" in params
    )

    # For the mean, the scale and the errors, take the largest option that needs no others.
    for choice, options in OPTIONS.items():
        sizes = {}
        for option in options:
            needed = TERM_CLASSES[choice][option](choices, {}).parameters
            if all(parameter.name in params for parameter in needed):
                sizes[option] = sum(parameter.regimes for parameter in needed)
        largest = max(sizes, key=lambda option: sizes[option])
        choices = replace(choices, **{choice: largest})

    # Given beside a scale that changes with duration, sigma is added to it.
    add_sigma = "sigma" in params and choices.scale != "switching"
    return partial(_build_terms, choices, columns, add_sigma)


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


def _broadcast_parameter(parameter: Parameter, value: TensorVariable) -> TensorVariable:
    """Give a value the parameter's shape; all regimes may share one."""
    name = parameter.name
    shape = parameter.shape
    if parameter.rows and value.ndim == 1:
        value = value[:, None]
    if parameter.regimes == 1 and not parameter.rows and value.ndim > 0:
        raise ParameterError(f"{name} must be a scalar.")

    if not broadcasts_to(value.type.shape, shape):
        hint = " Pass a mean that changes over time as loc." if name == "mu" else ""
        raise ParameterError(f"{name} must be one value, or one for each regime: {shape}.{hint}")
    return pt.specify_shape(pt.broadcast_to(value, shape), shape)
