"""From a model to its `Fit`: what `DDMS.fit` and `DDMS.fix` do."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import ConvergenceWarning, ParameterError, warn
from ddms_bayes.mle.cautions import IRREGULAR, advice_for
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.mle.panel_fit import PanelFit
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.spikes import is_regular
from ddms_bayes.mle.search.tau_search import maximise_over_tau, possible_taus
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.search import Search
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, random_generator
from ddms_bayes.support.progress import progress_bar


def split_tau(model: Model, params: Params) -> tuple[int | None, Params]:
    """Return the τ that goes with a user's values, and the values without it.

    τ is their entry "tau", or else ``params.attrs["tau"]``, which a fit sets, if this model can
    have that. It is None if they have neither, or if the model does not estimate it.
    """
    if not model.spec.estimates_tau or not isinstance(params, Mapping | pd.Series):
        return None, params
    taus = possible_taus(model)
    if "tau" not in params:
        remembered = params.attrs.get("tau") if isinstance(params, pd.Series) else None
        return (remembered if remembered in taus else None), params

    tau = np.asarray(params["tau"], dtype=object).squeeze().tolist()
    if isinstance(tau, bool) or tau not in taus:
        raise ParameterError(
            f"tau must be a whole number from {taus[0]} to {taus[-1]}; got {tau!r}."
        )
    return int(tau), {key: value for key, value in params.items() if key != "tau"}


def fix_model(model: Model, vector: np.ndarray) -> Fit:
    """Return the result at given values, of a model whose τ is given."""
    data = model.data
    regular = is_regular(model.terms, data.values, vector)
    outcome = Outcome(vector, loglik=np.nan, failure=None, regular=regular)
    provenance = Provenance(method="fixed", periods=len(data.y), backend=model.backend)
    return _fit_of(model, outcome, provenance)


def _fit_of(model: Model, outcome: Outcome, provenance: Provenance) -> Fit:
    kind = PanelFit if isinstance(model.data, PanelData) else Fit
    return kind(model.data, model.spec, outcome, provenance)


@interruptible()
def fit_model(
    model: Model,
    seed: Seed,
    *,
    search: Search | None = None,
    fixed: Params | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate a model by maximum likelihood, with the thorough strategy."""
    provenance = Provenance(
        method="mle",
        periods=len(model.data.y),
        backend=model.backend,
        strategy="thorough",
        search=search or Search(),
        fixed=model.terms.by_label(fixed),
    )
    model, outcome = search_likelihood(model, provenance, seed, initial=None, progress=progress)
    return fit_and_warn(model, outcome, provenance)


def search_likelihood(
    model: Model,
    provenance: Provenance,
    seed: Seed,
    initial: Params | Sequence[Params] | None,
    progress: bool,
) -> tuple[Model, Outcome]:
    """Search as ``provenance`` says. Return the model, with any τ as estimated, and the outcome."""
    rng = random_generator(seed)
    model.held(provenance.fixed)  # This refuses what cannot be held.

    if not isinstance(initial, list | tuple):
        initial = [] if initial is None else [initial]
    starts = []
    for given in initial:
        tau, params = split_tau(model, given)
        # Every τ has the same parameters, so any serves to read those whose τ is not known.
        at_tau = model.with_choices(tau=tau or 1) if model.spec.estimates_tau else model
        starts.append((at_tau.terms.to_vector(params), tau))

    with progress_bar("Searching", 100, progress) as advance_percent:

        def advance(share: float) -> None:
            advance_percent(100 * share)

        strategy = provenance.strategy or "thorough"
        # The search for a posterior mode ends with a `pm.find_MAP` of its own.
        by_find_map = provenance.method == "mle"
        if model.spec.estimates_tau:
            tau, outcome = maximise_over_tau(
                model,
                rng,
                fixed=provenance.fixed,
                search=provenance.search,
                strategy=strategy,
                initial=starts,
                by_find_map=by_find_map,
                advance=advance,
            )
            return model.with_choices(tau=tau), outcome

        return model, maximise(
            model,
            rng,
            fixed=provenance.fixed,
            search=provenance.search,
            strategy=strategy,
            initial=[vector for vector, _ in starts],
            by_find_map=by_find_map,
            advance=advance,
        )


def fit_and_warn(model: Model, outcome: Outcome, provenance: Provenance) -> Fit:
    """Return a new fit, with a warning if it failed or will mislead."""
    fit = _fit_of(model, outcome, provenance)
    if outcome.failure:
        warning = f"The fit failed: {outcome.failure}. {advice_for(model, outcome.cause)}"
    elif not outcome.regular:
        warning = f"The search ended at an irregular maximum. {IRREGULAR} Use strategy='thorough'."
    else:
        # These make the regimes, or a coefficient, mean nothing, so a note is not enough.
        grave = [flag for flag in ("identical regimes", "separated") if flag in fit.flags]
        warning = " ".join(fit.flag_notes[flag] for flag in grave)
    if warning:
        warn(warning, ConvergenceWarning)
    return fit
