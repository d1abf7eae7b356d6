"""The terms of one model together: its parameters, its chain and its formula."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.support.limits import check_states
from ddms_bayes.terms.base import Conversion, ModelPart, Tensors, Term, Values, array_module
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.distributions import ErrorDistribution
from ddms_bayes.terms.layout import Layout
from ddms_bayes.terms.links import Link, frozen_choice
from ddms_bayes.terms.listing import list_terms
from ddms_bayes.terms.period import Period, PeriodData
from ddms_bayes.terms.states import States, plain_states, states_with_history

# Each table of covariates with the names of its columns, in tuples so that it can key a cache.
Columns = tuple[tuple[str, tuple[str, ...]], ...]


class Terms(Layout):
    """A model without data.

    It reads a series in two forms:

    - ``values``, of shape (n, n_columns), has y and then each table of covariates.
    - ``rows``, of shape (n, row_width), has all that the formula needs of each period. See `rows`.

    ``extra_terms`` are any beyond those that the choices select.
    """

    # Those of a panel, in `PanelTerms`: the parameters that each series has to itself, and each
    # series' rows in the values.
    own: tuple[str, ...] = ()
    spans: tuple[slice, ...] = (slice(None),)

    def __init__(
        self, choices: Choices, columns: Columns = (), extra_terms: Iterable[Term] = ()
    ) -> None:
        self.choices = choices
        self.columns = columns
        self.terms = [*extra_terms, *list_terms(choices, dict(columns))]
        super().__init__(parameter for term in self.terms for parameter in term.parameters)
        # The values that are held because the model cannot identify them; NaN for the rest.
        self.unidentified = np.array([entry.unidentified for entry in self.entries], float)
        self.errors = next(term for term in self.terms if isinstance(term, ErrorDistribution))

        self.regimes = choices.k_regimes
        self.tau = self.errors.tau
        self.order = choices.order
        # `Term` explains these three.
        self.lags = max(term.lags for term in self.terms)
        self.feeds_back = any(term.feeds_back for term in self.terms)
        self.has_memory = any(term.has_memory for term in self.terms)
        # Whether earlier values of y enter nothing but the mean.
        self.linear = all(term.part == "mean" for term in self.terms if term.feeds_back)

        self._column_slices = {"y": slice(0, 1)}
        self.n_columns = 1
        for table, labels in columns:
            self._column_slices[table] = slice(self.n_columns, self.n_columns + len(labels))
            self.n_columns += len(labels)
        self.row_width = (self.lags + 1) * self.n_columns + 1

        # Each key has its own type of value, which `cached` restores.
        self._cache: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, object]:
        # Another process builds its own programs.
        return vars(self) | {"_cache": {}}

    def cached[T](self, key: Hashable, build: Callable[[], T]) -> T:
        """Return something that is built from the formula, building it on first use."""
        if key not in self._cache:
            self._cache[key] = build()
        return self._cache[key]

    def with_choices(self, **changes: object) -> "Terms":
        """Return the terms of the same data with some choices changed."""
        return terms_of(replace(self.choices, **changes), self.columns)  # type: ignore[arg-type]

    # One series is a panel of one, so that code can serve both. `PanelTerms` overrides these.

    @property
    def one(self) -> "Terms":
        """The terms of one series."""
        return self

    def by_series(self, vectors: np.ndarray) -> np.ndarray:
        """Return each series' part of vectors, of shape (..., series, one.size)."""
        return vectors[..., None, :]

    def typical(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors of `one` that stand for all the series."""
        return vectors

    def tied(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors in which every series has the first one's values."""
        return vectors

    def reindexed(self, params: pd.Series) -> pd.Series:
        """Return what another model's parameters say of this one's, with NaN for the rest."""
        return params.reindex(self.labels)

    # The model's structure.

    def of_part(self, *parts: ModelPart) -> np.ndarray:
        """Mark the entries of the vector that belong to terms of these parts."""
        marked = np.zeros(self.size, bool)
        for term in self.terms:
            for parameter in term.parameters:
                marked[self.slices[parameter.name]] = term.part in parts
        return marked

    def switches(self, *parts: ModelPart) -> bool:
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

        # How many spells in a row share their mean before AR terms.
        level_terms = [term for term in self.terms if term.part == "mean" and not term.lags]
        if any(term.depends_on_duration for term in level_terms):
            alike = 1
        elif any(parameter.regimes > 1 for term in level_terms for parameter in term.parameters):
            alike = self.tau
        else:
            alike = self.tau * self.regimes
        return states_with_history(self.regimes, self.tau, self.order, alike)

    # The data, and the formula.

    def rows(self, values: TensorLike) -> TensorLike:
        """Return the rows that the formula takes, as an array or a tensor like ``values``.

        A period's row has its own values, then those of each earlier period that the formula
        reads, and last 1 or 0 for whether it counts in the likelihood. Values that are missing, or
        that come before the series, are 0.
        """
        xp = array_module(values)
        n = values.shape[0]
        missing = xp.isnan(values)

        padded = xp.where(missing, 0.0, values)
        if self.lags:
            padded = xp.concatenate([np.zeros((self.lags, self.n_columns)), padded])
        lagged = [padded[self.lags - lag : self.lags - lag + n] for lag in range(self.lags + 1)]

        # AR terms condition on the first values, and on the first after each gap.
        has_y = xp.concatenate([np.zeros((self.order, 1), bool), ~missing[:, :1]])
        observed = has_y[self.order :]
        for earlier in range(self.order):
            observed = observed & has_y[earlier : earlier + n]
        return xp.concatenate([*lagged, observed.astype("float64")], axis=1)

    def in_likelihood(self, values: np.ndarray) -> np.ndarray:
        """Mark the periods that are neither missing nor conditioned on by AR terms."""
        return self.rows(values)[:, -1] > 0

    def split(self, values: TensorLike) -> PeriodData:
        """Return the columns of ``values`` by name: "y", and each table of covariates."""
        return {name: values[:, columns] for name, columns in self._column_slices.items()}

    def period(
        self,
        params: Tensors,
        rows: TensorVariable,
        first: TensorVariable,
        memory: TensorVariable | None = None,
    ) -> Period:
        """Return the formula at these parameters, in the periods that ``rows`` has.

        ``first``, (row_width,), is the series' first row, which gives the starting distribution.
        For ``memory``, (n, 1), see `Period.update_memory`.
        """
        period = Period(
            self.states,
            data=self._split_by_lag(rows),
            first_data=self._split_by_lag(first[None]),
            observed=rows[:, -1:],
            memory=memory,
        )
        for term in sorted(self.terms, key=lambda term: term.formula_order):
            term.apply(params, period)
        return period

    def _split_by_lag(self, rows: TensorVariable) -> list[PeriodData]:
        return [self.split(rows[:, lag * self.n_columns :]) for lag in range(self.lags + 1)]

    # Conversions, which ``parameter.py`` explains. In each, ``held`` is a vector with NaN for the
    # free entries, and ``means`` has the sample mean of each column of the values.

    def from_search(self, coordinates: Tensors, held: np.ndarray, means: TensorLike) -> Tensors:
        """Return the parameters for their coordinates."""
        return self._to_parameters("from_search", coordinates, held, means)

    def from_priors(self, quantities: Tensors, held: np.ndarray, means: TensorLike) -> Tensors:
        """Return the parameters for their quantities."""
        return self._to_parameters("from_priors", quantities, held, means)

    def to_search(self, params: Tensors, held: np.ndarray, means: TensorLike) -> Tensors:
        """Return the coordinates of the parameters."""
        return self._from_parameters("to_search", params, held, means)

    def to_priors(self, params: Tensors, held: np.ndarray, means: TensorLike) -> Tensors:
        """Return the quantities of the parameters."""
        return self._from_parameters("to_priors", params, held, means)

    def _to_parameters(
        self, method: str, values: Tensors, held: np.ndarray, means: TensorLike
    ) -> Tensors:
        """Convert values by this method of each term, and put the held ones in."""
        conversion = self._conversion(held, means)
        params: dict[str, TensorVariable] = {}
        # Terms with covariates come first, since the others need their effects.
        for term in sorted(self.terms, key=lambda term: not _has_covariates(term)):
            converted = getattr(term, method)(values, conversion)
            for name, value in term.select(converted).items():
                params[name] = conversion.settled(name, value)
            conversion.add_effect(term, params)
        return params

    def _from_parameters(
        self, method: str, params: Tensors, held: np.ndarray, means: TensorLike
    ) -> Tensors:
        """Convert parameters by this method of each term."""
        conversion = self._conversion(held, means)
        for term in self.terms:
            conversion.add_effect(term, params)
        values: dict[str, TensorVariable] = {}
        for term in self.terms:
            values.update(term.select(getattr(term, method)(params, conversion)))
        return {name: conversion.pooled(name, value) for name, value in values.items()}

    def _conversion(self, held: np.ndarray, means: TensorLike) -> Conversion:
        by_table = {name: row[0] for name, row in self.split(means[None]).items()}
        return Conversion(self.named(held), by_table, self.own)

    # Parameters that are held. ``fixed`` is what a user gave, by name or by label, or None.

    def held(self, fixed: object = None) -> np.ndarray:
        """Return the values that estimation holds, ``fixed`` or unidentified; NaN for the rest."""
        given = self._parse_fixed(fixed)
        held = np.where(np.isnan(given), self.unidentified, given)
        # Only parameters of the series' own can be held at values that differ.
        by_series = self.by_series(held) if self.own else [held]
        for term in self.terms:
            for of_series in by_series:
                term.check_held(self.one.named(of_series))
            for name, value in term.also_held(self.named(held)).items():
                entries = self.slices[name]
                held[entries] = np.nan_to_num(held[entries], nan=value)
        return held

    def by_label(self, fixed: object) -> dict[str, float]:
        """Return the values in ``fixed``, each under its own label."""
        labelled = zip(self.labels, self._parse_fixed(fixed).tolist(), strict=True)
        return {label: value for label, value in labelled if not np.isnan(value)}

    def held_notes(self, fixed: object) -> list[str]:
        """Say in sentences what is held, and why."""
        given = self.by_label(fixed)
        unidentified = {}
        for entry, label, value in zip(self.entries, self.labels, self.held(fixed), strict=True):
            if label not in given and not np.isnan(value):
                unidentified[entry.name] = value

        notes = []
        cause = f"tau = {self.tau}" if self.regimes > 1 else "one regime"
        if given:
            notes.append(f"Held fixed: {_list_values(given)}.")
            cause = "those"
        if unidentified:
            listed = _list_values(unidentified)
            notes.append(f"Not identified with {cause}, and so held fixed: {listed}.")
        return notes

    def _parse_fixed(self, fixed: object) -> np.ndarray:
        return self.parse({} if fixed is None else fixed, "fixed")

    # Vectors of parameters.

    def to_vector(self, params: object) -> np.ndarray:
        """Check values for every parameter, given by name or by label, and return them in order."""
        vector = self.parse(params)
        if "tau" in self.slices and (tau := vector[self.slices["tau"]].item()) % 1:
            raise ParameterError(f"tau must be a whole number; got {tau:g}.")
        for message, is_met in self.conditions(self.named(vector)).items():
            if not is_met.all():
                raise ParameterError(f"{message}.")
        return vector

    def conditions(self, params: Values) -> dict[str, TensorLike]:
        """Return every term's `Term.conditions`."""
        conditions = {}
        for term in self.terms:
            conditions.update(term.conditions(params))
        return conditions

    def is_regular(self, vectors: np.ndarray) -> np.ndarray:
        """Tell for each vector whether every term allows it as a regular maximum."""
        params = self.named(vectors)
        regular = np.ones(vectors.shape[:-1], bool)
        for term in self.terms:
            regular &= term.is_regular(params)
        for is_met in self.conditions(params).values():
            regular &= is_met.all(axis=-1)
        return regular

    def relabelled(self, vectors: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Return rows of parameters in which regime ``order[:, s]`` has become regime s."""
        params = self.named(vectors)
        blocks = []
        for term in self.terms:
            for value in term.relabelled(params, order).values():
                blocks.append(value.reshape(len(vectors), -1))
        return np.hstack(blocks)

    def is_symmetric(self, held: np.ndarray) -> bool:
        """Tell whether the regimes can be exchanged without moving a value that is held."""

        def test() -> bool:
            # A rotation and a swap of the first two generate every permutation, so they are enough.
            identity = np.arange(self.regimes)
            rotation = np.roll(identity, 1)
            swap = np.r_[identity[:2][::-1], identity[2:]]
            with np.errstate(invalid="ignore"):
                moved = self.relabelled(np.tile(held, (3, 1)), np.array([identity, rotation, swap]))
            return np.allclose(moved, moved[0], rtol=1e-12, atol=0, equal_nan=True)

        return self.cached(("symmetric", held.tobytes()), test)

    def units(self, scales: np.ndarray) -> np.ndarray:
        """Return how much each entry grows when the values' columns are multiplied by these."""
        y_scale = scales[0]
        units = np.ones(self.size)
        for name, parameter in self.parameters.items():
            unit = y_scale**parameter.unit_power
            if parameter.coefficient_of:
                data_scales = scales[self._column_slices[parameter.coefficient_of]]
                unit = unit / data_scales.repeat(parameter.regimes)
            units[self.slices[name]] = unit
        return units

    def examples(self) -> dict[str, Any]:
        """Return plausible values as `to_dict` does, most of them from the paper's simulations."""
        vector = np.empty(self.size)
        for name, parameter in self.parameters.items():
            first, last = np.resize(parameter.example, 2)
            by_regime = np.linspace(first, last, parameter.regimes)
            vector[self.slices[name]] = np.broadcast_to(by_regime, parameter.shape).ravel()
        return self.to_dict(vector)


def _has_covariates(term: Term) -> bool:
    return any(parameter.coefficient_of for parameter in term.parameters)


def _list_values(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def terms_of(choices: Choices, columns: Columns = ()) -> Terms:
    """Use this in place of `Terms`. Each keeps its programs, so a model is translated only once."""
    if isinstance(choices.link, str):
        return _cached_terms(choices, columns, None)
    # A user's link may have no hash, or one that misses a change, so it is keyed apart.
    return _cached_terms(replace(choices, link="logit"), columns, frozen_choice(choices.link))


@lru_cache(maxsize=64)
def _cached_terms(choices: Choices, columns: Columns, own_link: Link | None) -> Terms:
    if own_link is not None:
        choices = replace(choices, link=own_link)
    return Terms(choices, columns)
