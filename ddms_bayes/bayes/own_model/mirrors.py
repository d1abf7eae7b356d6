"""How a user's parameters move when the regimes exchange their labels.

A model does not say so. But the parameters can move in only a few ways: along an axis that has an
entry for each regime, or among as many variables of one kind, such as ``mu0`` and ``mu1``. These
are tried until the likelihood stays the same. Each way is a linear map of the points, which keeps
volumes, so it is held as a matrix.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, islice, permutations, product
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import ZeroSumTransform
from pymc.logprob.transforms import SimplexTransform
from pytensor.tensor import TensorVariable

from ddms_bayes.compiling.function import UNCOMPILED
from ddms_bayes.pymc_model.arguments import known_shape
from ddms_bayes.pymc_model.unconstrained import Unconstrained


class Mirrors(NamedTuple):
    """The labellings of a model's regimes, as matrices of shape (labellings, size, size).

    Attributes
    ----------
    exact : ndarray
        Those that leave the likelihood the same, with the identity first. They are a group.
    rough : ndarray
        Guesses at the others, which may lead near to other modes.
    keep_prior : bool
        Whether the exact ones leave the priors the same too.
    axes : list of (str, int)
        Each variable, and axis of it, along which the exact ones move whole regimes.
    """

    exact: np.ndarray
    rough: np.ndarray
    keep_prior: bool
    axes: list[tuple[str, int]]


class _Move(NamedTuple):
    """One way for some variables to move: its matrix under each labelling, less the identity."""

    change: np.ndarray
    axes: tuple[tuple[str, int], ...] = ()


def find_mirrors(density: Unconstrained, regimes: int, points: np.ndarray) -> Mirrors:
    """Find the way that keeps the likelihood, at all of some points, under the most labellings."""
    orders = np.array(list(permutations(range(regimes))))
    identity = np.eye(density.size)
    expected = [_likelihood_and_prior(density, point) for point in points]

    def agreement(matrix: np.ndarray) -> np.ndarray:
        """Tell whether a matrix keeps the likelihood, and whether it keeps the priors."""
        agrees = np.ones(2, bool)
        for point, there in zip(points, expected, strict=True):
            found = _likelihood_and_prior(density, matrix @ point)
            agrees &= np.isclose(found, there, rtol=1e-10, atol=1e-7)
            if not agrees[0]:
                break
        return agrees

    def likelihood_feels(change: np.ndarray) -> bool:
        is_moved = change.any(axis=(0, 1))
        mixed = np.where(is_moved, points[1], points[0])
        return _likelihood_and_prior(density, mixed)[0] != expected[0][0]

    # A way is tried in full only if it keeps the likelihood when some two regimes are exchanged.
    swaps = np.flatnonzero((orders != orders[0]).sum(axis=1) == 2)
    best = Mirrors(identity[None], np.empty((0, *identity.shape)), True, [])
    for number, moves in enumerate(islice(_ways(density, orders), 1000)):
        change = sum((move.change for move in moves), np.zeros((len(orders), *identity.shape)))
        matrices = identity + change
        if number == 0 and change.any():
            best = best._replace(rough=matrices[1:])
        if not any(agreement(matrices[swap])[0] for swap in swaps) or not likelihood_feels(change):
            continue

        keeps_likelihood, keeps_prior = np.array([agreement(matrix) for matrix in matrices]).T
        axes = [axis for move in moves for axis in move.axes]
        found = Mirrors(
            exact=matrices[keeps_likelihood],
            rough=matrices[~keeps_likelihood],
            keep_prior=bool(keeps_prior[keeps_likelihood].all()),
            axes=axes,
        )
        if (len(found.exact), found.keep_prior) > (len(best.exact), best.keep_prior):
            best = found
        if len(best.exact) == len(orders) and best.keep_prior:
            break
    return best


def _likelihood_and_prior(density: Unconstrained, point: np.ndarray) -> tuple[float, float]:
    log_density, log_prior, _ = density.evaluate(point)
    return log_density - log_prior, log_prior


def _ways(density: Unconstrained, orders: np.ndarray) -> Iterator[list[_Move]]:
    """Yield the ways in which all the variables might move together, those that move most first."""
    regimes = orders.shape[1]
    still = _Move(np.zeros((1, 1, 1)))
    choices: list[list[list[_Move]]] = []
    kinds: dict[object, list[TensorVariable]] = {}
    for rv, positions in density.positions.items():
        if own := list(_moves_within(density, rv, orders)):
            choices.append([[move] for move in [*own, still]])
        if regimes not in known_shape(rv) or not own:
            transforms = tuple(map(type, density.transforms(rv)))
            kinds.setdefault((positions.shape, transforms), []).append(rv)

    for variables in kinds.values():
        sets = islice(_disjoint_sets(variables, regimes), 100)
        choices.append([[_move_among(density, each, orders) for each in some] for some in sets])
    for chosen in product(*choices):
        yield [move for moves in chosen for move in moves]


def _disjoint_sets[T](items: Sequence[T], length: int) -> Iterator[list[tuple[T, ...]]]:
    """Yield every choice of disjoint tuples of this length, ending with that of none."""
    if len(items) < length:
        yield []
        return
    first, *rest = items
    for others in combinations(rest, length - 1):
        left = [item for item in rest if item not in others]
        for more in _disjoint_sets(left, length):
            yield [(first, *others), *more]
    yield from _disjoint_sets(rest, length)


def _move_among(
    density: Unconstrained, variables: tuple[TensorVariable, ...], orders: np.ndarray
) -> _Move:
    """Return the move in which each of these variables belongs to one regime."""
    positions = np.array([density.positions[rv].ravel() for rv in variables])
    source = np.tile(np.arange(density.size), (len(orders), 1))
    source[:, positions] = positions[orders]
    identity = np.eye(density.size)
    return _Move(identity[source] - identity)


def _moves_within(
    density: Unconstrained, rv: TensorVariable, orders: np.ndarray
) -> Iterator[_Move]:
    """Yield the ways in which a variable's own entries might belong to the regimes."""
    regimes = orders.shape[1]
    positions = density.positions[rv]
    shape, matrix_of = _rearranging(density, rv)
    entries = np.arange(np.prod(shape, dtype=int)).reshape(shape)

    def move(sources: list[np.ndarray], axes: tuple[int, ...]) -> _Move:
        change = np.zeros((len(orders), density.size, density.size))
        blocks = [matrix_of(source.ravel()) - np.eye(positions.size) for source in sources]
        change[:, *np.ix_(positions.ravel(), positions.ravel())] = blocks
        return _Move(change, tuple((rv.name, axis) for axis in axes))

    if regimes > 2 and shape[-2:] == (regimes, regimes - 1):
        # The rows of a matrix, such as ``successor``, without its diagonal.
        is_kept = ~np.eye(regimes, dtype=bool)
        matrix = np.zeros((*shape[:-1], regimes), int)
        matrix[..., is_kept] = entries.reshape(*shape[:-2], -1)
        yield move([matrix[..., order, :][..., order][..., is_kept] for order in orders], ())

    candidates = np.flatnonzero(np.equal(shape, regimes)).tolist()
    for count in range(len(candidates), 0, -1):
        for axes in combinations(candidates, count):
            sources = [entries] * len(orders)
            for axis in axes:
                sources = [x.take(order, axis) for x, order in zip(sources, orders, strict=True)]
            yield move(sources, axes)


def _rearranging(
    density: Unconstrained, rv: TensorVariable
) -> tuple[tuple[int, ...], Callable[[np.ndarray], np.ndarray]]:
    """Return the shape whose entries can be rearranged, and what gives the matrix that does so."""
    own_shape = density.positions[rv].shape
    basis = np.eye(density.positions[rv].size)
    transforms = density.transforms(rv)
    if not any(getattr(transform, "ndim_supp", 0) for transform in transforms):
        return own_shape, lambda source: basis[source]
    transform, *others = transforms
    if others or not isinstance(transform, SimplexTransform | ZeroSumTransform):
        # An ordered variable, for one, has no other labelling.
        return (), lambda source: basis

    # These have a coordinate fewer than entries, and the missing one is a sum of the rest.
    value = pt.tensor(dtype="float64", shape=own_shape)
    index = pt.lvector()
    natural = transform.backward(value)
    moved = transform.forward(natural.ravel()[index].reshape(natural.shape))
    shape = tuple(natural.shape.eval({value: np.zeros(own_shape)}, mode=UNCOMPILED).tolist())
    apply = pytensor.function([value, index], moved.ravel(), UNCOMPILED)

    def matrix_of(source: np.ndarray) -> np.ndarray:
        return np.column_stack([apply(unit.reshape(own_shape), source) for unit in basis]).round(14)

    return shape, matrix_of
