"""The terms of one model together: its parameters, its chain and its formula."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.support.limits import check_states
from ddms_bayes.terms.base import Known, Term, Values, hold
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.layout import Layout
from ddms_bayes.terms.listing import list_terms
from ddms_bayes.terms.period import Period, Row
from ddms_bayes.terms.states import States, plain_states, states_with_history

# The names of the columns of each table of covariates.
Columns = tuple[tuple[str, tuple[str, ...]], ...]
Space = Literal["search", "priors"]


class Terms(Layout):
    """A model without data.

    It reads a series as ``values``: a matrix of y and then each table of covariates. Its formula
    takes `rows`, in which each period also has the earlier periods that it needs.

    Attributes
    ----------
    terms : list of Term
    regimes, tau, order : int
    feeds_back, linear : bool
        Whether earlier values of y enter the formula, and whether they enter only its mean.
    unidentified : ndarray
        The values that estimation holds because the model cannot tell them; NaN for the rest.
    """

    def __init__(self, choices: Choices, columns: Columns = (), more: Iterable[Term] = ()) -> None:
        self.choices, self.columns = choices, columns
        self.terms = [*more, *list_terms(choices, dict(columns))]
        super().__init__(parameter for term in self.terms for parameter in term.parameters)
        self.errors: Any = self.terms[-1]
        self.regimes, self.tau, self.order = choices.k_regimes, self.errors.tau, choices.order
        self.lags = max(term.lags for term in self.terms)
        self.feeds_back = any(term.feeds_back for term in self.terms)
        self.linear = all(term.part == "mean" or not term.feeds_back for term in self.terms)
        self.remembers = any(term.remembers for term in self.terms)
        self.unidentified = np.array([each.unidentified for each in self.entries], float)
        self.blocks, self.n_columns = {"y": slice(0, 1)}, 1
        for name, labels in columns:
            self.blocks[name] = slice(self.n_columns, self.n_columns + len(labels))
            self.n_columns += len(labels)
        self.row_width = (self.lags + 1) * self.n_columns + 1
        self._built: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    def cached[T](self, key: Any, build: Callable[[], T]) -> T:
        """Return something that is built from the formula, building it on first use."""
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def of_part(self, *parts: str) -> np.ndarray:
        """Mark the entries of the vector that belong to terms of these parts."""
        names = {x.name for term in self.terms if term.part in parts for x in term.parameters}
        return np.array([each.name in names for each in self.entries])

    def switches(self, *parts: str) -> bool:
        """Tell whether any parameter of these parts differs by regime."""
        return any(self.entries[k].regimes > 1 for k in np.flatnonzero(self.of_part(*parts)))

    def require_meaning(self) -> None:
        """Refuse several regimes that are all alike, or transitions for one that never ends."""
        if self.regimes == 1 and self.of_part("transitions").any():
            raise SpecError(
                "With k_regimes=1 there are no transitions, so leverage and exog_tvtp have no "
                "meaning. Use more regimes, or leave them out."
            )
        if self.regimes > 1 and not self.switches("mean", "scale"):
            raise SpecError(
                f"With mean={self.choices.mean!r} and scale={self.choices.scale!r} nothing "
                "switches, so the regimes cannot be told apart. Use mean='switching', or "
                "scale='switching' or 'duration'."
            )

    @cached_property
    def states(self) -> States:
        """The extended states: those that the model can tell apart, and no others."""
        if isinstance(self.tau, int):
            check_states(self.regimes * self.tau)
        if not self.order:
            return plain_states(self.regimes, self.tau)
        levels = [term for term in self.terms if term.part == "mean" and not term.lags]
        by_duration = any(term.by_duration for term in levels)
        by_regime = any(each.regimes > 1 for term in levels for each in term.parameters)
        alike = 1 if by_duration else self.tau if by_regime else self.tau * self.regimes
        return states_with_history(self.regimes, self.tau, self.order, lambda j: j - j % alike)

    def rows(self, values: Any) -> Any:
        """Return for each period its values, those before it, and whether it gives a term."""
        arrays: Any = np if isinstance(values, np.ndarray) else pt
        missing, n = arrays.isnan(values), values.shape[0]
        padded = arrays.where(missing, 0.0, values)
        if self.lags:
            padded = arrays.concatenate([np.zeros((self.lags, self.n_columns)), padded])
        observed = ~missing[:, :1] & (arrays.arange(n) >= self.order)[:, None]
        lagged = [padded[self.lags - lag : self.lags - lag + n] for lag in range(self.lags + 1)]
        return arrays.concatenate([*lagged, observed.astype("float64")], axis=1)

    def in_likelihood(self, values: np.ndarray) -> np.ndarray:
        """Mark the periods that are neither missing nor conditioned on by AR terms."""
        return self.rows(values)[:, -1] > 0

    def split(self, values: Any) -> Row:
        """Return the columns of ``values`` by name."""
        return {name: values[:, at] for name, at in self.blocks.items()}

    def period(self, p: Values, rows: Any, first: Any, carried: Any = None) -> Period:
        """Return the formula at parameters ``p``, on `rows` of a series that began ``first``."""
        data, opening = (
            [self.split(table[:, lag * self.n_columns :]) for lag in range(self.lags + 1)]
            for table in (rows, first[None])
        )
        period = Period(self.states, data, opening, rows[:, -1:], carried)
        for term in sorted(self.terms, key=lambda term: term.stage):
            term.apply(p, period)
        return period

    def from_space(self, space: Space, x: Values, held: np.ndarray, means: Any) -> Values:
        """Return the parameters for their coordinates or quantities, at these ``means``."""
        p: dict[str, Any] = {}
        shift: dict[str, Any] = {}
        known = Known(self.named(held), shift)
        # Terms of covariates come first, as the others need their shifts.
        for term in sorted(self.terms, key=lambda term: not any(x.per for x in term.parameters)):
            own = getattr(term, f"from_{space}")(x, known)
            p |= {
                each.name: hold(own[each.name], known.held[each.name]) for each in term.parameters
            }
            self._add_shift(shift, term, p, means)
        return p

    def to_space(self, space: Space, p: Values, held: np.ndarray, means: Any) -> Values:
        """Invert `from_space`."""
        shift: dict[str, Any] = {}
        for term in self.terms:
            self._add_shift(shift, term, p, means)
        converted = (
            getattr(t, f"to_{space}")(p, Known(self.named(held), shift)) for t in self.terms
        )
        return {name: value for own in converted for name, value in own.items()}

    def _add_shift(self, shift: dict[str, Any], term: Term, p: Values, means: Any) -> None:
        if (added := term.shift(p, self.split(means[None]))) is not None:
            shift[term.part] = shift.get(term.part, 0.0) + added

    def held(self, fixed: Any = None) -> np.ndarray:
        """Return the values that estimation holds, ``fixed`` or unidentified; NaN for the rest."""
        given = self.parse({} if fixed is None else fixed, "fixed")
        held = np.where(np.isnan(given), self.unidentified, given)
        for term in self.terms:
            for name, value in term.also_held(self.named(held)).items():
                held[self.slices[name]] = np.nan_to_num(held[self.slices[name]], nan=value)
        return held

    def by_label(self, fixed: Any) -> dict[str, float]:
        """Return the values in a user's ``fixed``, each under its own label."""
        values = self.parse({} if fixed is None else fixed, "fixed").tolist()
        return {k: x for k, x in zip(self.labels, values, strict=True) if not np.isnan(x)}

    def held_notes(self, fixed: Any) -> list[str]:
        """Say in sentences what is held, and why."""
        given, held = self.by_label(fixed), self.held(fixed)
        forced = {
            each.name: value
            for each, label, value in zip(self.entries, self.labels, held, strict=True)
            if label not in given and not np.isnan(value)
        }
        where = "those" if given else f"tau = {self.tau}" if self.regimes > 1 else "one regime"
        reasons = {"Held fixed": given, f"Not identified with {where}, and so held fixed": forced}
        return [
            f"{reason}: {', '.join(f'{name} = {value:g}' for name, value in values.items())}."
            for reason, values in reasons.items()
            if values
        ]

    def to_vector(self, params: Any) -> np.ndarray:
        """Check values for every parameter, given by name or by label, and return them in order."""
        vector = self.parse(params)
        for complaint, holds in self.conditions(self.named(vector)).items():
            if not holds.all():
                raise ParameterError(f"{complaint}.")
        return vector

    def conditions(self, p: Values) -> dict[str, Any]:
        """Return every term's `Term.conditions`."""
        return {key: holds for term in self.terms for key, holds in term.conditions(p).items()}

    def is_regular(self, vectors: np.ndarray) -> np.ndarray:
        """Tell for each vector whether every term allows it as a regular maximum."""
        p, regular = self.named(vectors), np.ones(vectors.shape[:-1], bool)
        for term in self.terms:
            regular &= term.is_regular(p)
        for holds in self.conditions(p).values():
            regular &= holds.all(axis=-1)
        return regular

    def relabelled(self, vectors: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Return rows of parameters in which regime ``order[:, s]`` has become regime s."""
        p = self.named(vectors)
        parts = [value for term in self.terms for value in term.relabelled(p, order).values()]
        return np.hstack([part.reshape(len(vectors), -1) for part in parts])

    def units(self, scales: np.ndarray) -> np.ndarray:
        """Return how much each entry grows when the values' columns are multiplied by these."""
        units = np.ones(self.size)
        for name, each in self.parameters.items():
            per = scales[self.blocks[each.per]].repeat(each.regimes) if each.per else 1.0
            units[self.slices[name]] = scales[0] ** each.units / per
        return units

    def examples(self) -> dict[str, Any]:
        """Return plausible values, most of them from the paper's two simulations."""
        vector = np.empty(self.size)
        for name, each in self.parameters.items():
            first, last = np.resize(each.example, 2)
            by_regime = np.linspace(first, last, each.regimes)
            vector[self.slices[name]] = np.broadcast_to(by_regime, each.shape).ravel()
        return self.to_dict(vector)


# Each keeps its programs, so a model is translated once in a process.
terms_of = lru_cache(maxsize=64)(Terms)
