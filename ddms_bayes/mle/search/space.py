"""The space that the search moves in: its coordinates, their scales and bounds, and the likelihood.

A *point* has one coordinate for each parameter, and each term chooses its own. Two things depend on
where a point lies:

``regime_sd``
    For each regime, the standard deviation against which its parameters are measured. It is the
    residuals' own, unless the regime is really quiet (see `spikes`).
``step_scale``
    For each coordinate, the size of a large move. It follows from ``regime_sd``, so the search
    takes small steps in the parameters of a quiet regime.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import rowwise
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.search.spikes import FLOOR_MARGIN, is_quiet, judge_quiet_regimes, relative_sizes
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.specification.search import Search
from ddms_bayes.support.threads import usable_cores
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Values
from ddms_bayes.terms.likelihood import bind, likelihood_of
from ddms_bayes.terms.panel import PanelTerms
from ddms_bayes.terms.scales import SD_FLOOR_SHARE
from ddms_bayes.terms.transitions import lam_coordinate

# The Aranda-Ordaz link is the logit at λ = 1, and tends to the cloglog as λ falls to 0.
LOGIT_LAM = 1.0
CLOGLOG_LAM = 0.0
NESTED_LINKS: dict[float | None, str] = {LOGIT_LAM: "logit", CLOGLOG_LAM: "cloglog"}

# The paper's number of random points to rank, and of values of λ to cross them with.
RANKED_POINTS = 100
# The coordinate of a held parameter is never read. This value is valid for any of them.
_HELD_COORDINATE = 0.5


class SearchSpace:
    """The log-likelihood of a series of unit size, as a function of points.

    ``values``, (n, columns), has the series and its covariates. ``held``, (size,), has the
    parameters that are held, with NaN for the rest.

    Attributes
    ----------
    lam : float or None
        The value at which the model holds λ; None if λ is estimated.
    nests_logit : bool
        Whether λ is the Aranda-Ordaz link's, so that holding it gives the logit or the cloglog.
    held, free, is_lam : (size,) ndarray
        The held values, and two masks. Here λ always counts as free: each local search holds it by
        its `bounds`, so that one translated graph serves every value.
    is_tau : (size,) ndarray
        Marks τ, if the model estimates it. No local search moves it: each keeps its start's.
    tau_range : (int, int)
        The τ that starts may have. It may be narrowed from the model's own.
    gtol : float
        The largest projected gradient of the log-likelihood that counts as zero.
    usual_regime_sd, usual_step_scale : ndarray
        The `regime_sd`, (regimes,), and the `step_scale`, (size,), where no regime is quiet.
    loglik, loglik_by_series : callable
        From rows of points to the log-likelihood and its gradient at each; and to its parts.
    is_own : (size,) ndarray
        Marks the coordinates that only one series of a panel reads.
    """

    def __init__(
        self, terms: Terms, values: np.ndarray, held: np.ndarray, search: Search, backend: Backend
    ) -> None:
        self.terms = terms
        self.values = values
        self.search = search
        self.backend = backend
        self.means = np.nanmean(values, axis=0)
        self.n_obs = int(terms.in_likelihood(values).sum())
        # A gradient is a sum over observations, so its tolerance grows with them.
        self.gtol = max(2e-3, 2e-6 * self.n_obs)

        self.is_lam = np.array([parameter.name == "lam" for parameter in terms.entries])
        self.is_tau = np.array([parameter.name == "tau" for parameter in terms.entries])
        self.tau_range = terms.choices.tau_limits
        self._is_sd = np.array([parameter.role == "sd" for parameter in terms.entries])
        self._unit_powers = np.array([parameter.unit_power for parameter in terms.entries])
        self.nests_logit = terms.choices.link == "aranda-ordaz" and terms.regimes > 1
        lam = held[self.is_lam][0] if self.is_lam.any() else LOGIT_LAM
        self.lam = None if np.isnan(lam) else float(lam)
        self.held = np.where(self.is_lam, np.nan, held)
        self.free = np.isnan(self.held)

        # The positions of the coordinates that switch, with a column for each regime.
        switching = np.flatnonzero([parameter.regimes > 1 for parameter in terms.entries])
        by_regime = switching.reshape(-1, terms.regimes)
        # An entry that the regimes share has -1.
        self._regime_of_entry = np.full(terms.size, -1)
        self._regime_of_entry[by_regime] = np.arange(terms.regimes)
        # Regimes that held values tell apart cannot be exchanged.
        self._by_regime = by_regime if terms.is_symmetric(self.held) else by_regime[:0]
        self._ordering = self._by_regime[~terms.of_part("transitions")[self._by_regime[:, 0]]]

        # The coordinates of one series' own are measured against that series.
        self.is_own = np.array([bool(parameter.series) for parameter in terms.entries])
        self._series_sizes = relative_sizes(terms, values)
        self._relative_size = self._in_own_entries(self._series_sizes, elsewhere=1.0)
        # A panel's terms, if its series must rank their regimes alike. Held values may see to that.
        self._ranked: PanelTerms | None = None
        if isinstance(terms, PanelTerms) and terms.ranked_by and self._by_regime.size:
            self._ranked = terms

        self._centre, self._residual_sd, self._mean_scale = self._least_squares()
        self.usual_regime_sd = np.full(terms.regimes, self._residual_sd)
        (self.usual_step_scale,) = self.step_scale(self.usual_regime_sd[None])

        def transform(point: TensorVariable, means: TensorVariable) -> tuple[Values, float]:
            return terms.from_search(terms.named(point), self.held, means), 0.0

        # The held values are constants in the graphs, so the graphs are cached under them.
        likelihood = terms.cached(
            ("search", self.held.tobytes(), backend),
            lambda: likelihood_of(terms, transform, terms.size, backend),
        )
        bound = bind(likelihood, terms, values)
        self.loglik = partial(bound.many, threads=usable_cores())
        self.loglik_by_series = bound.by_series

    def _in_own_entries(self, by_series: np.ndarray, elsewhere: float) -> np.ndarray:
        """Return a vector that has each series' number in its own entries."""
        vector = np.empty(self.terms.size)
        vector[self.terms.by_series(np.arange(self.terms.size))] = by_series[:, None]
        return np.where(self.is_own, vector, elsewhere)

    def _least_squares(self) -> tuple[np.ndarray, float, float]:
        """Fit each term in turn to the residuals that those before it leave.

        Returns the point around which random starts are drawn; the root mean square of the last
        residuals; and the same before any AR terms, which is the scale of the mean's parameters.
        """
        terms = self.terms
        is_level = np.array([parameter.role == "level" for parameter in terms.entries])
        levels = np.array([np.nanmean(self.values[span, 0]) for span in terms.spans])
        centre = np.where(is_level, self._in_own_entries(levels, elsewhere=self.means[0]), 0.0)
        data = terms.split(self.values - self.means if is_level.any() else self.values)
        residuals = data["y"][:, 0]
        mean_scale = 1.0
        for term in terms.terms:
            guesses, residuals = term.least_squares(residuals, data)
            # Coordinates are divided by it, so it must not be zero.
            residual_sd = max(float(np.sqrt(np.nanmean(residuals**2))), 1e-6)
            if term.part == "mean" and not term.lags:
                mean_scale = residual_sd
            for name, guess in guesses.items():
                shape = terms.parameters[name].shape
                centre[terms.slices[name]] = np.broadcast_to(guess, shape).ravel()
        return centre, residual_sd, mean_scale

    def regime_sd(self, points: np.ndarray) -> np.ndarray:
        """Return the standard deviation against which each regime is measured, at each point.

        The shape is (points, regimes). A row is NaN if its point is not `regular`.
        """
        vectors = self.to_vectors(points)
        least_sd = self._least_sd(vectors)
        quiet = is_quiet(least_sd, self._residual_sd)

        regime_sd = np.full(least_sd.shape, self._residual_sd)
        if self.search.sd_floor is None:
            for k in np.flatnonzero(quiet.any(axis=1)):
                regime_sd[k] = judge_quiet_regimes(
                    self.terms, self.values, vectors[k], self._residual_sd
                )
        else:
            regime_sd[quiet] = least_sd[quiet]
            floored = least_sd <= FLOOR_MARGIN * self._floor_at(self.search.sd_floor)
            regime_sd[floored.any(axis=1)] = np.nan
        is_allowed = self.terms.is_regular(vectors) & self.is_ranked_alike(points)
        return np.where(is_allowed[:, None], regime_sd, np.nan)

    def _least_sd(self, vectors: np.ndarray) -> np.ndarray:
        """Return each regime's least standard deviation, in any series that has its own."""
        terms = self.terms
        if not terms.own:
            return spell_tables(terms, vectors, self.means).sd.min(axis=2)
        by_series = terms.by_series(vectors).reshape(-1, terms.one.size)
        sd = spell_tables(terms.one, by_series, self.means).sd.min(axis=2)
        return (sd.reshape(len(vectors), -1, terms.regimes) / self._series_sizes[:, None]).min(
            axis=1
        )

    def is_ranked_alike(self, points: np.ndarray) -> np.ndarray:
        """Mark the points at which the regimes' labels mean the same in all of a panel's series."""
        if self._ranked is None:
            return np.ones(len(points), bool)
        # Regimes that a series all but fails to tell apart may have either rank.
        agreements = self._ranked.rank_agreements(self.terms.named(points), tolerance=0.01)
        return np.all(agreements, axis=(0, 2))

    def ranked_alike(self, points: np.ndarray) -> np.ndarray:
        """Return points near these, with the regimes of any series that disagrees exchanged."""
        return points if self._ranked is None else self._ranked.ranked_alike(points)

    def regime_sd_or_usual(self, points: np.ndarray) -> np.ndarray:
        """Return `regime_sd`, with the usual values for points that are not regular."""
        return np.nan_to_num(self.regime_sd(points), nan=self._residual_sd)

    def regular(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that are no spike, are above any ``sd_floor``, and suit every term."""
        return ~np.isnan(self.regime_sd(points)[:, 0])

    def _floor_at(self, share: float) -> float:
        """Return this share of the series' standard deviation."""
        return share * float(np.nanstd(self.values[:, 0]))

    def _typical_sizes(self, regime_sd: np.ndarray) -> np.ndarray:
        """Return the natural size of each coordinate, for each row of ``regime_sd``."""
        # A parameter that the regimes share must suit the quietest of them, which is put last.
        with_quietest = np.hstack([regime_sd, regime_sd.min(axis=1, keepdims=True)])
        scale = with_quietest[:, self._regime_of_entry]
        scale = np.where(self._is_sd, scale, scale * self._mean_scale / self._residual_sd)
        return (scale * self._relative_size) ** self._unit_powers

    def step_scale(self, regime_sd: np.ndarray) -> np.ndarray:
        """Return moves in each coordinate that all change the likelihood by about as much.

        The shape is (points, size), for a ``regime_sd`` of shape (points, regimes).
        """
        resolutions = [parameter.coordinate.steps_per_unit for parameter in self.terms.entries]
        return self._typical_sizes(regime_sd) / resolutions

    def bounds(
        self, regime_sd: np.ndarray, lams: Sequence[float | None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper limits of each coordinate, of shape (points, size).

        The two are equal for held parameters, and for λ in the rows where ``lams`` is not None.
        Standard deviations have a floor, since the likelihood has no bound without one.
        """
        entries = self.terms.entries
        lower, upper = np.transpose([parameter.coordinate.bounds for parameter in entries])
        if self.search.sd_floor is None:
            floors = SD_FLOOR_SHARE**self._unit_powers * self._typical_sizes(regime_sd)
        else:
            floors = (
                self._floor_at(self.search.sd_floor) * self._relative_size
            ) ** self._unit_powers
        lower = np.where(self._is_sd, floors, lower)

        # NumPy turns None into NaN.
        lam_column = np.array(lams, float)[:, None]
        pinned = np.where(self.is_lam, lam_coordinate(lam_column), np.nan)
        pinned[:, ~self.free] = _HELD_COORDINATE
        moves = np.isnan(pinned)
        return np.where(moves, lower, pinned), np.where(moves, upper, pinned)

    def on_floor(self, points: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """Mark the points at which a standard deviation is on its lower bound, or all but."""
        return self.floored_entries(points, lower).any(axis=1)

    def floored_entries(self, points: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """Mark the entries that put a point `on_floor`."""
        return (points <= 1.0005 * lower) & self._is_sd & self.free

    def sort_regimes(self, points: np.ndarray) -> np.ndarray:
        """Return points with their regimes in a rough order, so that mirror images coincide."""
        if not self._by_regime.size:
            return points
        order = points[:, self._ordering].sum(axis=1).argsort(axis=1)
        rows = np.arange(len(points))[:, None, None]
        ordered = points.copy()
        ordered[:, self._by_regime.T] = points[rows, self._by_regime.T[order]]
        return ordered

    def random_points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw starts, with λ = 1. The draws do not depend on the link."""
        ranges = [parameter.coordinate.start_range(self.search) for parameter in self.terms.entries]
        low, high = np.transpose(ranges)
        offsets = self.terms.tied(rng.uniform(low, high, (count, self.terms.size)))
        points = self._centre + self._typical_sizes(self.usual_regime_sd[None]) * offsets
        if self.is_tau.any():
            # Evenly in log τ, since a step matters more at a short τ.
            lowest, highest = self.tau_range
            log_taus = rng.uniform(np.log(max(lowest, 2) - 0.5), np.log(highest + 0.5), (count, 1))
            points[:, self.is_tau] = np.round(np.exp(log_taus))
        return np.where(self.free, points, _HELD_COORDINATE)

    def cross_with_lams(
        self, candidates: np.ndarray, lams: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the parameters of each candidate point with each value of λ, to rank them.

        Returns the points, (candidates, lams, size), and their log-likelihoods, (candidates, lams),
        which are minus infinity where undefined.
        """
        vectors = self.to_vectors(candidates).repeat(len(lams), axis=0)
        vectors[:, self.is_lam] = np.tile(lams, len(candidates))[:, None]
        points = self.to_points(vectors)

        loglik, _ = self.loglik(points, exact=False)
        loglik = np.nan_to_num(loglik, nan=-np.inf, neginf=-np.inf)
        shape = (len(candidates), len(lams))
        return points.reshape(*shape, -1), loglik.reshape(shape)

    def to_vectors(self, points: np.ndarray) -> np.ndarray:
        """Return the parameters at each row of ``points``."""
        return self._convert_rows(points, self.terms.from_search, "from search")

    def to_points(self, vectors: np.ndarray) -> np.ndarray:
        """Invert `to_vectors`."""
        points = self._convert_rows(vectors, self.terms.to_search, "to search")
        return np.where(self.free, points, _HELD_COORDINATE)

    def _convert_rows(
        self, rows: np.ndarray, convert: Callable[..., Values], cache_name: str
    ) -> np.ndarray:
        """Evaluate one of the terms' two symbolic conversions at each row."""
        if not len(rows):
            return rows
        terms = self.terms

        # The means are inputs and not constants, so that the graph serves every series.
        def graph(inputs: TensorVariable) -> list[TensorVariable]:
            row = terms.named(inputs[: terms.size])
            means = inputs[terms.size :]
            return [terms.joined(convert(row, self.held, means))]

        n_inputs = terms.size + terms.n_columns
        evaluate = terms.cached((cache_name, self.held.tobytes()), lambda: rowwise(graph, n_inputs))
        (converted,) = evaluate(np.hstack([rows, np.tile(self.means, (len(rows), 1))]))
        return converted
