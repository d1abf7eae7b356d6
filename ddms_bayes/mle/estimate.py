"""From a model to its `Fit`: what `DDMS.fit` and `DDMS.fix` do."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ddms_bayes.errors import ConvergenceWarning, warn
from ddms_bayes.mle.cautions import IRREGULAR, advice_for
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.spikes import is_regular
from ddms_bayes.mle.search.standardise import standardise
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
    regular = is_regular(model.terms, data.values, vector)
    outcome = Outcome(vector, loglik=np.nan, failure=None, regular=regular)
    provenance = Provenance(method="fixed", periods=len(data.y), backend=model.backend)
    return Fit(data.y, model.spec, outcome, provenance, covariates=data.covariates)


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
    to_mode: Callable[[Outcome], Outcome] | None = None,
) -> Fit:
    """Estimate a model, and warn of a failure; see `DDMS.fit`.

    ``to_mode``, if it is given, goes on from the likelihood's maxima to a posterior's mode.
    """
    terms = model.terms
    data = model.data
    check_choice("strategy", strategy, STRATEGIES)
    search = as_search(search)
    rng = random_generator(seed)
    initial_vectors = _initial_vectors(terms, initial)
    problem = standardise(terms, data.values, search, held=model.held(fixed), backend=model.backend)

    with progress_bar("Searching", _PROGRESS_STEPS, progress) as advance:
        outcome = maximise(
            problem,
            strategy,
            rng,
            initial_vectors,
            finish=to_mode is None,
            advance=lambda share: advance(_PROGRESS_STEPS * share),
        )
    if to_mode is not None:
        outcome = to_mode(outcome)

    provenance = Provenance(
        method="mle" if to_mode is None else "map",
        periods=len(data.y),
        backend=model.backend,
        strategy=strategy,
        search=search,
        fixed=terms.by_label(fixed),
    )
    fit = Fit(data.y, model.spec, outcome, provenance, covariates=data.covariates)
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
