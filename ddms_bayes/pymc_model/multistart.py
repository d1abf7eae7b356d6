"""The highest maximum of a user's model, by `pm.find_MAP` from many starts."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr

from ddms_bayes.errors import ConvergenceWarning, notice, warn
from ddms_bayes.pymc_model.climb import Climb, climb
from ddms_bayes.pymc_model.prior_draws import PriorDraws
from ddms_bayes.pymc_model.unconstrained import Unconstrained
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.maxima import group_maxima
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.progress import progress_bar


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
    compiled once. Every fourth search starts near the model's initial point, which helps under
    vague priors; so does a variable whose prior cannot be drawn, such as a flat one. With flat or
    uniform priors the result is the maximum likelihood estimate.

    A search has converged if neither a Newton step nor trial steps along the flat directions would
    raise the log density by 0.0005. That does not depend on the parameters' units.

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

    density = Unconstrained(model, jacobian=False, compile_kwargs=compile_kwargs or {})
    priors = PriorDraws(density, rng)
    points = priors.starts()
    searches = []
    with progress_bar("Searching", starts, progress) as advance:
        for _ in range(starts):
            searches.append(climb(density, next(points), priors.scale, density.is_transformed))
            advance()

    groups = group_maxima([search.logp for search in searches])
    maxima = [[searches[position] for position in group] for group in groups]
    if not any(search.converged for search in maxima[0]):
        warn(
            "The highest search did not converge. The density may have no maximum, as when a "
            "regime's scale can shrink onto one observation, or the search may be stuck at a "
            "constraint. The group 'maxima' has the others.",
            ConvergenceWarning,
        )
    elif len(maxima[0]) == 1 and starts > 1:
        notice(f"Only one of {starts} starts reached the highest maximum. More may find a higher.")
    return _as_result(density, maxima)


def _as_result(density: Unconstrained, maxima: list[list[Climb]]) -> xr.DataTree:
    """Return `pm.find_MAP`'s groups for the highest maximum, and a group of all the maxima."""
    highest = [searches[0] for searches in maxima]
    result = density.as_draws(np.array([[search.point for search in highest]]))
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
    for name in ("fit", "optimizer_result"):
        group = highest[0].result[name].to_dataset()
        result[name] = group.assign_coords(dict.fromkeys(group.coords, density.labels))
    return result
