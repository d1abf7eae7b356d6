"""From a model to its posterior: what `DDMS.sample` does."""

from typing import Any

import joblib
import numpy as np
import xarray as xr

from ddms_bayes.bayes.arviz_groups import by_draw, observed_times, parameter_groups, with_terms
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.run import Over, Run
from ddms_bayes.bayes.samplers.mode_jumping import Crossed, cross, spread_starts
from ddms_bayes.bayes.samplers.nuts import Sampler, Settings, run_nuts
from ddms_bayes.bayes.samplers.tempering import temper
from ddms_bayes.data.series import require_estimable
from ddms_bayes.errors import FitError, LimitError, SamplingWarning, SpecError, warn
from ddms_bayes.mle.estimate import fit_model
from ddms_bayes.mle.fit import Fit
from ddms_bayes.mle.search.maximise import one_thread
from ddms_bayes.prediction.spells import relabel
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice, check_integer
from ddms_bayes.support.progress import progress_bar

# Two tables of pointwise terms take 4 GB at this limit.
MAX_DRAWS_TIMES_OBSERVATIONS = 250_000_000
_PRIOR_DRAWS, _FEWEST_PARTICLES, _MOST_PARTICLES = 10_000, 256, 1024
_NOTABLE_SHARE = 0.05


def sample(model: Model, **options: Any) -> Posterior:
    """Sample a model as `draw_posterior` does, and warn of any problem with the draws."""
    post = draw_posterior(model, **options)
    if post.problems:
        warn(" ".join(post.problems), SamplingWarning)
    return post


@interruptible()
def draw_posterior(
    model: Model,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: Seed = 0,
    priors: Any = None,
    fixed: Params | None = None,
    over: Over = "all",
    fit: Fit | None = None,
    sampler: Sampler = "auto",
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample a model with the options of `DDMS.sample`, leaving its ``problems`` to the caller."""
    settings = Settings.checked(draws, tune, chains, seed, sampler, target_accept)
    cores = cores if cores is None else check_integer("cores", cores, 1)
    check_choice("over", over, ("all", "transitions"))
    terms, data, held = model.terms, model.data, model.held(fixed)
    require_estimable(data.y.to_numpy(), int(np.isnan(held).sum()) + 1 + terms.order)
    if (count := settings.chains * settings.draws) * len(data.y) > MAX_DRAWS_TIMES_OBSERVATIONS:
        raise LimitError(
            f"{count:,} draws times {len(data.y):,} observations is past the limit of "
            f"{MAX_DRAWS_TIMES_OBSERVATIONS:,}. Use fewer draws or a shorter span."
        )
    if over == "transitions":
        held = _held_at_fit(
            model, held, fit or fit_model(model, settings.seed, fixed=fixed, progress=progress)
        )
    elif fit is not None:
        raise SpecError(
            "fit is used only with over='transitions'. Pass that too, or leave fit out."
        )
    chosen = priors_of(model, priors, held)
    chosen.mention_ignored()

    density = Density(chosen, data.values, model.backend, jacobian=True)
    crossed, statistics = _draw(density, settings, cores, progress)
    drawn, shape = density.vectors(crossed.points), (settings.chains, settings.draws)
    prior = density.vectors(density.draw(_PRIOR_DRAWS, np.random.default_rng([settings.seed, 1])))
    vectors, prior = (relabel(terms, each, chosen.means, held) for each in (drawn, prior))
    posterior, constants = parameter_groups(chosen, vectors.reshape((*shape, -1)))
    log_priors, observed = chosen.log_densities(chosen.quantities(drawn)), with_terms(model)
    groups = {
        "posterior": posterior,
        "sample_stats": by_draw({name: x.reshape(shape) for name, x in statistics.items()}),
        "prior": parameter_groups(chosen, prior[None])[0],
        "log_prior": by_draw({name: x.reshape(shape) for name, x in log_priors.items()}),
        "observed_data": xr.Dataset(
            {"y": ("time", data.values[observed, 0])}, observed_times(model)
        ),
    } | ({"constant_data": constants} if constants else {})
    run = Run(
        *settings,
        over=over,
        backend=model.backend,
        periods=len(data.y),
        priors=chosen.to_dict(),
        replaced=chosen.replaced,
        cautions=crossed.cautions + _cautions(chosen, drawn, (vectors != drawn).any(axis=1)),
        fixed=terms.by_label(fixed),
        evidence=crossed.evidence._asdict(),
    )
    return Posterior(data.y, model.spec, xr.DataTree.from_dict(groups), run, data.covariates)


def _draw(
    density: Density, settings: Settings, cores: int | None, progress: bool
) -> tuple[Crossed, dict[str, np.ndarray]]:
    """Find the modes, run NUTS within them, and let its draws jump between them."""
    rng, count = np.random.default_rng(settings.seed), settings.chains * settings.draws
    density.threads = cores = cores or joblib.cpu_count()
    with one_thread():
        with progress_bar("Finding the modes", 100, progress) as advance:
            size = int(np.clip(count // 2, _FEWEST_PARTICLES, _MOST_PARTICLES))
            particles = temper(density, size, rng, advance)
            starts = spread_starts(density, particles, settings.chains, rng)
        points, statistics = run_nuts(density, starts, settings, rng, cores, progress)
        with progress_bar("Weighing the modes", 100, progress) as advance:
            crossed = cross(density, points, particles, rng, advance)
    statistics["lp"] = density.heights(crossed.points)
    return crossed, statistics | {"mode": crossed.mode, "jumped": crossed.jumped}


def _held_at_fit(model: Model, held: np.ndarray, fit: Any) -> np.ndarray:
    if not isinstance(fit, Fit):
        raise SpecError(f"fit must be what model.fit() returns; got {type(fit).__name__}.")
    if fit.spec != model.spec:
        raise SpecError(f"fit is of another model ({fit.spec}) than this one ({model.spec}).")
    theirs = np.column_stack([fit.y, *fit.covariates.values()])
    if not np.array_equal(theirs, model.data.values, equal_nan=True):
        raise SpecError(
            "fit is of other data than this model's. To hold its values all the same, pass "
            "fit=model.fix(fit.params)."
        )
    if fit.failure:
        raise FitError(f"There is no estimate to hold the parameters at: {fit.failure}.")
    held = np.where(np.isnan(held) & ~model.terms.of_part("transitions"), fit.params, held)
    if not np.isnan(held).any():
        raise SpecError("over='transitions' leaves nothing to sample in this model.")
    return held


def _cautions(priors: Priors, vectors: np.ndarray, swapped: np.ndarray) -> list[str]:
    cautions = []
    if (share := priors.on_floor(vectors).mean()) > _NOTABLE_SHARE:
        cautions.append(
            f"In {share:.0%} of the draws a standard deviation is near or below 5% of the "
            "sample's, where a state fits repeated values and not a regime. Mark stale prices as "
            "missing with NaN, or use scale='switching'. If so calm a regime is real, give a prior "
            "on sd that allows it, and disregard this."
        )
    if priors.by_regime and swapped.mean() > _NOTABLE_SHARE:
        rule = "is the calmer" if priors.terms.switches("scale") else "has the lower mean"
        cautions.append(
            f"The priors differ by regime, but {swapped.mean():.0%} of the draws were relabelled "
            f"so that regime 0 {rule}. In those, each regime had another's prior. Check the "
            "order of the priors' arguments, or give all regimes the same."
        )
    return cautions
