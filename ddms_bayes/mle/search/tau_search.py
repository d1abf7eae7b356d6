"""Estimating τ: the best maximum at each τ of a range, and a whole fit at the best of them.

A thorough search at every τ would take thirty times as long as one. But the maxima at neighbouring
τ are close together, so the range is cut into a few bands, and in each band

1. one thorough search runs, whose random starts each have a τ of their own;
2. its best distinct maxima are tried at every τ of the band;
3. any gain is passed on to the neighbouring τ, until nothing improves.

Its counts and distances trade time against the risk of missing a maximum, which
``tests/benchmarks/auto_tau.py`` measures.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ddms_bayes.errors import FitError, LimitError
from ddms_bayes.mle.search.continuation import Continuation
from ddms_bayes.mle.search.local_search import Start, given_starts, starts_at
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.mle.search.outcome import Outcome, user_vectors
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.mle.search.thorough import search_thoroughly
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.support.maxima import SAME_LOGLIK, group_maxima
from ddms_bayes.support.threads import one_thread
from ddms_bayes.terms.age import SHORTEST_CHAIN, split_tau_range
from ddms_bayes.terms.choices import LONGEST_DEFAULT_TAU

# Maxima that are closer than this, in step scales and apart from τ, are one family.
_FAMILY_DISTANCE = 2.5
# The range doubles while the profile is highest at its top, and has risen this much over its last
# quarter. A flatter rise means that few spells last so long.
_RISE_TO_WIDEN = 0.1


class _Band:
    """The τ from ``lowest`` to ``highest``, which are searched on the chain of the highest."""

    def __init__(
        self, model: Model, lowest: int, highest: int, fixed: Mapping[str, float], search: Search
    ) -> None:
        # The range always begins at 1, so that every search shares the band's translated graph.
        model = model.with_choices(tau="auto", tau_range=(1, highest))
        model.check()
        self.problem = standardise(model, model.held(fixed), search)
        self.space = self.problem.space
        self.space.tau_range = (lowest, highest)

        step = 1
        if highest > LONGEST_DEFAULT_TAU:
            # The profile is smooth at long τ, so about eight of them are enough.
            step = max((highest - lowest + 1) // 8, 1)
        self.taus = sorted(range(highest, lowest - 1, -step))
        self.maxima = Continuation(self.space, "tau")

    def search_widely(self, rng: np.random.Generator, given: Sequence[Start]) -> list[Start]:
        """Search from random starts, and return the best maximum of each of a few families."""
        space = self.space
        stages = search_thoroughly(space, rng, given)
        ends = stages[-1].best("maximum", "not refined", count=40)
        if not ends:
            return []

        scaled = np.array([end.point for end in ends]) / space.usual_step_scale
        positions = space.sort_regimes(scaled)[:, ~space.is_tau]
        kept: list[int] = []
        for k, position in enumerate(positions):
            distances = np.linalg.norm(positions[kept] - position, axis=1)
            if (distances > _FAMILY_DISTANCE).all():
                kept.append(k)

        # The best end may be off the grid of a long band, and keeps its own τ too.
        self.taus = sorted({*self.taus, int(ends[0].point[space.is_tau][0])})
        # The first band is cheap, and its maxima differ most from one τ to the next.
        n_families = 16 if self.taus[-1] <= SHORTEST_CHAIN else 5
        return starts_at([ends[k] for k in kept[:n_families]], "profile")

    def try_everywhere(self, starts: Sequence[Start]) -> None:
        self.maxima.follow(self.taus, dict.fromkeys(self.taus, starts))

    def try_at(self, tau: int, starts: Sequence[Start]) -> None:
        self.maxima.follow(self.taus, {tau: starts})

    def start_at(self, vector: np.ndarray, tau: int | None) -> Start:
        """Return the parameters of a model with a given τ as a start.

        If that τ is not known, they get the one at which their likelihood is highest.
        """
        taus = range(1, self.taus[-1] + 1) if tau is None else [tau]
        position = self.problem.user_terms.labels.index("tau")
        vectors = np.array([np.insert(vector, position, each) for each in taus])
        points = self.problem.points_from_user(vectors)
        best = 0
        if tau is None:
            loglik, _ = self.space.loglik(points)
            best = int(np.nan_to_num(loglik, nan=-np.inf).argmax())
        return given_starts(self.space, points[[best]])[0]

    def table(self) -> pd.DataFrame:
        """Return for each τ the log-likelihood and the user's parameters; NaN where it has none."""
        found = {tau: end for tau in self.taus if (end := self.maxima.best.get(tau)) is not None}
        vectors = user_vectors(self.problem, list(found.values()))
        logliks = [end.loglik + self.problem.log_jacobian for end in found.values()]
        table = pd.DataFrame(vectors, index=list(found), columns=self.problem.user_terms.labels)
        table.insert(0, "loglik", logliks)
        return table.drop(columns="tau").reindex(self.taus).astype(float)


def possible_taus(model: Model) -> range:
    """Return every τ that a model with ``tau="auto"`` can have, once its range has widened."""
    lowest, highest = model.spec.tau_limits
    if model.spec.tau_range is None:
        highest = max(highest, _longest_widened_tau(model))
    return range(lowest, highest + 1)


def _longest_widened_tau(model: Model) -> int:
    # A τ above a quarter of the series leaves room for few spells, and 256 bounds the time.
    return min(len(model.data.longest) // 4, 256)


def maximise_over_tau(
    model: Model,
    rng: np.random.Generator,
    *,
    fixed: Mapping[str, float],
    search: Search,
    strategy: Strategy,
    initial: Sequence[tuple[np.ndarray, int | None]] = (),
    by_find_map: bool = False,
    advance: Callable[[float], None] = lambda share: None,
) -> tuple[int, Outcome]:
    """Return the best τ of a model with ``tau="auto"``, and the outcome there with its profile.

    The arguments are as in `maximise`, but each of ``initial`` is a vector without τ, and its τ if
    that is known. The profile always comes from the thorough strategy, and ``strategy`` is that of
    the fit at the best τ.
    """
    bands = [_Band(model, *ends, fixed, search) for ends in split_tau_range(*model.tau_range)]
    total_chain_length = sum(band.taus[-1] for band in bands)

    with one_thread():
        user_starts = [bands[-1].start_at(vector, tau) for vector, tau in initial]
        given = user_starts
        for band in bands:
            families = band.search_widely(rng, given)
            band.try_everywhere(families)
            given = [*given, *families[:1]]
            advance(0.85 * band.taus[-1] / total_chain_length)
        _pass_between(bands)

        # The default range widens for as long as the profile is still rising at its top.
        limit = _longest_widened_tau(model) if model.spec.tau_range is None else 0
        while (top := bands[-1].taus[-1]) < limit and _rises_at_top(_profile(bands)["loglik"]):
            try:
                band = _Band(model, top + 1, min(2 * top, limit), fixed, search)
            except LimitError:
                break
            band.try_everywhere([*bands[-1].maxima.starts_from([top]), *user_starts])
            bands.append(band)

    if strategy == "thorough":
        # The fit at the best τ starts from the profile's maximum, so it needs fewer random starts.
        search = replace(search, starts=max(search.starts // 4, 1))

    # That fit may find a new maximum, which is better still at another τ.
    for _ in range(3):
        profile = _profile(bands).dropna()
        if profile.empty:
            raise FitError(
                "No tau has a regular maximum, so none can be estimated. Fit with tau=1 to see why."
            )
        tau = _best_tau(profile["loglik"])
        at_tau = model.with_choices(tau=tau)
        outcome = maximise(
            at_tau,
            rng,
            fixed=fixed,
            search=search,
            strategy=strategy,
            initial=profile.loc[[tau], at_tau.terms.labels].to_numpy(),
            by_find_map=by_find_map,
        )

        gain = outcome.loglik - profile.loc[tau, "loglik"]
        if outcome.failure or not outcome.regular or gain < SAME_LOGLIK:
            break
        band = next(band for band in bands if tau in band.taus)
        with one_thread():
            band.try_at(tau, [band.start_at(outcome.vector, tau)])
            _pass_between(bands)
        if _best_tau(_profile(bands)["loglik"].dropna()) == tau:
            break

    advance(0.15)
    return tau, replace(outcome, tau_profile=_profile(bands))


def _profile(bands: Sequence[_Band]) -> pd.DataFrame:
    return pd.concat([band.table() for band in bands]).rename_axis("tau")


def _pass_between(bands: Sequence[_Band]) -> None:
    """Try the maximum at each band's edge across that edge: upwards, and then downwards."""
    for lower, upper in pairwise(bands):
        upper.try_at(upper.taus[0], lower.maxima.starts_from([lower.taus[-1]]))
    for upper, lower in pairwise(reversed(bands)):
        lower.try_at(lower.taus[-1], upper.maxima.starts_from([upper.taus[0]]))


def _rises_at_top(loglik: pd.Series) -> bool:
    top = loglik.index[-1]
    before_last_quarter = loglik.loc[: 3 * top // 4].max()
    is_highest = loglik[top] > loglik.max() - _RISE_TO_WIDEN
    return bool(is_highest and loglik[top] > before_last_quarter + _RISE_TO_WIDEN)


def _best_tau(loglik: pd.Series) -> int:
    """Return the shortest τ whose maximum is the same as the highest."""
    return int(loglik.index[group_maxima(loglik)[0]].min())
