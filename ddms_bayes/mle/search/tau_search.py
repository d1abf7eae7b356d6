"""Estimating τ: the best maximum at each τ of a range, and a whole fit at the best of them.

A thorough search at every τ would take thirty times as long as one. But the maxima at neighbouring
τ are close together, so the range is cut into a few bands, and in each band

1. one thorough search runs, whose random starts each have a τ of their own;
2. its best distinct maxima are tried at every τ of the band;
3. any gain is passed on to the neighbouring τ, until nothing improves.

The counts and distances below are tuning choices.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ddms_bayes.errors import FitError, LimitError
from ddms_bayes.mle.search.continuation import Continuation
from ddms_bayes.mle.search.local_search import (
    SAME_LOGLIK,
    Attempt,
    Start,
    explore,
    given_starts,
    starts_at,
)
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.mle.search.outcome import Outcome, user_vectors
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.mle.search.thorough import search_thoroughly
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.support.threads import one_thread
from ddms_bayes.terms.choices import LONGEST_DEFAULT_TAU
from ddms_bayes.terms.estimated_tau import SHORTEST_CHAIN, split_tau_range

# This many of a band's maxima are tried at each of its τ.
_FAMILIES_FOLLOWED = 5
# The first band is cheap, and its maxima differ most from one τ to the next, so it tries more.
_FAMILIES_FOLLOWED_IN_FIRST_BAND = 16
# They are chosen from this many of its best ends.
_ENDS_CONSIDERED = 40
# Maxima that are closer than this, in step scales and apart from τ, are one family.
_FAMILY_DISTANCE = 2.5
# The profile is smooth at long τ, so a band above the default range has only this many of them.
_TAUS_IN_A_LONG_BAND = 8

# The range doubles while the profile is highest at its top, and has risen this much over its last
# quarter. A flatter rise means that few spells last so long.
_RISE_TO_WIDEN = 0.1
# It stops at this share of the series' length, since a longer τ leaves room for few spells,
_LONGEST_SHARE_OF_SERIES = 0.25
# and at this τ, which bounds the time.
_LONGEST_WIDENED_TAU = 256

# The fit at the best τ starts from the profile's maximum, so it needs fewer random starts.
_FINAL_SHARE_OF_STARTS = 0.25
# It may find a new maximum that is better still at another τ. That is followed this many times.
_MAX_FINAL_FITS = 3
# For the progress bar: the share of the time that goes on the default range.
_PROFILE_SHARE = 0.85


class _Band:
    """The τ from ``lowest`` to ``highest``, which are searched on the chain of the highest."""

    def __init__(
        self, model: Model, lowest: int, highest: int, fixed: Mapping[str, float], search: Search
    ) -> None:
        # The range always begins at 1, so that every search shares the band's translated graph.
        band_model = model.with_choices(tau="auto", tau_range=(1, highest))
        band_model.check()
        self.problem = standardise(
            band_model.terms, model.data.values, search, band_model.held(fixed), model.backend
        )
        self.space = self.problem.space
        self.space.tau_range = (lowest, highest)

        step = 1
        if highest > LONGEST_DEFAULT_TAU:
            step = max((highest - lowest + 1) // _TAUS_IN_A_LONG_BAND, 1)
        self.taus = sorted(range(highest, lowest - 1, -step))
        self.maxima = Continuation(self.space, self._explore_at)

    def search_widely(self, rng: np.random.Generator, given: Sequence[Start]) -> list[Start]:
        """Search from random starts, and return the best maximum of each of a few families."""
        stages = search_thoroughly(self.space, rng, given)
        ends = stages[-1].best("maximum", "not refined", count=_ENDS_CONSIDERED)
        families = self._one_of_each_family(ends)

        # The best end may be off the grid of a long band, and keeps its own τ too.
        for end in families[:1]:
            self.add_tau(int(end.point[self.space.is_tau][0]))
        return starts_at(families, "profile")

    def add_tau(self, tau: int) -> None:
        self.taus = sorted({*self.taus, tau})

    def try_everywhere(self, starts: Sequence[Start]) -> None:
        self.maxima.follow(self.taus, dict.fromkeys(self.taus, starts))

    def try_at(self, tau: int, starts: Sequence[Start]) -> None:
        self.maxima.follow(self.taus, {tau: starts})

    def table(self) -> pd.DataFrame:
        """Return for each τ the log-likelihood and the user's parameters; NaN where it has none."""
        found = {tau: end for tau in self.taus if (end := self.maxima.best.get(tau)) is not None}
        table = pd.DataFrame(
            user_vectors(self.problem, list(found.values())),
            index=list(found),
            columns=self.problem.user_terms.labels,
        )
        table.insert(
            0, "loglik", [end.loglik + self.problem.log_jacobian for end in found.values()]
        )
        return table.drop(columns="tau").reindex(self.taus).astype(float)

    def starts_of(self, params: pd.Series, tau: int) -> list[Start]:
        """Return the user's parameters at a τ as a start."""
        vector = pd.concat([params, pd.Series({"tau": tau})])[self.problem.user_terms.labels]
        return given_starts(self.space, self.problem.points_from_user(vector.to_numpy()))

    def _explore_at(self, starts: Sequence[Start], taus: Sequence[float]) -> list[Attempt]:
        moved = [
            start._replace(point=np.where(self.space.is_tau, tau, start.point))
            for start, tau in zip(starts, taus, strict=True)
        ]
        return explore(self.space, moved, [self.space.lam] * len(moved))

    def _one_of_each_family(self, ends: Sequence[Attempt]) -> list[Attempt]:
        """Return the best ends, leaving out any that is close to a better one but for its τ."""
        if not ends:
            return []
        space = self.space
        scaled = np.array([end.point for end in ends]) / space.step_scale(
            space.usual_regime_sd[None]
        )
        positions = space.sort_regimes(scaled)[:, ~space.is_tau]

        kept: list[int] = []
        for k, position in enumerate(positions):
            distances = np.linalg.norm(positions[kept] - position, axis=1)
            if (distances > _FAMILY_DISTANCE).all():
                kept.append(k)
        is_first_band = self.taus[-1] <= SHORTEST_CHAIN
        count = _FAMILIES_FOLLOWED_IN_FIRST_BAND if is_first_band else _FAMILIES_FOLLOWED
        return [ends[k] for k in kept[:count]]


def maximise_over_tau(
    model: Model,
    strategy: Strategy,
    rng: np.random.Generator,
    initial: Sequence[np.ndarray] = (),
    *,
    fixed: Mapping[str, float],
    search: Search,
    finish: bool = True,
    advance: Callable[[float], None] = lambda share: None,
) -> tuple[int, Outcome]:
    """Return the best τ of a model with ``tau="auto"``, and the outcome there with its profile.

    The arguments are those of `maximise`. The profile always comes from the thorough strategy, and
    ``strategy`` is that of the fit at the best τ.
    """
    lowest, highest = model.tau_range
    bands = [_Band(model, *ends, fixed, search) for ends in split_tau_range(lowest, highest)]
    total_chain_length = sum(band.taus[-1] for band in bands)

    with one_thread():
        given = [start for vector in initial for start in _initial_starts(model, bands, vector)]
        for band in bands:
            families = band.search_widely(rng, given)
            band.try_everywhere(families)
            given = [*given, *families[:1]]
            advance(_PROFILE_SHARE * band.taus[-1] / total_chain_length)
        _pass_between(bands)

        if model.spec.tau_range is None:
            _widen(model, bands, fixed, search)

    tau, outcome = _fit_at_best_tau(model, bands, strategy, rng, fixed, search, finish)
    advance(1 - _PROFILE_SHARE)
    return tau, replace(outcome, tau_profile=_profile(bands))


def _initial_starts(model: Model, bands: Sequence[_Band], vector: np.ndarray) -> list[Start]:
    params = pd.Series(vector, model.terms.labels)
    return bands[-1].starts_of(params.drop("tau"), int(params["tau"]))


def _profile(bands: Sequence[_Band]) -> pd.DataFrame:
    return pd.concat([band.table() for band in bands]).rename_axis("tau")


def _pass_between(bands: Sequence[_Band]) -> None:
    """Try the maximum at each band's edge across that edge: upwards, and then downwards."""
    for lower, upper in pairwise(bands):
        upper.try_at(upper.taus[0], lower.maxima.starts_from([lower.taus[-1]]))
    for upper, lower in pairwise(reversed(bands)):
        lower.try_at(lower.taus[-1], upper.maxima.starts_from([upper.taus[0]]))


def _widen(model: Model, bands: list[_Band], fixed: Mapping[str, float], search: Search) -> None:
    """Add bands of longer τ for as long as the profile is still rising at the top."""
    limit = min(int(_LONGEST_SHARE_OF_SERIES * len(model.data.y)), _LONGEST_WIDENED_TAU)
    while bands[-1].taus[-1] < limit and _rises_at_top(_profile(bands)["loglik"]):
        top = bands[-1].taus[-1]
        try:
            band = _Band(model, top + 1, min(2 * top, limit), fixed, search)
        except LimitError:
            return
        band.try_everywhere(bands[-1].maxima.starts_from([top]))
        bands.append(band)


def _rises_at_top(loglik: pd.Series) -> bool:
    top = loglik.index[-1]
    before_last_quarter = loglik.loc[: 3 * top // 4].max()
    is_highest = loglik[top] > loglik.max() - _RISE_TO_WIDEN
    return bool(is_highest and loglik[top] > before_last_quarter + _RISE_TO_WIDEN)


def _fit_at_best_tau(
    model: Model,
    bands: Sequence[_Band],
    strategy: Strategy,
    rng: np.random.Generator,
    fixed: Mapping[str, float],
    search: Search,
    finish: bool,
) -> tuple[int, Outcome]:
    """Fit the ordinary model at the profile's best τ, and put any gain back into the profile."""
    if strategy == "thorough":
        search = replace(search, starts=max(int(_FINAL_SHARE_OF_STARTS * search.starts), 1))

    for _ in range(_MAX_FINAL_FITS):
        profile = _profile(bands).dropna()
        if profile.empty:
            raise FitError(
                "No tau has a regular maximum, so none can be estimated. Fit with tau=1 to see why."
            )
        tau = _best_tau(profile["loglik"])
        at_tau = model.with_choices(tau=tau)
        labels = at_tau.terms.labels
        problem = standardise(
            at_tau.terms, model.data.values, search, at_tau.held(fixed), model.backend
        )
        outcome = maximise(
            problem, strategy, rng, profile.loc[[tau], labels].to_numpy(), finish=finish
        )

        gain = outcome.loglik - profile.loc[tau, "loglik"]
        if outcome.failure or not outcome.regular or gain < SAME_LOGLIK:
            break
        band = next(band for band in bands if tau in band.taus)
        with one_thread():
            band.try_at(tau, band.starts_of(pd.Series(outcome.vector, labels), tau))
            _pass_between(bands)
        if _best_tau(_profile(bands)["loglik"]) == tau:
            break
    return tau, outcome


def _best_tau(loglik: pd.Series) -> int:
    """Return the shortest τ whose maximum is the highest, to within the search's precision."""
    return int((loglik > loglik.max() - SAME_LOGLIK).idxmax())
