"""A `RegimeSwitching`'s ``comp_dists``, as a flat list of distributions and what each is for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.errors import SpecError
from ddms_bayes.pymc_model.ages import along_ages, form_of, positions_by_key
from ddms_bayes.pymc_model.arguments import (
    Shape,
    check_distribution,
    is_discrete,
    known_shape,
    lengths_of,
    shapes_match,
)
from ddms_bayes.pymc_model.families import family_of, is_point_mass, resized

type Families = TensorVariable | Sequence[TensorVariable]
type Component = Families | Callable[[int], Families]
# Which variables a distribution is of: one, several along the last axis, or None for all.
type Columns = int | slice | None


@dataclass(frozen=True)
class Part:
    """What one distribution is for. Its shape is (*series, time, [age], *its own event).

    Attributes
    ----------
    name : str
        Where it is in ``comp_dists``.
    regime : int
    columns : int, slice or None
    ages : tuple of int
        Those that it is for, less one; none if it is for any. With several, it has an axis of ages.
    n_event_axes : int
    undefined : ndarray of bool, (*series, time), or None
        If a covariate of it has NaNs, the periods in which other data stand in for its own.
    """

    name: str
    regime: int
    columns: Columns
    ages: tuple[int, ...]
    n_event_axes: int
    undefined: np.ndarray | None = field(default=None, compare=False)

    @property
    def age_axis(self) -> tuple[int, ...]:
        """The length of its axis of ages, if it has one."""
        return (len(self.ages),) if len(self.ages) > 1 else ()

    def of(self, y: TensorLike) -> TensorLike:
        """Return its variables of ``y``."""
        return y if self.columns is None else y[..., self.columns]


@dataclass(frozen=True)
class Layout:
    """How a flat list of distributions makes up the regimes' components.

    Attributes
    ----------
    parts : tuple of Part
        One for each distribution.
    regimes, tau : int
    event_shape : tuple
        That of one period's observation.
    discrete : tuple of bool
        Whether each variable is. There is one entry for all, unless some component is a list.
    """

    parts: tuple[Part, ...]
    regimes: int
    tau: int
    event_shape: Shape
    discrete: tuple[bool, ...]

    @property
    def by_age(self) -> tuple[int, ...]:
        """The regimes whose density depends on their age."""
        return tuple(sorted({part.regime for part in self.parts if part.ages}))

    def is_discrete(self, part: Part) -> bool:
        """Tell whether a part's variables are whole numbers in every regime."""
        return bool(np.all(part.of(np.array(self.discrete))))

    def batch_entries(self, dists: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Return one entry of each distribution in each period, (*series, time) or fewer axes."""
        return [
            dist[(..., *[0] * (len(part.age_axis) + part.n_event_axes))]
            for part, dist in zip(self.parts, dists, strict=True)
        ]

    def event_lengths(self, dists: Sequence[TensorVariable]) -> tuple[TensorLike, ...]:
        """Return `event_shape`, with a tensor for any length that can change."""
        if self.parts[0].columns is not None:
            return self.event_shape
        return lengths_of(dists[0])[dists[0].ndim - len(self.event_shape) :]

    def resized(
        self, dists: Sequence[TensorVariable], batch_shape: Sequence[TensorLike]
    ) -> list[TensorVariable]:
        """Return the distributions for another (*series, time)."""
        return [
            resized(dist, (*batch_shape, *part.age_axis))
            for part, dist in zip(self.parts, dists, strict=True)
        ]

    def select(self, draws: Sequence[TensorVariable], states: TensorVariable) -> TensorVariable:
        """Take each period's values from the draws for its state, regime·τ + age − 1."""
        shape = (*lengths_of(states), *self.event_lengths(draws))
        are_whole = all(self.discrete) and all(part.undefined is None for part in self.parts)
        values = pt.zeros(shape, "int64" if are_whole else "float64")
        for part, draw in zip(self.parts, draws, strict=True):
            ages = np.array(part.ages or range(self.tau))
            position = np.full(self.regimes * self.tau, -1)
            position[part.regime * self.tau + ages] = np.arange(len(ages))
            chosen = pt.shape_padright(pt.constant(position)[states], part.n_event_axes)

            own = draw
            if part.age_axis:
                index = pt.expand_dims(chosen, states.ndim)
                own = pt.take_along_axis(draw, index, states.ndim).squeeze(states.ndim)
            if part.undefined is not None:
                own = pt.where(pt.shape_padright(part.undefined, part.n_event_axes), np.nan, own)
            own = pt.where(chosen >= 0, own, part.of(values))
            values = own if part.columns is None else part.of(values).set(own)
        return values

    def are_alike(self, dists: Sequence[TensorVariable]) -> bool:
        """Tell whether every regime has the same families, for the same variables and ages."""
        families: list[set[object]] = [set() for _ in range(self.regimes)]
        for part, dist in zip(self.parts, dists, strict=True):
            families[part.regime].add((part.columns, part.ages, family_of(dist)))
        return all(own == families[0] for own in families)


def read_components(
    comp_dists: Sequence[Component], tau: int
) -> tuple[Layout, list[TensorVariable]]:
    """Return the layout and the distributions. Refuse any whose densities cannot be compared."""
    parts = []
    dists = []
    events = []
    for regime, component in enumerate(comp_dists):
        name = f"comp_dists[{regime}]"
        is_function = callable(component)
        entries = []
        for age in range(tau if is_function else 1):
            called = f"{name}({age + 1})" if is_function else name
            families = _at_age(component, age + 1, called) if callable(component) else component
            event, placed = _placed(families, called)
            events.append(event)
            entries += [(age, *entry) for entry in placed]

        for group in positions_by_key((columns, form_of(dist)) for *_, columns, dist in entries):
            ages, names, columns, alike = zip(*(entries[i] for i in group), strict=True)
            own_ages = ages if is_function and tau > 1 else ()
            parts.append(Part(names[0], regime, columns[0], own_ages, alike[0].owner.op.ndim_supp))
            dists.append(along_ages(alike) if len(alike) > 1 else alike[0])

    if not all(shapes_match(event, events[0]) for event in events):
        raise SpecError(
            "comp_dists must all have the same event shape, or be lists of as many variables; got "
            f"{list(dict.fromkeys(events))}."
        )
    discrete = _which_are_discrete(parts, dists, events[0])
    return Layout(tuple(parts), len(comp_dists), tau, events[0], discrete), dists


def _at_age(function: Callable[[int], Families], age: int, name: str) -> Families:
    try:
        return function(age)
    except (IndexError, KeyError, TypeError) as error:
        raise SpecError(
            f"{name} raised {error!r}. A component that is a function is called with the regime's "
            "age, from 1 to the number of rows of stay, so a table by age is read at [d - 1]."
        ) from error


def _placed(
    families: Families, name: str
) -> tuple[Shape, list[tuple[str, Columns, TensorVariable]]]:
    """Return the shape of one period's observation, and each family with its name and columns."""
    if not isinstance(families, list | tuple) or not families:
        check_distribution(name, families)
        return _event_shape(families), [(name, None, families)]

    placed: list[tuple[str, Columns, TensorVariable]] = []
    width = 0
    for number, dist in enumerate(families):
        check_distribution(f"{name}[{number}]", dist)
        event = _event_shape(dist)
        length = event[0] if event else 1
        if len(event) > 1 or length is None:
            raise SpecError(
                f"{name}[{number}] must be of one variable, or of a vector of known length; its "
                f"event shape is {event}."
            )
        end = width + length
        placed.append((f"{name}[{number}]", slice(width, end) if event else width, dist))
        width = end
    return (width,), placed


def _event_shape(dist: TensorVariable) -> Shape:
    n_event_axes = dist.owner.op.ndim_supp
    return known_shape(dist)[-n_event_axes:] if n_event_axes else ()


def _which_are_discrete(
    parts: Sequence[Part], dists: Sequence[TensorVariable], event_shape: Shape
) -> tuple[bool, ...]:
    """Tell which variables are discrete. A point mass may stand beside either kind."""
    has_lists = any(part.columns is not None for part in parts)
    n_variables = max(event_shape[-1] or 1, 1) if has_lists else 1
    has_counts, has_density, has_floats = np.zeros((3, n_variables), bool)
    for part, dist in zip(parts, dists, strict=True):
        columns = slice(None) if part.columns is None else part.columns
        has_floats[columns] |= not is_discrete(dist)
        if not is_point_mass(dist):
            (has_counts if is_discrete(dist) else has_density)[columns] = True

    is_mixed = has_counts & has_density
    if is_mixed.any():
        where = f" in each variable, but variable {is_mixed.argmax()} is both" if has_lists else ""
        raise SpecError(f"comp_dists must be all discrete or all continuous{where}.")
    return tuple((has_counts | ~has_floats).tolist())
