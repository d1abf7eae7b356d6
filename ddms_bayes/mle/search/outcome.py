"""How an estimation ended, in the user's units and labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ddms_bayes.mle.search.local_search import Attempt, highest
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spells import relabel

_LINK_OF_LAM = {1.0: "logit", 0.0: "cloglog"}
SPIKE = (
    "no regular maximum was found: the best search ended where one state fits a few equal or "
    "nearly equal values, and the likelihood grows without bound"
)
FLOORED = "no maximum was found above the floor that sd_floor puts on the standard deviation"
EMPTY = "one regime is empty: no observation is likely to have come from it"
_FAILURES = {
    "not optimal": "the gradient did not vanish at the best point found",
    "near bound": "the best point found lies on the side of its widest box",
    "singular": "the best point found has a nearly singular transition matrix",
}
# A regime is empty if it is expected to have held fewer periods than this.
_FEWEST_PERIODS = 0.5


@dataclass(frozen=True)
class Outcome:
    """An estimate, and the search that led to it.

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


def standard_vectors(surface: Surface, attempts: Sequence[Attempt]) -> np.ndarray:
    """Return the standard vectors at which searches ended."""
    points = np.reshape([attempt.point for attempt in attempts], (-1, surface.terms.size))
    vectors = surface.standard_vectors(points)
    for k, attempt in enumerate(attempts):
        vectors[k] = vectors[k] if attempt.vector is None else attempt.vector
        vectors[k, surface.is_lam] = (
            vectors[k, surface.is_lam] if attempt.lam is None else attempt.lam
        )
    return vectors


def user_vectors(surface: Surface, attempts: Sequence[Attempt]) -> np.ndarray:
    """Return the user's parameters at which searches ended, with the regimes in standard order."""
    vectors = standard_vectors(surface, attempts)
    return surface.to_user(relabel(surface.terms, vectors, surface.means, surface.held))


def failure_of(surface: Surface, best: Attempt) -> str | None:
    """Say why the chosen attempt is no estimate, if it is not."""
    if not np.isfinite(best.loglik):
        return "the likelihood was not finite at any start"
    if best.lam != surface.lam:
        link = _LINK_OF_LAM[best.lam or 0.0]
        return (
            f"with λ free no regular maximum was as high as the {link}'s, which is the point "
            f"returned; link={link!r} fits it"
        )
    if best.status == "irregular":
        return SPIKE if surface.search.sd_floor is None else FLOORED
    filtered = filter_of(surface.terms, surface.values)(standard_vectors(surface, [best])[0])
    empty = filtered.regimes("smoothed").sum(axis=0).min() < _FEWEST_PERIODS
    return EMPTY if empty else _FAILURES.get(best.status)


def outcome_of(surface: Surface, best: Attempt, attempts: Sequence[Attempt]) -> Outcome:
    """Gather a search's result."""
    peaks = highest(a for a in (best, *attempts) if a.status == "maximum" and a.lam == best.lam)
    rows = [best, *peaks, *attempts]
    table = pd.DataFrame(user_vectors(surface, rows), columns=surface.shown.labels)
    table.insert(0, "loglik", [attempt.loglik + surface.log_jacobian for attempt in rows])
    # The paper's strategy accepts irregular points, and its ends may be ones that no point gives.
    ends = rows[: 1 + len(peaks)]
    regular = ~np.isnan(surface.spreads(np.array([attempt.point for attempt in ends]))[:, 0])
    regular &= surface.terms.is_regular(standard_vectors(surface, ends))
    regular &= [attempt.status != "irregular" for attempt in ends]

    name = getattr(surface.shown.choices.link, "name", None)
    described = {"link": [name or _LINK_OF_LAM.get(a.lam, "aranda-ordaz") for a in attempts]}
    for column in ("origin", "status", "gradient", "radius", "evaluations"):
        described[column] = [getattr(attempt, column) for attempt in attempts]
    starts = pd.DataFrame(described).join(table[len(ends) :].reset_index(drop=True))
    maxima = table[1 : len(ends)][regular[1:]].reset_index(drop=True)
    loglik, *vector = table.iloc[0]
    failure = failure_of(surface, best)
    return Outcome(
        np.array(vector), loglik, failure, bool(regular[0]), starts.rename_axis("start"), maxima
    )
