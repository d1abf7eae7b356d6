"""The search for the global maximum by either strategy, and for a nearby one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ddms_bayes.mle.search.find_map import LOGLIK_TOLERANCE, find_map
from ddms_bayes.mle.search.local_search import Attempt, best_distinct, given_starts, starts_at
from ddms_bayes.mle.search.outcome import Outcome, outcome_of
from ddms_bayes.mle.search.paper import search_as_in_paper
from ddms_bayes.mle.search.space import LOGIT_LAM
from ddms_bayes.mle.search.standardise import StandardisedProblem, standardise
from ddms_bayes.mle.search.thorough import Stage, search_thoroughly
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.options import Seed, random_generator
from ddms_bayes.support.threads import one_thread
from ddms_bayes.terms.assembly import terms_of

# A refit assumes that a rough search further below the best than this will not overtake it.
_REFIT_WITHIN = 0.1
# When two links are compared, each tries this many of the other's maxima, and then makes sure of
# this many of its own. Both are tuning choices.
_MAXIMA_EXCHANGED = 3
_MAXIMA_AFTER_EXCHANGE = 2


def maximise(
    problem: StandardisedProblem,
    strategy: Strategy,
    rng: np.random.Generator,
    initial: Sequence[np.ndarray] | np.ndarray = (),
    *,
    finish: bool = True,
    advance: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Search for the global maximum.

    Parameters
    ----------
    problem : StandardisedProblem
    strategy : {"thorough", "paper"}
    rng : numpy.random.Generator
    initial : sequence of ndarray
        Further starts, as vectors of the user's parameters.
    finish : bool
        Whether to use ``pm.find_MAP``: for the thorough strategy's last step, and for each of the
        paper's local searches. Bulk work does without it, as every call compiles anew.
    advance : callable
        Receives each share of the work as it is done.
    """
    space = problem.space
    with one_thread():
        given = problem.points_from_user(np.array(initial))
        if strategy == "paper":
            attempts = search_as_in_paper(space, rng, given, advance, by_find_map=finish)
            best = attempts[-1]
            if best.status != "maximum":
                best = best_distinct(attempts)[0]
        else:
            stages = search_thoroughly(space, rng, given_starts(space, given), advance)
            attempts = [attempt for stage in stages for attempt in stage.attempts]
            best = _choose_estimate(stages)
            if finish and best.status == "maximum":
                best = find_map(space, best)
        return outcome_of(problem, best, attempts)


def maximise_locally(
    problem: StandardisedProblem, carried: np.ndarray
) -> tuple[Attempt, list[Attempt]]:
    """Search from earlier maxima alone, which are rows of the user's parameters.

    With λ free the logit's maxima are carried too, so that the estimate is never below them.

    Returns
    -------
    best : Attempt
    ends : list of Attempt
        The ends to carry on to the next refit.
    """
    space = problem.space
    starts = given_starts(space, problem.points_from_user(carried))
    stage = Stage(space, space.lam)
    with one_thread():
        if space.lam is None and space.nests_logit:
            is_logit = carried[:, space.is_lam][:, 0] == LOGIT_LAM
            logit_starts = list(compress(starts, is_logit))
            other_starts = list(compress(starts, ~is_logit))

            logit = Stage(space, LOGIT_LAM)
            logit.explore(logit_starts)
            stage.explore(other_starts or starts)
            _follow_logit_if_close(logit, stage)
            stages = [logit, stage]
        else:
            stage.explore(starts)
            stages = [stage]
        stage.refine(within=_REFIT_WITHIN)

    ends = []
    for searched in reversed(stages):
        ends += searched.best("maximum", "not refined")
    return _choose_estimate(stages), ends


def _follow_logit_if_close(logit: Stage, general: Stage) -> None:
    """If the logit comes close to the best with λ free, refine it and free λ from its maximum."""
    general_loglik = _best_loglik(general.best("not refined"))
    logit_loglik = _best_loglik(logit.best("not refined"))
    if logit_loglik > general_loglik - _REFIT_WITHIN:
        logit.refine(within=_REFIT_WITHIN)
        general.explore(starts_at(logit.best("maximum", count=1), "logit maximum"))


def maximise_both_links(
    spec: Spec, values: np.ndarray, search: Search, strategy: Strategy, seed: Seed
) -> dict[str, Outcome]:
    """Fit the logit and the Aranda-Ordaz link, from the same random starts.

    Under the thorough strategy each link also tries the other's maxima, so that neither gains
    from having been searched for longer.
    """
    logit = standardise(terms_of(spec.replace(link="logit")), values, search)
    general = standardise(terms_of(spec.replace(link="aranda-ordaz")), values, search)
    if strategy == "paper" or general.space.lam is not None:
        return {
            "logit": maximise(logit, strategy, random_generator(seed), finish=False),
            "aranda-ordaz": maximise(general, strategy, random_generator(seed), finish=False),
        }

    with one_thread():
        # The first stage of the Aranda-Ordaz search is the logit's whole search.
        stages = search_thoroughly(general.space, random_generator(seed))
        logit_stage = stages[0]
        general_stage = stages[-1]
        _try_other_link(logit_stage, other=general_stage)
        _try_other_link(general_stage, other=logit_stage)
    return {
        "logit": outcome_of(logit, _choose_estimate([logit_stage]), logit_stage.attempts),
        "aranda-ordaz": outcome_of(general, _choose_estimate(stages), general_stage.attempts),
    }


def _try_other_link(stage: Stage, *, other: Stage) -> None:
    """Search under one stage's link from the best maxima of another's."""
    stage.explore(starts_at(other.best("maximum", count=_MAXIMA_EXCHANGED), "other link"))
    stage.refine(count=_MAXIMA_AFTER_EXCHANGE)


def _choose_estimate(stages: Sequence[Stage]) -> Attempt:
    """Return the last stage's best regular maximum, or else the best point, marked as a failure."""
    *earlier_stages, last = stages

    # With λ free the estimate must not be below the maximum of a link that is nested in it.
    nested_maxima = []
    if last.lam is None:
        for stage in earlier_stages:
            nested_maxima += stage.best("maximum", count=1)
    required_loglik = _best_loglik(nested_maxima) - LOGLIK_TOLERANCE

    maxima = last.best("maximum")
    if maxima and maxima[0].loglik >= required_loglik:
        return maxima[0]

    unfinished = last.best("not optimal", "not refined")
    if unfinished and unfinished[0].loglik >= required_loglik:
        return replace(unfinished[0], status="not optimal")
    if nested_maxima:
        return replace(best_distinct(nested_maxima)[0], status="not optimal")
    return replace(best_distinct(last.attempts)[0], status="irregular")


def _best_loglik(attempts: Sequence[Attempt]) -> float:
    return max((attempt.loglik for attempt in attempts), default=-np.inf)
