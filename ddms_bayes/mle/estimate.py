"""From a model to its `Fit`: what `DDMS.fit` and `DDMS.fix` do."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ddms_bayes.errors import ConvergenceWarning, warn
from ddms_bayes.mle.cautions import IRREGULAR, advice_for
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.mle.search.maximise import maximise, surface_of
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.spikes import is_regular
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.search import STRATEGIES, Strategy, as_search
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_choice, random_generator
from ddms_bayes.support.progress import progress_bar

# These make the regimes, or a coefficient, mean nothing, so a note in the summary is not enough.
_WARNED_OF = ("identical regimes", "separated")


def fix_model(model: Model, params: Params) -> Fit:
    """Return the result at given values."""
    vector, y = model.terms.to_vector(params), model.data.y
    outcome = Outcome(vector, np.nan, None, is_regular(model.terms, model.data.values, vector))
    provenance = Provenance("fixed", len(y), model.backend)
    return Fit(y, model.spec, outcome, provenance, model.data.covariates)


@interruptible()
def fit_model(
    model: Model,
    seed: Seed = 0,
    strategy: Strategy = "thorough",
    search: Any = None,
    initial: Any = None,
    fixed: Params | None = None,
    progress: bool = True,
    to_mode: Callable[[Outcome], Outcome] | None = None,
) -> Fit:
    """Estimate a model, and warn of a failure. ``to_mode`` goes on to a posterior's mode."""
    check_choice("strategy", strategy, STRATEGIES)
    terms, data, search, rng = model.terms, model.data, as_search(search), random_generator(seed)
    given = initial if isinstance(initial, list | tuple) else [] if initial is None else [initial]
    vectors = [terms.to_vector(params) for params in given]
    surface = surface_of(terms, data.values, search, model.held(fixed), model.backend)
    with progress_bar("Searching", 100, progress) as advance:
        outcome = maximise(
            surface, strategy, rng, vectors, finish=not to_mode, advance=lambda x: advance(100 * x)
        )
    outcome, held = to_mode(outcome) if to_mode else outcome, terms.by_label(fixed)
    method: Any = "map" if to_mode else "mle"
    provenance = Provenance(method, len(data.y), model.backend, strategy, search, held)
    fit = Fit(data.y, model.spec, outcome, provenance, data.covariates)

    if outcome.failure:
        advice = advice_for(model, outcome.failure)
        warn(f"The fit failed: {outcome.failure}. {advice}", ConvergenceWarning)
    elif not outcome.regular:
        advice = "Use strategy='thorough'."
        warn(f"The search ended at an irregular maximum. {IRREGULAR} {advice}", ConvergenceWarning)
    elif notes := [fit.flag_notes[flag] for flag in _WARNED_OF if flag in fit.flags]:
        warn(" ".join(notes), ConvergenceWarning)
    return fit
