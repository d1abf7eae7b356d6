"""From a model to its posterior: what `DDMS.sample` does."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ddms_bayes.data.series import require_estimable
from ddms_bayes.errors import FitError, LimitError, SamplingWarning, SpecError, warn
from ddms_bayes.inference.nuts import Sampler, Settings, run_nuts
from ddms_bayes.pymc_model.labels import relabel
from ddms_bayes.pymc_model.target import Target
from ddms_bayes.results.fit import Fit
from ddms_bayes.results.posterior import Over, Posterior, Run
from ddms_bayes.results.posterior_groups import by_draw, observed_times, parameter_groups
from ddms_bayes.specification.priors import check_priors
from ddms_bayes.specification.spec import layout_of
from ddms_bayes.support.options import Seed, check_choice

if TYPE_CHECKING:
    from ddms_bayes.model import DDMS

# Two tables of pointwise terms take 4 GB at this limit.
MAX_DRAWS_TIMES_OBSERVATIONS = 250_000_000
_PRIOR_DRAWS = 10_000
_NOTABLE_SHARE = 0.05


def sample(model: "DDMS", **options: Any) -> Posterior:
    """Sample a model as `draw_posterior` does, and warn of any problem with the draws."""
    post = draw_posterior(model, **options)
    if post.problems:
        warn(" ".join(post.problems), SamplingWarning)
    return post


def draw_posterior(
    model: "DDMS",
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: Seed = 0,
    priors: Any = None,
    over: Over = "all",
    fit: Fit | None = None,
    sampler: Sampler = "auto",
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample a model with the options of `DDMS.sample`, leaving its ``problems`` to the caller."""
    settings = Settings.checked(draws, tune, chains, seed, sampler, target_accept)
    check_choice("over", over, ("all", "transitions"))
    y, spec, replaced = model.y, model.spec, check_priors(priors)
    require_estimable(y.to_numpy(), int(layout_of(spec).free.sum()) + 1)
    if (count := settings.chains * settings.draws) * len(y) > MAX_DRAWS_TIMES_OBSERVATIONS:
        raise LimitError(
            f"{count:,} draws times {len(y):,} observations is past the limit of "
            f"{MAX_DRAWS_TIMES_OBSERVATIONS:,}. Use fewer draws or a shorter span."
        )
    if over == "all" and fit is not None:
        raise SpecError(
            "fit is used only with over='transitions'. Pass that too, or leave fit out."
        )
    held = None if over == "all" else _held_vector(model, fit, settings.seed, progress)
    target = Target(spec, y.to_numpy(), priors, held)
    target.mention_ignored()

    points, statistics = run_nuts(target, model.backend, settings, cores, progress)
    shape, points = points.shape[:2], points.reshape((count, -1))
    drawn = target.vectors(points)
    prior = target.vectors(target.draw(_PRIOR_DRAWS, np.random.default_rng([settings.seed, 1])))
    # Where the scales are held, they name the regimes already.
    vectors, prior = (relabel(spec, each) if held is None else each for each in (drawn, prior))

    posterior, constants = parameter_groups(target, vectors.reshape((*shape, -1)))
    groups = {
        "posterior": posterior,
        "sample_stats": by_draw(statistics),
        "prior": parameter_groups(target, prior[None])[0],
        "log_prior": by_draw({k: v.reshape(shape) for k, v in target.log_priors(points).items()}),
        "observed_data": xr.Dataset({"y": ("time", y.dropna().to_numpy())}, observed_times(y)),
    } | ({"constant_data": constants} if constants else {})
    run = Run(
        *settings,
        over=over,
        backend=model.backend,
        periods=len(y),
        priors={name: each.to_dict() for name, each in target.priors.items()},
        replaced=[name for name in replaced if name in target.priors],
        cautions=_cautions(target, points, swapped=(vectors != drawn).any(axis=1)),
    )
    return Posterior(y, spec, xr.DataTree.from_dict(groups), run)


def _held_vector(model: "DDMS", fit: Fit | None, seed: int, progress: bool) -> np.ndarray:
    fit = model.fit(seed=seed, progress=progress) if fit is None else fit
    if not isinstance(fit, Fit):
        raise SpecError(f"fit must be what model.fit() returns; got {type(fit).__name__}.")
    if fit.spec != model.spec:
        raise SpecError(f"fit is of another model ({fit.spec}) than this one ({model.spec}).")
    if not np.array_equal(fit.y, model.y, equal_nan=True):
        raise SpecError(
            "fit is of other data than this model's. To hold its values all the same, pass "
            "fit=model.fix(fit.params)."
        )
    if fit.failure:
        raise FitError(f"There is no estimate to hold the parameters at: {fit.failure}.")
    return fit.params.to_numpy()


def _cautions(target: Target, points: np.ndarray, swapped: np.ndarray) -> list[str]:
    cautions = []
    if (share := target.on_floor(points).mean()) > _NOTABLE_SHARE:
        cautions.append(
            f"In {share:.0%} of the draws a standard deviation is near or below 5% of the "
            "sample's, where a state fits repeated values and not a regime. Mark stale prices as "
            "missing with NaN, or use scale='switching'. If so calm a regime is real, give a prior "
            "on sd that allows it, and disregard this."
        )
    if any(p.by_regime for p in target.priors.values()) and swapped.mean() > _NOTABLE_SHARE:
        rule = "has the lower mean" if target.spec.scale == "constant" else "is the calmer"
        cautions.append(
            f"The priors differ by regime, but {swapped.mean():.0%} of the draws were relabelled "
            f"so that regime 0 {rule}. In those, each regime had the other's prior. Check the "
            "order of the priors' arguments, or give both regimes the same."
        )
    return cautions
