"""Maximum likelihood: search by either strategy, then finish with ``pm.find_MAP``."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from threadpoolctl import ThreadpoolController

from ddms_bayes.inference.checks import Attempt, projected_gradient
from ddms_bayes.inference.coordinates import Coordinates
from ddms_bayes.inference.paper import PaperSpace, search_as_in_paper
from ddms_bayes.inference.problem import Problem
from ddms_bayes.inference.thorough import Stage, highest, search_locally, search_thoroughly
from ddms_bayes.pymc_model.labels import relabel
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.options import Seed, random_generator

_LINK_OF_LAM = {1.0: "logit", 0.0: "cloglog", None: "aranda-ordaz"}
# find_MAP has only a few evaluations left, so the graph around the kernel is run as it stands.
_UNCOMPILED = Mode(linker="py", optimizer=RewriteDatabaseQuery(["ddms_numba", "merge"]))
_FAILURES = {
    "irregular": "no regular maximum was found: the best search ended on the floor of the standard "
    "deviation, where one state fits a few equal values and the likelihood grows without bound",
    "not optimal": "the gradient did not vanish at the best point found",
    "near bound": "the best point found lies on the side of its widest box",
    "singular": "the best point found has a nearly singular transition matrix",
}


@dataclass(frozen=True)
class Outcome:
    """How an estimation ended, in the units of the data.

    Attributes
    ----------
    vector : ndarray
        The estimate; after a failure, the best point found.
    failure : str or None
        Why it did not converge.
    starts, maxima : DataFrame
        Every local search, and the distinct regular maxima, best first.
    """

    vector: np.ndarray
    loglik: float
    failure: str | None
    regular: bool
    starts: pd.DataFrame = field(default_factory=pd.DataFrame)
    maxima: pd.DataFrame = field(default_factory=pd.DataFrame)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """Return a context with one BLAS thread: the matrices are small, and rounding then repeats."""
    return _thread_pools().limit(limits=1)


def maximise(
    problem: Problem,
    strategy: Strategy,
    rng: np.random.Generator,
    initial: Sequence[np.ndarray] = (),
    *,
    finish: bool = True,
    advance: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Search globally, from the ``initial`` vectors too.

    Bulk work leaves out ``finish``, the call of ``pm.find_MAP`` on the same graph.
    """
    given = [problem.to_standard(vector) for vector in initial]
    with one_thread():
        if strategy == "paper":
            attempts = search_as_in_paper(problem, rng, given, advance)
            best = attempts[-1] if attempts[-1].status == "maximum" else highest(attempts)[0]
        else:
            stages = search_thoroughly(problem, rng, given, advance)
            attempts, best = [a for stage in stages for a in stage.attempts], choose(stages)
        if finish and best.status == "maximum":
            best = _find_map(problem, best, strategy)
    return outcome_of(problem, best, attempts)


def maximise_both_links(
    spec: Spec, values: np.ndarray, search: Search, strategy: Strategy, seed: Seed
) -> dict[str, Outcome]:
    """Fit the logit and the Aranda-Ordaz link, from the same random starts.

    Under the thorough strategy each link also tries the other's maxima, so that neither gains
    from having been searched for longer.
    """
    logit, general = (
        Problem(spec.replace(link=link), values, search, "numba")
        for link in ("logit", "aranda-ordaz")
    )
    if strategy == "paper" or general.lam is not None:
        first, second = (
            maximise(problem, strategy, random_generator(seed), finish=False)
            for problem in (logit, general)
        )
        return {"logit": first, "aranda-ordaz": second}
    with one_thread():
        stages = search_thoroughly(general, random_generator(seed), (), lambda share: None)
        for stage, other in ((stages[0], stages[-1]), (stages[-1], stages[0])):
            for attempt in other.best("maximum", count=3):
                stage.explore(attempt.vector, "other link")
            stage.refine(count=2)
    return {
        "logit": outcome_of(logit, choose(stages[:1]), stages[0].attempts),
        "aranda-ordaz": outcome_of(general, choose(stages), stages[-1].attempts),
    }


def maximise_locally(problem: Problem, initial: Sequence[np.ndarray]) -> tuple[Attempt, np.ndarray]:
    """Climb from the ``initial`` vectors alone. Returns the best, and the distinct regular ends."""
    with one_thread():
        stage = search_locally(problem, problem.lam, map(problem.to_standard, initial))
    ends = [attempt.vector for attempt in stage.best("maximum", "not refined")]
    return choose([stage]), problem.to_user(np.reshape(ends, (-1, problem.shown.size)))


def choose(stages: Sequence[Stage]) -> Attempt:
    """Return the last stage's best regular maximum, or else the best point that it reached."""
    last = stages[-1]
    # A link's maximum is never below that of a link nested in it.
    nested = [a for stage in stages[:-1] for a in stage.best("maximum", count=1)]
    nested = nested if last.coordinates.lam is None else []
    least = max((attempt.loglik for attempt in nested), default=-np.inf) - 1e-6
    for candidates in (last.best("maximum"), last.best("not optimal", "not refined")):
        if candidates and candidates[0].loglik >= least:
            found = candidates[0]
            return replace(found, status="not optimal") if found.status == "not refined" else found
    if nested:
        return replace(highest(nested)[0], status="not optimal")
    return highest(last.attempts)[0]


def failure_of(best: Attempt) -> str | None:
    """Say why the chosen attempt is no maximum, if it is not."""
    if not np.isfinite(best.loglik):
        return "the likelihood was not finite at any start"
    return _FAILURES.get(best.status)


def outcome_of(problem: Problem, best: Attempt, attempts: Sequence[Attempt]) -> Outcome:
    """Put a search's result in the user's units and labels."""
    maxima = highest(
        a
        for a in (best, *attempts)
        if a.status == "maximum" and a.lam == best.lam and problem.is_regular(a.vector)
    )

    def table(rows: Sequence[Attempt]) -> pd.DataFrame:
        vectors = np.reshape([attempt.vector for attempt in rows], (-1, problem.shown.size))
        frame = pd.DataFrame(
            problem.to_user(relabel(problem.spec, vectors)), columns=problem.user_layout.labels
        )
        frame.insert(0, "loglik", [attempt.loglik + problem.log_jacobian for attempt in rows])
        return frame

    name = getattr(problem.spec.link, "name", None)
    described = {
        "link": [name or _LINK_OF_LAM[attempt.lam] for attempt in attempts],
        **{
            column: [getattr(attempt, column) for attempt in attempts]
            for column in ("origin", "status", "gradient", "radius", "evaluations")
        },
    }
    starts = pd.DataFrame(described).join(table(attempts)).rename_axis("start")
    loglik, *vector = table([best]).iloc[0]
    regular = problem.is_regular(best.vector)
    failure = failure_of(best)
    if best.lam != problem.lam:
        link = _LINK_OF_LAM[best.lam]
        failure = (
            f"with λ free no regular maximum was as high as the {link}'s, which is the point "
            f"returned; link={link!r} fits it"
        )
    return Outcome(np.array(vector), loglik, failure, regular, starts, table(maxima))


def _find_map(problem: Problem, best: Attempt, strategy: Strategy) -> Attempt:
    """Maximise the flat model from the search's best point, within the paper's first box."""
    space: Any
    if strategy == "paper":
        space = PaperSpace(problem)
        start, lower, upper = best.vector[space.free], space.lower, space.upper
        radius = np.full(start.size, problem.search.radii[0])
        if space.slack(start)[0] < 0.01:
            # On the constraint, which find_MAP does not know, the transitions must stay put.
            radius[np.isin(space.names, ("gamma1", "gamma2", "lam"))] = 1e-12
    else:
        space = Coordinates(problem, best.lam)
        start = space.to_linear(space.to_point(best.vector))
        lower, upper = space.linear_bounds()
        radius = problem.search.radii[0] * space.resolution
    lower, upper = np.maximum(start - radius, lower), np.minimum(start + radius, upper)
    data = problem.data(space.origin, space.basis)

    with problem.flat.lock, warnings.catch_warnings(), np.errstate(all="ignore"):
        # Convergence is judged below. At the limit of precision the line search reports failure.
        warnings.filterwarnings("ignore", "The optimizer did not converge")
        problem.flat.set_data(*data)
        found = pm.find_MAP(
            model=problem.flat.model,
            initvals={"parameters": start},
            jitter=False,
            bounds=list(zip(lower, upper, strict=True)),
            options={"gtol": problem.tolerance / 10, "ftol": 1e-15, "maxfun": 50},
            return_inferencedata=True,
            progressbar=False,
            compile_kwargs={"mode": _UNCOMPILED},
        )
    point = found["posterior"]["parameters"].to_numpy()[0, 0]
    loglik, gradient = problem.flat.value_and_gradient(point, *data)
    optimality = projected_gradient(point, gradient, lower, upper)
    vector = space.origin + space.basis @ point
    # The search measured its gradient in better-scaled coordinates, at all but the same point.
    unmoved = abs(loglik - best.loglik) < 1e-6
    sound = unmoved or optimality <= problem.tolerance
    status = "maximum" if sound else "not optimal"
    if strategy == "thorough" and not problem.is_regular(vector):
        status = "irregular"
    return replace(best, vector=vector, loglik=float(loglik), status=status)  # type: ignore[arg-type]
