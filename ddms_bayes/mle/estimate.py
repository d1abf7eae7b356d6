"""From a model to its `Fit`: what `DDMS.fit` and `DDMS.fix` do."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from ddms_bayes.errors import ConvergenceWarning, quietly, warn
from ddms_bayes.mle.cautions import IRREGULAR, advice_for
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.spikes import is_regular
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.mle.search.tau_search import maximise_over_tau
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy, as_search
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice, random_generator
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.terms.assembly import Terms

# These make the regimes, or a coefficient, mean nothing, so a note in the summary is not enough.
_FLAGS_THAT_WARN = ("identical regimes", "separated")
# The progress bar counts in percent.
_PROGRESS_STEPS = 100


def fix_model(model: Model, params: Params) -> Fit:
    """Return the result at given values."""
    data = model.data
    vector = model.terms.to_vector(params)
    if model.spec.estimates_tau:
        # The result is that of the ordinary model with the τ that was given.
        by_label = pd.Series(vector, model.terms.labels)
        tau = by_label.pop("tau")
        model = model.with_choices(tau=int(tau) if tau.is_integer() else tau)
        vector = by_label.to_numpy()
    regular = is_regular(model.terms, data.values, vector)
    outcome = Outcome(vector, loglik=np.nan, failure=None, regular=regular)
    provenance = Provenance(method="fixed", periods=len(data.y), backend=model.backend)
    return Fit(data, model.spec, outcome, provenance)


@interruptible()
def fit_model(
    model: Model,
    seed: Seed = 0,
    strategy: Strategy = "thorough",
    *,
    search: Search | Mapping[str, object] | None = None,
    initial: Params | Sequence[Params] | None = None,
    fixed: Params | None = None,
    progress: bool = True,
    mode_finder: Callable[[Model], Callable[[Outcome], Outcome]] | None = None,
) -> Fit:
    """Estimate a model, and warn of a failure; see `DDMS.fit`.

    ``mode_finder``, if it is given, returns for a model the function that goes on from the
    likelihood's maxima to the posterior's mode.
    """
    terms = model.terms
    data = model.data
    check_choice("strategy", strategy, STRATEGIES)
    search = as_search(search)
    rng = random_generator(seed)
    initial_vectors = _initial_vectors(terms, initial)
    held = model.held(fixed)
    fixed_by_label = terms.by_label(fixed)
    # Mistakes in the priors are reported before the search.
    to_mode = None if mode_finder is None else mode_finder(model)

    with progress_bar("Searching", _PROGRESS_STEPS, progress) as advance_bar:

        def advance(share: float) -> None:
            advance_bar(_PROGRESS_STEPS * share)

        finish = to_mode is None
        if model.spec.estimates_tau:
            tau, outcome = maximise_over_tau(
                model,
                strategy,
                rng,
                initial_vectors,
                fixed=fixed_by_label,
                search=search,
                finish=finish,
                advance=advance,
            )
            model = model.with_choices(tau=tau)
            with quietly():
                to_mode = None if mode_finder is None else mode_finder(model)
        else:
            problem = standardise(terms, data.values, search, held, model.backend)
            outcome = maximise(
                problem, strategy, rng, initial_vectors, finish=finish, advance=advance
            )
    if to_mode is not None:
        outcome = to_mode(outcome)

    provenance = Provenance(
        method="mle" if to_mode is None else "map",
        periods=len(data.y),
        backend=model.backend,
        strategy=strategy,
        search=search,
        fixed=fixed_by_label,
    )
    fit = Fit(data, model.spec, outcome, provenance)
    warning = _warning_for(model, fit)
    if warning:
        warn(warning, ConvergenceWarning)
    return fit


def _initial_vectors(terms: Terms, initial: Params | Sequence[Params] | None) -> list[np.ndarray]:
    """Check the user's starting values: none, one set, or a list of sets."""
    if initial is None:
        return []
    if isinstance(initial, list | tuple):
        return [terms.to_vector(params) for params in initial]
    return [terms.to_vector(initial)]


def _warning_for(model: Model, fit: Fit) -> str:
    """Return what the user must be warned of in a new fit; the text is empty if nothing."""
    if fit.failure:
        return f"The fit failed: {fit.failure}. {advice_for(model, fit.failure)}"
    if not fit.regular:
        advice = "Use strategy='thorough'."
        return f"The search ended at an irregular maximum. {IRREGULAR} {advice}"
    return " ".join(fit.flag_notes[flag] for flag in _FLAGS_THAT_WARN if flag in fit.flags)
