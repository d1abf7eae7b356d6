"""From a model to its posterior: what `DDMS.sample` does.

`draw_posterior` checks the options, sets the priors, runs the three stages that `samplers`
describes, and arranges the draws in ArviZ's groups.
"""

from collections.abc import Mapping
from typing import TypedDict, Unpack

import joblib
import numpy as np
import xarray as xr

from ddms_bayes.bayes.arviz_groups import draws_dataset, observed_dataset, parameter_groups
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.run import (
    DEFAULT_CHAINS,
    DEFAULT_DRAWS,
    DEFAULT_TUNE,
    Over,
    Run,
    Sampler,
    Settings,
)
from ddms_bayes.bayes.samplers.mode_jumping import JumpedDraws, jump_between_modes
from ddms_bayes.bayes.samplers.mode_search import chain_starts
from ddms_bayes.bayes.samplers.nuts import run_nuts
from ddms_bayes.bayes.samplers.tempering import tempered_smc
from ddms_bayes.bayes.tau_density import sampling_density
from ddms_bayes.data.series import require_estimable
from ddms_bayes.errors import FitError, LimitError, SamplingWarning, SpecError, warn
from ddms_bayes.mle.estimate import fit_model
from ddms_bayes.mle.fit import Fit
from ddms_bayes.prediction.spells import is_symmetric, relabel
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice, check_integer
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.threads import one_thread

# Two tables of pointwise terms take 4 GB at this limit.
MAX_DRAWS_TIMES_OBSERVATIONS = 250_000_000
# The size of the ``prior`` group. Its draws need no likelihood, so they are cheap.
_PRIOR_DRAWS = 10_000
# Tempering takes a particle for every two draws, within these limits. Both are tuning choices.
_MIN_PARTICLES = 256
_MAX_PARTICLES = 1024
# A fault in a smaller share of the draws hardly moves a 90% interval, so it gets no caution.
_NOTABLE_SHARE = 0.05


class SampleOptions(TypedDict, total=False):
    """The options of `DDMS.sample`."""

    draws: int
    tune: int
    chains: int
    seed: Seed
    priors: Mapping[str, object] | str | None
    fixed: Params | None
    over: Over
    fit: Fit | None
    sampler: Sampler
    target_accept: float | None
    cores: int | None
    progress: bool


def sample(model: Model, **options: Unpack[SampleOptions]) -> Posterior:
    """Sample a model as `draw_posterior` does, and warn of any problem with the draws."""
    posterior = draw_posterior(model, **options)
    if posterior.problems:
        warn(" ".join(posterior.problems), SamplingWarning)
    return posterior


@interruptible()
def draw_posterior(
    model: Model,
    *,
    draws: int = DEFAULT_DRAWS,
    tune: int = DEFAULT_TUNE,
    chains: int = DEFAULT_CHAINS,
    seed: Seed = 0,
    priors: Mapping[str, object] | str | None = None,
    fixed: Params | None = None,
    over: Over = "all",
    fit: Fit | None = None,
    sampler: Sampler = "auto",
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample a model with the options of `DDMS.sample`, leaving its ``problems`` to the caller."""
    settings = Settings.checked(
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        sampler=sampler,
        target_accept=target_accept,
    )
    cores = joblib.cpu_count() if cores is None else check_integer("cores", cores, 1)
    check_choice("over", over, ("all", "transitions"))
    if model.spec.estimates_tau:
        if over == "transitions":
            raise SpecError(
                "over='transitions' holds a fit's estimates, which belong to one tau. Give that "
                "tau in place of tau='auto', or sample everything."
            )
        # The posterior's spec keeps the range, which must not change when periods are added.
        model = model.with_choices(tau_range=model.tau_range)
    held = model.held(fixed)
    _check_size(model, held, settings)

    if over == "transitions":
        fit = fit or fit_model(model, settings.seed, fixed=fixed, progress=progress)
        held = _hold_all_but_transitions(model, held, fit)
    elif fit is not None:
        raise SpecError(
            "fit is used only with over='transitions'. Pass that too, or leave fit out."
        )

    model_priors = priors_of(model, priors, held)
    model_priors.mention_ignored()
    density = sampling_density(model_priors, model.data.values, model.backend)

    jumped, statistics = _run_samplers(density, settings, cores, progress)
    as_sampled = density.posterior_vectors(jumped.points, np.random.default_rng([settings.seed, 2]))
    relabelled = relabel(model.terms, as_sampled, model_priors.means, held)

    tree = _arviz_tree(
        model,
        density,
        settings,
        as_sampled=as_sampled,
        relabelled=relabelled,
        statistics=statistics,
    )
    run = Run(
        **settings._asdict(),
        over=over,
        backend=model.backend,
        periods=len(model.data.y),
        priors=model_priors.to_dict(),
        replaced=model_priors.replaced,
        cautions=jumped.cautions + _prior_cautions(model_priors, as_sampled, relabelled),
        fixed=model.terms.by_label(fixed),
        evidence=jumped.evidence.to_dict(),
    )
    return Posterior(model.data, model.spec, tree, run)


def _check_size(model: Model, held: np.ndarray, settings: Settings) -> None:
    """Refuse a series that is too short for the model, or a run too large for memory."""
    y = model.data.y
    n_free = int(np.isnan(held).sum())
    require_estimable(y.to_numpy(), n_free + 1 + model.terms.order)

    total_draws = settings.chains * settings.draws
    if total_draws * len(y) > MAX_DRAWS_TIMES_OBSERVATIONS:
        raise LimitError(
            f"{total_draws:,} draws times {len(y):,} observations is past the limit of "
            f"{MAX_DRAWS_TIMES_OBSERVATIONS:,}. Use fewer draws or a shorter span."
        )


def _hold_all_but_transitions(model: Model, held: np.ndarray, fit: object) -> np.ndarray:
    """Return ``held`` with the fit's estimate of every free parameter outside the transitions."""
    if not isinstance(fit, Fit):
        raise SpecError(f"fit must be what model.fit() returns; got {type(fit).__name__}.")
    if fit.spec != model.spec:
        raise SpecError(f"fit is of another model ({fit.spec}) than this one ({model.spec}).")

    fitted_data = np.column_stack([fit.y, *fit.covariates.values()])
    if not np.array_equal(fitted_data, model.data.values, equal_nan=True):
        raise SpecError(
            "fit is of other data than this model's. To hold its values all the same, pass "
            "fit=model.fix(fit.params)."
        )
    if fit.failure:
        raise FitError(f"There is no estimate to hold the parameters at: {fit.failure}.")

    newly_held = np.isnan(held) & ~model.terms.of_part("transitions")
    held = np.where(newly_held, fit.params, held)
    if not np.isnan(held).any():
        raise SpecError("over='transitions' leaves nothing to sample in this model.")
    return held


def _run_samplers(
    density: Density, settings: Settings, cores: int, progress: bool
) -> tuple[JumpedDraws, dict[str, np.ndarray]]:
    """Find the modes, run NUTS within them, and let its draws jump between them.

    Returns the draws, chain after chain, and their ``sample_stats`` by name.
    """
    rng = np.random.default_rng(settings.seed)
    total_draws = settings.chains * settings.draws
    n_particles = int(np.clip(total_draws // 2, _MIN_PARTICLES, _MAX_PARTICLES))
    density.threads = cores

    with one_thread():
        with progress_bar("Finding the modes", 100, progress) as advance:
            particles = tempered_smc(density, n_particles, rng, advance)
            starts = chain_starts(density, particles, settings.chains, rng)

        points, statistics = run_nuts(
            density, starts, settings, rng, cores=cores, progress=progress
        )

        with progress_bar("Weighing the modes", 100, progress) as advance:
            jumped = jump_between_modes(density, points, particles, rng=rng, advance=advance)

    # NUTS's own log density is out of date for a draw that has jumped.
    statistics["lp"] = density.log_density(jumped.points)
    statistics["mode"] = jumped.mode
    statistics["jumped"] = jumped.has_jumped
    return jumped, statistics


def _arviz_tree(
    model: Model,
    density: Density,
    settings: Settings,
    *,
    as_sampled: np.ndarray,
    relabelled: np.ndarray,
    statistics: Mapping[str, np.ndarray],
) -> xr.DataTree:
    """Arrange parameter vectors, a row a draw, in ArviZ's groups.

    The posterior has the regimes ``relabelled`` in the standard order. The log prior is that of
    the vectors ``as_sampled``, since each regime may have had a prior of its own.
    """
    priors = density.priors
    shape = (settings.chains, settings.draws)

    def by_chain(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        return draws_dataset({name: array.reshape(shape) for name, array in arrays.items()})

    posterior, constants = parameter_groups(priors, relabelled.reshape((*shape, -1)))
    groups = {
        "posterior": posterior,
        "sample_stats": by_chain(statistics),
        "prior": _prior_group(density, settings.seed),
        "log_prior": by_chain(priors.log_densities(priors.quantities(as_sampled))),
        "observed_data": observed_dataset(model),
    }
    if constants:
        groups["constant_data"] = constants
    return xr.DataTree.from_dict(groups)


def _prior_group(density: Density, seed: int) -> xr.Dataset:
    """Return draws from the priors as one chain, from a random stream apart from the sampler's."""
    priors = density.priors
    rng = np.random.default_rng([seed, 1])
    vectors = density.prior_vectors(_PRIOR_DRAWS, rng)
    vectors = relabel(priors.terms, vectors, priors.means, priors.held)

    group, _ = parameter_groups(priors, vectors[None])
    return group


def _prior_cautions(priors: Priors, as_sampled: np.ndarray, relabelled: np.ndarray) -> list[str]:
    """Say if the draws press on the priors' floor, or if regimes had each other's priors."""
    cautions = []

    share_on_floor = priors.on_floor(as_sampled).mean()
    if share_on_floor > _NOTABLE_SHARE:
        cautions.append(
            f"In {share_on_floor:.0%} of the draws a standard deviation is near or below 5% of the "
            "sample's, where a state fits repeated values and not a regime. Mark stale prices as "
            "missing with NaN, or use scale='switching'. If so calm a regime is real, give a prior "
            "on sd that allows it, and disregard this."
        )

    share_swapped = (relabelled != as_sampled).any(axis=1).mean()
    rule = "is the calmer" if priors.terms.switches("scale") else "has the lower mean"
    if priors.favour_a_successor and is_symmetric(priors.terms, priors.held):
        cautions.append(
            "The prior on successor_share depends on how the regimes are numbered, but all draws, "
            f"the prior's too, are relabelled so that regime 0 {rule}. "
            f"That changed {share_swapped:.0%} of the posterior's. Give a prior that treats all "
            "regimes alike, or tell the regimes apart by holding a value with fixed=."
        )
    elif priors.differ_by_regime and share_swapped > _NOTABLE_SHARE:
        cautions.append(
            f"The priors differ by regime, but {share_swapped:.0%} of the draws were relabelled "
            f"so that regime 0 {rule}. In those, each regime had another's prior. Check the "
            "order of the priors' arguments, or give all regimes the same."
        )
    return cautions
