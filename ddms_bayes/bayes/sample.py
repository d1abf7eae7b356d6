"""From a model to its posterior: what `DDMS.sample` does.

`draw_posterior` checks the options, sets the priors, hands the model's density to the `samplers`,
and arranges their draws in ArviZ's groups.
"""

from collections.abc import Mapping
from typing import TypedDict, Unpack

import joblib
import numpy as np

from ddms_bayes.bayes.arviz_groups import posterior_tree
from ddms_bayes.bayes.default_priors import priors_of
from ddms_bayes.bayes.diagnostics import jump_problems
from ddms_bayes.bayes.panel_posterior import PanelPosterior
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.run import Over, Run
from ddms_bayes.bayes.samplers.settings import (
    DEFAULT_CHAINS,
    DEFAULT_DRAWS,
    DEFAULT_TUNE,
    Sampler,
    Settings,
)
from ddms_bayes.bayes.samplers.stages import sample_density
from ddms_bayes.bayes.tau_density import sampling_density
from ddms_bayes.data.panel import PanelData
from ddms_bayes.data.series import require_estimable
from ddms_bayes.errors import FitError, LimitError, SamplingWarning, SpecError, warn
from ddms_bayes.mle.estimate import fit_model
from ddms_bayes.mle.fit import Fit
from ddms_bayes.prediction.labels import matched, relabel
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice, check_integer

# Two tables of pointwise terms take 4 GB at this limit.
MAX_DRAWS_TIMES_OBSERVATIONS = 250_000_000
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
    if cautions := posterior._cautions:
        warn(" ".join(cautions), SamplingWarning)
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
    settings = Settings.checked(draws, tune, chains, seed, sampler, target_accept)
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

    y = model.data.y
    require_estimable(y.to_numpy(), int(np.isnan(held).sum()) + 1 + model.terms.order)
    total_draws = settings.chains * settings.draws
    if total_draws * len(y) > MAX_DRAWS_TIMES_OBSERVATIONS:
        raise LimitError(
            f"{total_draws:,} draws times {len(y):,} observations is past the limit of "
            f"{MAX_DRAWS_TIMES_OBSERVATIONS:,}. Use fewer draws or a shorter span."
        )

    if over == "transitions":
        fit = fit or fit_model(model, settings.seed, fixed=fixed, progress=progress)
        held = _hold_all_but_transitions(model, held, fit)
    elif fit is not None:
        raise SpecError(
            "fit is used only with over='transitions'. Pass that too, or leave fit out."
        )

    model_priors = priors_of(model, priors, held)
    model_priors.mention_ignored()
    density = sampling_density(model_priors, model.data.values, model.backend, threads=cores)
    weighed, statistics = sample_density(density, settings, cores=cores, progress=progress)

    # These two have random streams apart from the sampler's. The prior's draws are cheap.
    from_prior = density.prior_vectors(10_000, np.random.default_rng([settings.seed, 1]))
    as_sampled = density.posterior_vectors(
        weighed.points, np.random.default_rng([settings.seed, 2])
    )

    # The regimes get their labels here, and nowhere else.
    from_prior = relabel(model.terms, from_prior, model_priors.means, held)
    in_order = relabel(model.terms, as_sampled, model_priors.means, held)
    relabelled, unmatched = matched(model, in_order, Weights(total_draws), held)

    # Each regime may have had a prior of its own, so the log prior is of the draws as sampled.
    log_prior = model_priors.log_densities(model_priors.quantities(as_sampled))
    by_chain = relabelled.reshape((settings.chains, settings.draws, -1))
    tree = posterior_tree(model, model_priors, by_chain, from_prior, statistics, log_prior)

    evidence = weighed.evidence._replace(log=weighed.evidence.log + model.total_log_jacobian)
    run = Run(
        **settings._asdict(),
        over=over,
        backend=model.backend,
        periods=len(y),
        priors=model_priors.to_dict(),
        replaced=model_priors.replaced,
        cautions=jump_problems(weighed) + _prior_cautions(model_priors, as_sampled, relabelled),
        fixed=model.terms.by_label(fixed),
        evidence=evidence._asdict(),
        modes_weighed=weighed.modes_weighed,
        unmatched=unmatched,
    )
    kind = PanelPosterior if isinstance(model.data, PanelData) else Posterior
    return kind(model.data, model.spec, tree, run)


def _hold_all_but_transitions(model: Model, held: np.ndarray, fit: object) -> np.ndarray:
    """Return ``held`` with the fit's estimate of every free parameter outside the transitions."""
    if not isinstance(fit, Fit):
        raise SpecError(f"fit must be what model.fit() returns; got {type(fit).__name__}.")
    if fit.spec != model.spec:
        raise SpecError(f"fit is of another model ({fit.spec}) than this one ({model.spec}).")

    is_same_data = np.array_equal(fit._model.data.values, model.data.values, equal_nan=True)
    if not is_same_data or fit._terms.labels != model.terms.labels:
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
    if priors.favour_a_successor and priors.terms.is_symmetric(priors.held):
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
