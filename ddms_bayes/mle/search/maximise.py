"""The whole search for the global maximum, by either strategy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ddms_bayes.data.observations import Data
from ddms_bayes.mle.search.local_search import Attempt, best_distinct, given_starts, starts_at
from ddms_bayes.mle.search.outcome import Outcome, outcome_of
from ddms_bayes.mle.search.paper import search_as_in_paper
from ddms_bayes.mle.search.space import SearchSpace
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.mle.search.thorough import LOGLIK_TOLERANCE, choose_estimate, search_thoroughly
from ddms_bayes.pymc_model.wrapped import find_mode
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.options import Seed, random_generator
from ddms_bayes.support.threads import one_thread


def maximise(
    model: Model,
    rng: np.random.Generator,
    *,
    fixed: Mapping[str, float],
    search: Search,
    strategy: Strategy = "thorough",
    initial: Sequence[np.ndarray] | np.ndarray = (),
    by_find_map: bool = False,
    advance: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Search for the global maximum of a model whose τ is given.

    Parameters
    ----------
    fixed : dict
        Values to hold, by label. They may be all, as in the null of a test.
    initial : sequence of (size,) ndarray
        Further starts, as vectors of the model's parameters.
    by_find_map : bool
        Whether to use ``pm.find_MAP``: for the thorough strategy's last step, and for each of the
        paper's local searches. Bulk work does without it, as every call compiles anew.
    advance : callable
        Receives each share of the work as it is done.
    """
    problem = standardise(model, model.terms.held(fixed), search)
    space = problem.space
    with one_thread():
        given = problem.points_from_user(np.array(initial))
        if strategy == "paper":
            attempts = search_as_in_paper(space, rng, given, advance, by_find_map=by_find_map)
            best = attempts[-1]
            if best.status != "maximum":
                best = best_distinct(attempts)[0]
        else:
            stages = search_thoroughly(space, rng, given_starts(space, given), advance)
            attempts = [attempt for stage in stages for attempt in stage.attempts]
            best = choose_estimate(stages)
            if by_find_map and best.status == "maximum":
                best = _finish_by_find_map(space, best)
        return outcome_of(problem, best, attempts)


def _finish_by_find_map(space: SearchSpace, best: Attempt) -> Attempt:
    """Maximise from an attempt's end, within the paper's first box around it.

    The attempt itself is returned if the new end is worse.
    """
    (scale,) = space.step_scale(best.regime_sd[None])
    (lower,), (upper,) = space.bounds(best.regime_sd[None], [best.lam])
    radius = space.search.radii[0] * scale
    lower = np.maximum(best.point - radius, lower)
    upper = np.minimum(best.point + radius, upper)

    # SciPy drops the gradient of a problem in which some bounds meet, so those are left out.
    moving = lower < upper
    if not moving.any():
        return best

    def to_x(point: np.ndarray) -> np.ndarray:
        return (point / scale)[moving]

    def to_point(x: np.ndarray) -> np.ndarray:
        point = best.point.copy()
        point[moving] = x * scale[moving]
        return point

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        (loglik,), (gradient,) = space.loglik(to_point(x)[None])
        return loglik, (gradient * scale)[moving]

    # The start is a maximum already, so a few evaluations at full precision are enough. With half
    # the search's tolerance, the end passes the search's test with room to spare.
    start = to_x(best.point)
    end = find_mode(
        objective, start, to_x(lower), to_x(upper), gtol=space.gtol / 2, ftol=1e-14, maxfun=20
    )
    loglik, _ = objective(end)
    point = to_point(end)
    # find_MAP knows nothing of what makes a point regular, and may have left those that are.
    if loglik > best.loglik - LOGLIK_TOLERANCE and space.regular(point[None])[0]:
        return replace(best, point=point, loglik=float(loglik))
    return best


def maximise_both_links(
    spec: Spec, values: np.ndarray, search: Search, strategy: Strategy, seed: Seed
) -> dict[str, Outcome]:
    """Fit the logit and the Aranda-Ordaz link to a series, from the same random starts.

    Under the thorough strategy each link also tries the other's maxima, so that neither gains
    from having been searched for longer.
    """
    data = Data(pd.Series(values))
    models = {link: Model(spec.replace(link=link), data) for link in ("logit", "aranda-ordaz")}
    logit, general = (standardise(m, m.terms.unidentified, search) for m in models.values())
    if strategy == "paper" or general.space.lam is not None:
        return {
            link: maximise(
                model, random_generator(seed), fixed={}, search=search, strategy=strategy
            )
            for link, model in models.items()
        }

    with one_thread():
        # The first stage of the Aranda-Ordaz search is the logit's whole search.
        stages = search_thoroughly(general.space, random_generator(seed))
        logit_stage = stages[0]
        general_stage = stages[-1]
        for stage, other in ((logit_stage, general_stage), (general_stage, logit_stage)):
            stage.explore(starts_at(other.best("maximum", count=3), "other link"))
            stage.refine(count=2)
    return {
        "logit": outcome_of(logit, choose_estimate([logit_stage]), logit_stage.attempts),
        "aranda-ordaz": outcome_of(general, choose_estimate(stages), general_stage.attempts),
    }
