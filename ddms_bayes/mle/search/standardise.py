"""Restating a user's model in the one form that the search works on, and translating back."""

import numpy as np

from ddms_bayes.data.covariates import column_scales
from ddms_bayes.data.panel_input import about_series
from ddms_bayes.data.series import require_estimable
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.search.space import CLOGLOG_LAM, LOGIT_LAM, SearchSpace
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.panel import PanelTerms


class StandardisedProblem:
    """A user's model and data, and the `SearchSpace` that stands for them.

    Two things change on the way. The series and its covariates are divided by their sizes, so that
    the estimate does not depend on their units. And the logit and the cloglog become the
    Aranda-Ordaz link with λ held, so that a point found under one link can be a start under
    another. The search sees only ``space``, and knows of neither change.

    The arguments are those of `SearchSpace`, in the user's units. A log-likelihood in ``space``
    plus ``log_jacobian`` is the user's.
    """

    def __init__(
        self,
        terms: Terms,
        values: np.ndarray,
        held: np.ndarray,
        search: Search,
        backend: Backend = "numba",
    ) -> None:
        self.user_terms = terms
        self._user_held = held

        link = terms.choices.link
        if isinstance(link, str) and terms.regimes > 1:
            terms = terms.with_choices(link="aranda-ordaz")
        self._implied_lam = CLOGLOG_LAM if link == "cloglog" else LOGIT_LAM
        self._in_user_model = np.isin(terms.labels, self.user_terms.labels)

        sizes = column_scales(values)
        if not any(parameter.role == "level" for parameter in terms.entries):
            # Without a mean, y's size is taken around zero.
            sizes[0] = np.sqrt(np.nanmean(values[:, 0] ** 2))
        self._units = terms.units(sizes)

        # Values are rounded, so that a change of units leaves the same bits.
        grid = 2.0**-36
        rounded = np.round(values / sizes / grid) * grid
        self.space = SearchSpace(terms, rounded, self._from_user(held), search, backend)
        self.log_jacobian = -self.space.n_obs * float(np.log(sizes[0]))

    def to_user(self, vectors: np.ndarray) -> np.ndarray:
        """Return rows of the space's parameters as the user's, in the units of the data."""
        user_vectors = (vectors * self._units)[:, self._in_user_model]
        # Held values come back exactly as given. λ does not, since a search may hold it elsewhere.
        as_given = ~np.isnan(self._user_held) & ~self.space.is_lam[self._in_user_model]
        return np.where(as_given, self._user_held, user_vectors)

    def points_from_user(self, user_vectors: np.ndarray) -> np.ndarray:
        """Return the point for each row of the user's parameters. Held values replace theirs."""
        vectors = self._from_user(np.reshape(user_vectors, (-1, self.user_terms.size)))
        return self.space.to_points(np.where(self.space.free, vectors, self.space.held))

    def _from_user(self, user_vectors: np.ndarray) -> np.ndarray:
        """Add the λ that the user's link implies, if it has none, and take out the units."""
        vectors = np.full((*user_vectors.shape[:-1], self._units.size), self._implied_lam)
        vectors[..., self._in_user_model] = user_vectors
        return vectors / self._units


def require_enough_values(model: Model, held: np.ndarray) -> None:
    """Refuse a series that is too short for a model, by the rule of three values a parameter."""
    minimum = 3 * int(np.isnan(held).sum()) + model.terms.order
    y = model.data.values[:, 0]
    terms = model.terms
    if isinstance(terms, PanelTerms) and terms.own:
        n_own = int(np.isnan(held[terms.is_own]).sum()) // len(terms.spans)
        for name, span in zip(terms.names, terms.spans, strict=True):
            with about_series(name):
                require_estimable(y[span], 3 * n_own + terms.order)
    require_estimable(y, minimum)


def standardise(model: Model, held: np.ndarray, search: Search) -> StandardisedProblem:
    """Return the problem of estimating a model, if the series is long enough for it."""
    require_enough_values(model, held)
    problem = StandardisedProblem(model.terms, model.data.values, held, search, model.backend)
    problem.log_jacobian += model.total_log_jacobian
    return problem
