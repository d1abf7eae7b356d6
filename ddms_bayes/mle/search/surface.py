"""The likelihood as the search sees it: of a series of unit size, over the terms' coordinates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ddms_bayes.compiling.function import for_each
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.search.spikes import regime_spreads
from ddms_bayes.prediction.spells import is_symmetric, spell_tables
from ddms_bayes.specification.search import Search
from ddms_bayes.terms.assembly import Terms, terms_of
from ddms_bayes.terms.likelihood import bind, likelihood_of
from ddms_bayes.terms.scale.switching import QUIET
from ddms_bayes.terms.transitions import lam_coordinate

# Values are rounded to this grid, so that a change of units leaves the same bits.
_GRID = 2.0**-36


class Surface:
    """The log-likelihood at *points*, which have a coordinate for each parameter.

    The logit and the cloglog are treated as the Aranda-Ordaz link with λ held, so that a point can
    pass from the search under one link to the search under another.

    Parameters
    ----------
    terms : Terms
    values : (n, columns) ndarray
    held : ndarray
        The parameters that are held, with NaN for the rest.
    search : Search
    backend : {"numba", "scan"}

    Attributes
    ----------
    shown, terms : Terms
        The user's model, and the one that is searched.
    lam : float or None
        The value at which the user's model holds λ; None where it is estimated.
    values : ndarray
        The series and its covariates, each divided by its size.
    spread : float
        The size of the errors that least squares leaves in it.
    log_jacobian : float
        What turns a log-likelihood of those values into the user's.
    """

    def __init__(
        self,
        terms: Terms,
        values: np.ndarray,
        held: np.ndarray,
        search: Search,
        backend: Backend = "numba",
    ) -> None:
        self.shown, self.shown_held, self.search, self.backend = terms, held, search, backend
        self.nests_logit = isinstance(terms.choices.link, str) and terms.regimes > 1
        if self.nests_logit:
            terms = terms_of(replace(terms.choices, link="aranda-ordaz"), terms.columns)
        self.terms, self.is_lam = terms, np.array([each.name == "lam" for each in terms.entries])
        self._is_shown = np.isin(terms.labels, self.shown.labels)
        self._implied_lam = 0.0 if self.shown.choices.link == "cloglog" else 1.0
        held = self._completed(held)
        lam = held[self.is_lam][0] if self.is_lam.any() else 1.0
        self.lam = None if np.isnan(lam) else float(lam)

        self._roles = np.array([each.role for each in terms.entries])
        centred = "level" in self._roles
        sizes = np.nanstd(values, axis=0)
        sizes[0] = sizes[0] if centred else np.sqrt(np.nanmean(values[:, 0] ** 2))
        self.values = np.round(values / sizes / _GRID) * _GRID
        self.means, self.units = np.nanmean(self.values, axis=0), terms.units(sizes)
        self.count = int(np.isfinite(values[terms.order :, 0]).sum())
        self.log_jacobian = -self.count * float(np.log(sizes[0]))
        # A search holds λ by its bounds, so that one program serves every value.
        self.held = np.where(self.is_lam, np.nan, held / self.units)
        self.free = np.isnan(self.held)
        self._locate(centred)
        switching = np.flatnonzero([each.regimes > 1 for each in terms.entries])
        self._by_regime = switching[: len(switching) * is_symmetric(terms, self.held)].reshape(
            -1, terms.regimes
        )
        self._telling = ~terms.of_part("transitions")[self._by_regime[:, 0]]

        def build() -> Any:
            return likelihood_of(
                terms, lambda x, means: (self._parameters(x, means), 0.0), terms.size, backend
            )

        self._key = self.held.tobytes()
        self.loglik = bind(
            terms.cached(("search", self._key, backend), build), terms, self.values
        ).many

    def _locate(self, centred: bool) -> None:
        """Find by least squares where each coordinate is likely to lie, and the errors' size."""
        data = self.terms.split(self.values - centred * self.means)
        errors, self._width = data["y"][:, 0], 1.0
        self._origin = np.where(self._roles == "level", self.means[0], 0.0)
        for term in self.terms.terms:
            guesses, errors = term.least_squares(errors, data)
            self.spread = max(float(np.sqrt(np.nanmean(errors**2))), 1e-6)
            self._width = self._width if term.lags or term.part != "mean" else self.spread
            for name, guess in guesses.items():
                shape = self.terms.parameters[name].shape
                self._origin[self.terms.slices[name]] = np.broadcast_to(guess, shape).ravel()

    @property
    def tolerance(self) -> float:
        """The largest projected gradient of the log-likelihood that counts as zero."""
        return max(2e-3, 2e-6 * self.count)

    def usual_spreads(self, count: int) -> np.ndarray:
        """Return `spreads` for points at which no regime is quiet."""
        return np.full((count, self.terms.regimes), self.spread)

    def spreads(self, points: np.ndarray) -> np.ndarray:
        """Return for each point the size against which each regime's standard deviations count.

        It is NaN for a point that is not regular: a spike, or one that a term does not allow.
        """
        vectors, spreads = self.standard_vectors(points), self.usual_spreads(len(points))
        least = spell_tables(self.terms, vectors, self.means).sd.min(axis=2)
        quiet = least <= 1.001 * QUIET * self.spread
        if self.search.sd_floor is None:
            for k in np.flatnonzero(quiet.any(axis=1)):
                spreads[k] = regime_spreads(self.terms, self.values, vectors[k], self.spread)
        else:
            spreads[quiet] = least[quiet]
            spreads[(least <= 1.001 * self._given_floor()).any(axis=1)] = np.nan
        return np.where(self.terms.is_regular(vectors)[:, None], spreads, np.nan)

    def _given_floor(self) -> float:
        return (self.search.sd_floor or 0.0) * float(np.nanstd(self.values[:, 0]))

    def _sizes(self, spreads: np.ndarray) -> np.ndarray:
        """The size of each coordinate, where the regimes have these spreads."""
        sizes = np.ones((len(spreads), self.terms.size))
        for name, each in self.terms.parameters.items():
            own = spreads if each.regimes > 1 else spreads.min(axis=1, keepdims=True)
            own = own if each.role == "sd" else own * self._width / self.spread
            sizes[:, self.terms.slices[name]] = np.tile(own**each.units, max(len(each.rows), 1))
        return sizes

    def unit(self, spreads: np.ndarray) -> np.ndarray:
        """Return a move in each coordinate that changes the likelihood about as much as another."""
        return self._sizes(spreads) / [each.coordinate.resolution for each in self.terms.entries]

    def bounds(self, spreads: np.ndarray, lam: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return each coordinate's limits, with λ held at ``lam`` wherever that is not NaN."""
        ends = np.transpose([each.coordinate.bounds for each in self.terms.entries])
        powers = np.array([each.units for each in self.terms.entries])
        floors = self._given_floor() ** powers
        if self.search.sd_floor is None:
            floors = QUIET**powers * self._sizes(spreads)
        lower = np.where(self._roles == "sd", floors, ends[0])
        pinned = np.where(
            self.is_lam, lam_coordinate(np.c_[np.broadcast_to(lam, len(spreads))]), np.nan
        )
        pinned[:, ~self.free] = 0.5
        return np.where(np.isnan(pinned), lower, pinned), np.where(
            np.isnan(pinned), ends[1], pinned
        )

    def on_floor(self, points: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """Tell for each point whether a standard deviation is on its lower bound."""
        return (points <= 1.0005 * lower)[:, (self._roles == "sd") & self.free].any(axis=1)

    def sorted_regimes(self, points: np.ndarray) -> np.ndarray:
        """Return points with their regimes in an order that is good enough to compare them by."""
        if not self._by_regime.size:
            return points
        table = points[:, self._by_regime]
        order = np.argsort(table[:, self._telling].sum(axis=1), axis=1)
        points = points.copy()
        points[:, self._by_regime] = np.take_along_axis(table, order[:, None], axis=2)
        return points

    def random_points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw starts, with λ = 1. The draws do not depend on the link."""
        ends = np.transpose([each.coordinate.starts(self.search) for each in self.terms.entries])
        points = self._origin + self._sizes(self.usual_spreads(1)) * rng.uniform(
            ends[0], ends[1], (count, ends.shape[1])
        )
        return np.where(self.free, points, 0.5)

    def _parameters(self, point: Any, means: Any) -> Any:
        return self.terms.from_space("search", self.terms.named(point), self.held, means)

    def _mapped(
        self, name: str, convert: Callable[[Any, Any], Any], rows: np.ndarray
    ) -> np.ndarray:
        terms = self.terms

        def graph(given: Any) -> list[Any]:
            return [terms.joined(convert(given[: terms.size], given[terms.size :]))]

        evaluate = terms.cached(
            (name, self._key), lambda: for_each(graph, terms.size + terms.n_columns)
        )
        return (
            evaluate(np.hstack([rows, np.tile(self.means, (len(rows), 1))]))[0]
            if len(rows)
            else rows
        )

    def standard_vectors(self, points: np.ndarray) -> np.ndarray:
        """Return the parameters at each point, for ``terms`` and ``values``."""
        return self._mapped("from search", self._parameters, points)

    def standard_points(self, vectors: np.ndarray) -> np.ndarray:
        """Invert `standard_vectors`."""

        def convert(vector: Any, means: Any) -> Any:
            return self.terms.to_space("search", self.terms.named(vector), self.held, means)

        return np.where(self.free, self._mapped("to search", convert, vectors), 0.5)

    def to_user(self, standard: np.ndarray) -> np.ndarray:
        """Return standard vectors as the user's model has them, in the units of the data."""
        vectors = (standard * self.units)[:, self._is_shown]
        exact = ~np.isnan(self.shown_held) & ~self.is_lam[self._is_shown]
        return np.where(exact, self.shown_held, vectors)

    def points(self, vectors: np.ndarray) -> np.ndarray:
        """Return the point for each row of the user's parameters, with those that are held so."""
        standard = self._completed(np.reshape(vectors, (-1, self.shown.size))) / self.units
        return self.standard_points(np.where(self.free, standard, self.held))

    def _completed(self, vectors: np.ndarray) -> np.ndarray:
        full = np.full((*vectors.shape[:-1], self.terms.size), self._implied_lam)
        full[..., self._is_shown] = vectors
        return full
