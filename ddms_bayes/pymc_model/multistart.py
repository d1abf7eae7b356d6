"""The highest maximum of a user's model, by `pm.find_MAP` from many starts."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.backends.base import MultiTrace
from pymc.backends.ndarray import NDArray
from pymc.blocking import DictToArrayBijection, PointType, RaveledVars
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rewrite_pregrad
from pymc.tuning.starting import _unpacked_names

from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.errors import ConvergenceWarning, FitError, SpecError, notice, warn
from ddms_bayes.pymc_model.wrapped import COMPILE_KWARGS, as_model, quiet_search
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.maxima import group_maxima
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.progress import progress_bar


class _Search(NamedTuple):
    """Where one start ended. ``result`` is from `pm.find_MAP`, on the model of one vector."""

    point: np.ndarray
    logp: float
    converged: bool
    result: xr.DataTree


class _Objective:
    """What `pm.find_MAP` maximises, compiled once, as a function of one unconstrained vector."""

    def __init__(self, model: pm.Model, compile_kwargs: Mapping[str, object]) -> None:
        self.layout = DictToArrayBijection.map(model.initial_point(0)).point_map_info
        logp = rewrite_pregrad(model.logp(jacobian=False))
        gradients = pytensor.grad(logp, model.value_vars, disconnected_inputs="ignore")
        self._function = model.compile_fn(
            [logp, *gradients],
            inputs=model.value_vars,
            point_fn=False,
            on_unused_input="ignore",
            **compile_kwargs,
        )

    def by_name(self, point: np.ndarray) -> PointType:
        """Return the value variables."""
        return DictToArrayBijection.rmap(RaveledVars(np.array(point), self.layout))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient; -inf and zeros unless both are finite."""
        with np.errstate(all="ignore"):
            logp, *gradients = self._function(*self.by_name(point).values())
        gradient = np.concatenate([np.ravel(part) for part in gradients], dtype=float)
        if np.isfinite(logp) and np.isfinite(gradient).all():
            return float(logp), gradient
        return -np.inf, np.zeros(len(point))


@interruptible()
def multistart_MAP(
    model: pm.Model | None = None,
    starts: int = 50,
    seed: Seed = 0,
    *,
    progress: bool = True,
    compile_kwargs: Mapping[str, object] | None = None,
) -> xr.DataTree:
    """Run ``pm.find_MAP`` from many draws of the priors, and return the highest maximum.

    Models with regimes have several maxima, and one search often ends on a low one. The model is
    compiled once. A variable with a flat prior starts within 1 of its initial value, on the
    unconstrained scale. With flat or uniform priors the result is the maximum likelihood estimate.

    Parameters
    ----------
    model : pm.Model, optional
        By default, the one in context. Its free variables must be continuous.
    starts : int
    seed : int, optional
    progress : bool
    compile_kwargs : dict, optional
        For PyTensor, as in ``pm.find_MAP``.

    Returns
    -------
    DataTree
        As from ``pm.find_MAP(return_inferencedata=True)``: the maximum is the one draw of its
        ``posterior``. One more group, ``maxima``, has every distinct maximum from the highest down:
        its variables, its ``logp``, the ``starts`` that ended there, and whether any ``converged``.
        Maxima of equal height, such as those that differ only in the regimes' labels, count as one.

    Examples
    --------
    >>> with pm.Model() as mine:
    ...     rate = pm.Uniform("rate", 0, 20, shape=2)
    ...     regimes = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", regimes, stay=[[0.8, 0.8]], observed=[2, 0, 1, 14, 16])
    >>> best = dd.multistart_MAP(mine, starts=4, compile_kwargs={"mode": "FAST_COMPILE"})
    >>> np.sort(best["posterior"]["rate"].values).round(1)
    array([[[ 1., 15.]]])
    >>> int(best["maxima"]["starts"].sum())
    4
    """
    model = pm.modelcontext(model)
    starts = check_integer("starts", starts, 1)
    rng = random_generator(seed)
    if not model.free_RVs:
        raise SpecError("The model has no free variables to maximise over.")
    if model.discrete_value_vars:
        names = ", ".join(variable.name for variable in model.discrete_value_vars)
        raise SpecError(f"multistart_MAP cannot search over {names}: discrete. Fix it by pm.do.")

    objective = _Objective(model, compile_kwargs or {})
    points = _starting_points(model, objective, rng)
    searches = []
    with progress_bar("Searching", starts, progress) as advance:
        for _ in range(starts):
            searches.append(_search(objective, next(points)))
            advance()

    groups = group_maxima([search.logp for search in searches])
    maxima = [[searches[position] for position in group] for group in groups]
    if not any(search.converged for search in maxima[0]):
        warn(
            "The highest search did not converge. The density may have no maximum, as when a "
            "regime's scale can shrink onto one observation. The group 'maxima' has the others.",
            ConvergenceWarning,
        )
    elif len(maxima[0]) == 1 and starts > 1:
        notice(f"Only one of {starts} starts reached the highest maximum. More may find a higher.")
    return _as_result(model, objective, maxima)


def _starting_points(
    model: pm.Model, objective: _Objective, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield draws of the priors at which the model has a density."""
    flat = {rv for rv in model.free_RVs if isinstance(rv.owner.op, FlatRV | HalfFlatRV)}
    from_priors = {rv: "prior" for rv in model.free_RVs if rv not in flat}
    draw_priors = make_initial_point_fn(model=model, overrides=from_priors, jitter_rvs=flat)
    draw_jittered = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))

    max_failures = 100
    n_failures = 0
    while n_failures < max_failures:
        seed = int(rng.integers(2**30))  # The range of PyMC's seeds.
        with np.errstate(all="ignore"):
            drawn = draw_priors(seed)
            jittered = draw_jittered(seed)
        # A prior's draws know nothing of a transform that orders them. Vague priors may give only
        # points with no density. The model's initial values then stand in.
        for name, value in drawn.items():
            if not np.isfinite(value).all() or n_failures >= max_failures // 2:
                drawn[name] = jittered[name]

        point = DictToArrayBijection.map(drawn).data.astype(float)
        logp, _ = objective(point)
        if np.isfinite(logp):
            n_failures = 0
            yield point
        else:
            n_failures += 1
    raise FitError(
        f"The model has no finite density and gradient at {max_failures} starting points in a row. "
        "model.debug() may say why."
    )


def _search(objective: _Objective, start: np.ndarray) -> _Search:
    """Run `pm.find_MAP` from a point, and again from its end until it has converged."""
    wrapped = as_model(objective, len(start))
    point = start
    previous = -np.inf
    # L-BFGS-B stops when it steps where there is no density, so it may begin again five times.
    for _ in range(6):
        with quiet_search():
            result = pm.find_MAP(
                model=wrapped,
                initvals={"x": point},
                jitter=False,
                # The default ftol would stop on the flat ridges that these models have.
                options={"ftol": 1e-13, "gtol": 1e-6, "maxiter": 2000},
                return_inferencedata=True,
                progressbar=False,
                compile_kwargs=dict(COMPILE_KWARGS),
            )
        point = result["fit"]["mean_vector"].to_numpy()
        logp, gradient = objective(point)

        is_flat = abs(gradient).max() < 1e-2
        is_stuck = logp - previous < 1e-6
        converged = is_flat or (is_stuck and bool(result["optimizer_result"]["success"]))
        if converged or is_stuck:
            break
        previous = logp
    return _Search(point, logp, bool(converged), result)


def _as_result(model: pm.Model, objective: _Objective, maxima: list[list[_Search]]) -> xr.DataTree:
    """Return `pm.find_MAP`'s groups for the highest maximum, and a group of all the maxima."""
    highest = [searches[0] for searches in maxima]
    result = _as_draws(model, [objective.by_name(search.point) for search in highest])
    every_maximum = result["posterior"].to_dataset()
    result["posterior"] = every_maximum.isel(draw=[0])

    statistics = {
        "logp": [search.logp for search in highest],
        "starts": [len(searches) for searches in maxima],
        "converged": [any(search.converged for search in searches) for searches in maxima],
    }
    table = every_maximum.isel(chain=0, drop=True).rename(draw="maximum")
    result["maxima"] = table.assign({name: ("maximum", row) for name, row in statistics.items()})

    # The search knew the parameters only as x[0], x[1] and so on.
    labels = _unpacked_names(objective.layout, model)
    for name in ("fit", "optimizer_result"):
        group = highest[0].result[name].to_dataset()
        result[name] = group.assign_coords(dict.fromkeys(group.coords, labels))
    return result


def _as_draws(model: pm.Model, points: list[PointType]) -> xr.DataTree:
    """Return points of the value variables as one chain, with the deterministics and the data."""
    outputs = model.unobserved_value_vars
    evaluate = pytensor.function(model.value_vars, outputs, UNCOMPILED, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        example = dict(zip([output.name for output in outputs], evaluate(**points[0]), strict=True))
        trace = NDArray(
            model=model,
            fn=evaluate,
            var_shapes={name: value.shape for name, value in example.items()},
            var_dtypes={name: value.dtype for name, value in example.items()},
        )
        trace.setup(draws=len(points), chain=0)
        for point in points:
            trace.record(point, in_warmup=False)
    trace.close()
    result = pm.to_inference_data(MultiTrace([trace]), model=model)
    return result.drop_nodes("sample_stats", errors="ignore")
