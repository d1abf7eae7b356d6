"""Maximum likelihood: search by either strategy, then finish with ``pm.find_MAP``."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ddms_bayes.data.series import require_estimable
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.search.find_map import find_map
from ddms_bayes.mle.search.local_search import Attempt, highest
from ddms_bayes.mle.search.outcome import Outcome, outcome_of
from ddms_bayes.mle.search.paper import search_as_in_paper
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.mle.search.thorough import Stage, given_starts, search_thoroughly, starts_at
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.options import Seed, random_generator
from ddms_bayes.terms.assembly import Terms, terms_of

_OBSERVATIONS_A_PARAMETER = 3
# A rough search that ends further below the best than this will not overtake it.
_CLOSE = 0.1


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """Return a context with one BLAS thread: the matrices are small, and rounding then repeats."""
    return _thread_pools().limit(limits=1)


def surface_of(
    terms: Terms,
    values: np.ndarray,
    search: Search,
    held: np.ndarray | None = None,
    backend: Backend = "numba",
) -> Surface:
    """Return the surface to search, if the series is long enough for the model."""
    held, values = terms.unidentified if held is None else held, np.c_[values]
    needed = _OBSERVATIONS_A_PARAMETER * int(np.isnan(held).sum()) + terms.order
    require_estimable(values[:, 0], needed)
    return Surface(terms, values, held, search, backend)


def maximise(
    surface: Surface,
    strategy: Strategy,
    rng: np.random.Generator,
    initial: Sequence[np.ndarray] | np.ndarray = (),
    *,
    finish: bool = True,
    advance: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Search globally, from the ``initial`` vectors too.

    Bulk work leaves out ``finish``, the call of ``pm.find_MAP`` on the same graph.
    """
    with one_thread():
        if strategy == "paper":
            attempts = search_as_in_paper(surface, rng, surface.points(np.array(initial)), advance)
            best = attempts[-1] if attempts[-1].status == "maximum" else highest(attempts)[0]
        else:
            stages = search_thoroughly(surface, rng, given_starts(surface, initial), advance)
            attempts, best = [a for stage in stages for a in stage.attempts], choose(stages)
        if finish and best.status == "maximum":
            best = find_map(surface, best)
        return outcome_of(surface, best, attempts)


def maximise_locally(surface: Surface, carried: np.ndarray) -> tuple[Attempt, list[Attempt]]:
    """Climb from earlier maxima alone. Returns the best end, and those worth carrying on.

    With λ free the logit's maxima are carried too, so that the estimate is never below them.
    """
    starts, stages = given_starts(surface, carried), []
    with one_thread():
        if surface.lam is None and surface.nests_logit:
            of_logit = carried[:, surface.is_lam][:, 0] == 1.0
            stages.append(Stage(surface, 1.0))
            stages[0].explore(list(compress(starts, of_logit)))
            starts = list(compress(starts, ~of_logit)) or starts
        stage = Stage(surface, surface.lam)
        stage.explore(starts)
        found = max((a.loglik for a in stage.best("not refined")), default=-np.inf)
        for logit in stages:
            if any(a.loglik > found - _CLOSE for a in logit.best("not refined")):
                logit.refine(within=_CLOSE)
                stage.explore(starts_at(logit.best("maximum", count=1), "logit maximum"))
        stage.refine(within=_CLOSE)
    stages.append(stage)
    return choose(stages), [a for x in stages[::-1] for a in x.best("maximum", "not refined")]


def maximise_both_links(
    spec: Spec, values: np.ndarray, search: Search, strategy: Strategy, seed: Seed
) -> dict[str, Outcome]:
    """Fit the logit and the Aranda-Ordaz link, from the same random starts.

    Under the thorough strategy each link also tries the other's maxima, so that neither gains
    from having been searched for longer.
    """
    logit, general = (
        surface_of(terms_of(spec.replace(link=link)), values, search)
        for link in ("logit", "aranda-ordaz")
    )
    if strategy == "paper" or general.lam is not None:
        first, second = (
            maximise(surface, strategy, random_generator(seed), finish=False)
            for surface in (logit, general)
        )
        return {"logit": first, "aranda-ordaz": second}
    with one_thread():
        stages = search_thoroughly(general, random_generator(seed), (), lambda share: None)
        for stage, other in ((stages[0], stages[-1]), (stages[-1], stages[0])):
            stage.explore(starts_at(other.best("maximum", count=3), "other link"))
            stage.refine(count=2)
    return {
        "logit": outcome_of(logit, choose(stages[:1]), stages[0].attempts),
        "aranda-ordaz": outcome_of(general, choose(stages), stages[-1].attempts),
    }


def choose(stages: Sequence[Stage]) -> Attempt:
    """Return the last stage's best regular maximum, or else the best point that it reached."""
    last = stages[-1]
    # A link's maximum is never below that of a link nested in it.
    nested = [a for stage in stages[:-1] for a in stage.best("maximum", count=1)]
    nested = nested if last.lam is None else []
    least = max((attempt.loglik for attempt in nested), default=-np.inf) - 1e-6
    for candidates in (last.best("maximum"), last.best("not optimal", "not refined")):
        if candidates and candidates[0].loglik >= least:
            found = candidates[0]
            return replace(found, status="not optimal") if found.status == "not refined" else found
    if nested:
        return replace(highest(nested)[0], status="not optimal")
    return replace(highest(last.attempts)[0], status="irregular")
