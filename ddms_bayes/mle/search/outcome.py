"""How an estimation ended, in the user's units and labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.mle.search.local_search import Attempt, Status, best_distinct
from ddms_bayes.mle.search.space import NESTED_LINKS, SearchSpace
from ddms_bayes.mle.search.standardise import StandardisedProblem
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.labels import relabel

# Why an estimation failed: a cause of its own, or else the status of its best attempt.
type Cause = (
    Literal["not finite", "below nested link", "spike", "floored", "empty", "mixed labels"] | Status
)

_FAILURES: dict[Cause, str] = {
    "not finite": "the likelihood was not finite at any start",
    "below nested link": (
        "with λ free no regular maximum was as high as the {link}'s, which is the point returned; "
        "link={link!r} fits it"
    ),
    "spike": (
        "no regular maximum was found: the best search ended where one state fits a few equal or "
        "nearly equal values, and the likelihood grows without bound"
    ),
    "floored": "no maximum was found above the floor that sd_floor puts on the standard deviation",
    "empty": "one regime is empty: no observation is likely to have come from it",
    "mixed labels": (
        "no maximum was found at which every series ranks its regimes alike, so their labels would "
        "not mean the same in all"
    ),
    "not optimal": "the gradient did not vanish at the best point found",
    "near bound": "the best point found lies on the side of its widest box",
    "singular": "the best point found has a nearly singular transition matrix",
}


@dataclass(frozen=True)
class Outcome:
    """An estimate, and the search that led to it.

    Attributes
    ----------
    vector : ndarray
        The estimate; after a failure, the best point found.
    failure : str or None
        Why it did not converge, as a sentence.
    regular : bool
        Whether the estimate is no spike, and is allowed by every term.
    starts, maxima : DataFrame
        Every local search, and the distinct regular maxima, best first.
    tau_profile : DataFrame
        If τ was estimated: by τ, the highest log-likelihood and the parameters there.
    cause : str or None
        What the likelihood's ``failure`` was made from. It chooses the advice in a new fit's
        warning, and is not saved.
    """

    vector: np.ndarray
    loglik: float
    failure: str | None
    regular: bool
    starts: pd.DataFrame = field(default_factory=pd.DataFrame)
    maxima: pd.DataFrame = field(default_factory=pd.DataFrame)
    tau_profile: pd.DataFrame = field(default_factory=pd.DataFrame)
    cause: Cause | None = None


def outcome_of(problem: StandardisedProblem, best: Attempt, attempts: Sequence[Attempt]) -> Outcome:
    """Gather a search's result, given the attempt that was chosen as the estimate."""
    space = problem.space
    maxima = best_distinct(
        [end for end in (best, *attempts) if end.status == "maximum" and end.lam == best.lam]
    )

    # The status does not settle whether an end is regular: the paper's strategy accepts irregular
    # maxima, and may end at parameters that no point gives.
    regular = space.regular(np.array([end.point for end in (best, *maxima)]))
    regular &= space.terms.is_regular(_end_vectors(space, [best, *maxima]))

    # One table holds the estimate, then the maxima, then every attempt.
    ends = [best, *maxima, *attempts]
    table = pd.DataFrame(user_vectors(problem, ends), columns=problem.user_terms.labels)
    table.insert(0, "loglik", [end.loglik + problem.log_jacobian for end in ends])
    first_attempt = 1 + len(maxima)
    loglik, *vector = table.iloc[0]
    maxima_rows = table[1:first_attempt]
    attempt_rows = table[first_attempt:].reset_index(drop=True)

    cause = cause_of_failure(space, best)
    return Outcome(
        vector=np.array(vector),
        loglik=loglik,
        failure=cause and _FAILURES[cause].format(link=NESTED_LINKS.get(best.lam)),
        regular=bool(regular[0]) and best.status != "irregular",
        starts=_describe(problem, attempts).join(attempt_rows).rename_axis("start"),
        maxima=maxima_rows[regular[1:]].reset_index(drop=True),
        cause=cause,
    )


def user_vectors(problem: StandardisedProblem, attempts: Sequence[Attempt]) -> np.ndarray:
    """Return the user's parameters at which searches ended, with the regimes in standard order."""
    space = problem.space
    vectors = _end_vectors(space, attempts)
    return problem.to_user(relabel(space.terms, vectors, space.means, space.held))


def cause_of_failure(space: SearchSpace, best: Attempt) -> Cause | None:
    """Return why the chosen attempt is no estimate; None if it is one."""
    if not np.isfinite(best.loglik):
        return "not finite"
    if best.lam != space.lam:
        return "below nested link"
    if not space.is_ranked_alike(best.point[None])[0]:
        return "mixed labels"
    if best.status == "irregular":
        return "spike" if space.search.sd_floor is None else "floored"

    (vector,) = _end_vectors(space, [best])
    filtered = filter_of(space.terms, space.values)(vector)
    expected_periods = filtered.regimes("smoothed").sum(axis=0)
    if expected_periods.min() < 0.5:
        return "empty"
    return None if best.status == "maximum" else best.status


def _end_vectors(space: SearchSpace, attempts: Sequence[Attempt]) -> np.ndarray:
    """Return the space's parameters at which searches ended, with any held λ exactly as held."""
    points = np.reshape([attempt.point for attempt in attempts], (-1, space.terms.size))
    vectors = space.to_vectors(points)
    for k, attempt in enumerate(attempts):
        if attempt.vector is not None:
            vectors[k] = attempt.vector
        if attempt.lam is not None:
            vectors[k, space.is_lam] = attempt.lam
    return vectors


def _describe(problem: StandardisedProblem, attempts: Sequence[Attempt]) -> pd.DataFrame:
    """Return the columns of `Fit.starts` that say how each search went."""
    link = problem.user_terms.choices.link
    if isinstance(link, str):
        links = [NESTED_LINKS.get(attempt.lam, "aranda-ordaz") for attempt in attempts]
    else:
        links = [link.name] * len(attempts)
    return pd.DataFrame(
        {
            "link": links,
            "origin": [attempt.origin for attempt in attempts],
            "status": [attempt.status for attempt in attempts],
            "gradient": [attempt.gradient_norm for attempt in attempts],
            "radius": [attempt.radius for attempt in attempts],
            "evaluations": [attempt.evaluations for attempt in attempts],
        }
    )
