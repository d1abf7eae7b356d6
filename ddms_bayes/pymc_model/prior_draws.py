"""Draws of a user's priors, as points, and the mass that their transforms leave them.

A transform can reach less than a prior's support: ``ordered`` reaches 1/K! of K alike entries, and
``log`` half of a normal. PyMC does not normalise what is left. So a draw that is out of reach is
rejected, and the share that is kept estimates the mass. Alike entries need only be sorted.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Ordered
from pytensor.tensor import TensorVariable
from scipy.stats import iqr

from ddms_bayes.errors import FitError
from ddms_bayes.pymc_model.impossible import why_impossible
from ddms_bayes.pymc_model.unconstrained import Unconstrained


class PriorDraws:
    """Draws each free variable in turn, given those before it.

    A variable that cannot be drawn, such as a flat one, is put within 1 of its initial value.

    Attributes
    ----------
    without_draws : list of TensorVariable
        Those variables.
    centre, scale : (size,) ndarray
        Each coordinate's median and spread under the priors.
    """

    def __init__(self, density: Unconstrained, rng: np.random.Generator) -> None:
        self._density = density
        self._rng = rng
        self.without_draws: list[TensorVariable] = []
        self._functions: dict[TensorVariable, Callable[[np.ndarray], list[np.ndarray]]] = {}
        self._alike: set[TensorVariable] = set()

        for rv in density.positions:
            try:
                self._functions[rv] = density.function_of(self._graph(rv), int(rng.integers(2**30)))
                with np.errstate(all="ignore"):
                    self._functions[rv](density.initial)
            except NotImplementedError:
                self.without_draws.append(rv)
            except ValueError:
                # It can be drawn, though not given the initial values.
                continue

        pilot = np.array([self._draw()[0] for _ in range(200)])
        pilot = np.where(np.isfinite(pilot), pilot, density.initial)
        self.centre = np.median(pilot, axis=0)
        spread = iqr(pilot, axis=0, scale="normal")
        self.scale = np.where(spread > 0, spread, 1.0)
        self._alike = {rv for rv in density.positions if self._is_sorted_alike(rv, pilot[:20])}

    def _given_values(self, rv: TensorVariable) -> TensorVariable:
        """Return a copy of a variable whose parents are given by their value variables."""
        inputs = self._density.model.replace_rvs_by_values(rv.owner.inputs)
        return rv.owner.clone_with_new_inputs(inputs, strict=False).outputs[rv.index]

    def _graph(self, rv: TensorVariable) -> list[TensorVariable]:
        """Return a draw's coordinates, sorted if they must be, and whether they were already."""
        draw = self._given_values(rv)
        inputs = draw.owner.inputs
        was_sorted = pt.as_tensor(np.True_)
        for transform in self._density.transforms(rv):
            if isinstance(transform, Ordered):
                in_order = pt.sort(draw)[..., :: 1 if transform.ascending else -1]
                was_sorted = pt.eq(draw, in_order).all()
                draw = in_order
            draw = transform.forward(draw, *inputs)
        return [draw, was_sorted]

    def _is_sorted_alike(self, rv: TensorVariable, points: np.ndarray) -> bool:
        """Tell whether a variable is ordered, and its prior is the same for any order."""
        transforms = self._density.transforms(rv)
        is_ordered = any(isinstance(transform, Ordered) for transform in transforms)
        length = self._density.positions[rv].shape[-1] if is_ordered else 0
        if rv in self.without_draws or length < 2:
            return False
        if any(other.ndim_supp and not isinstance(other, Ordered) for other in transforms):
            return False

        (value,) = self._density.model.replace_rvs_by_values([rv])
        # A rotation and one exchange lead to every order.
        same = np.arange(length)
        orders = [same, np.roll(same, 1), np.r_[1, 0, same[2:]]]
        prior = self._given_values(rv)
        log_priors = self._density.function_of(
            [pm.logp(prior, value[..., order]).sum() for order in orders]
        )
        with np.errstate(all="ignore"):
            table = np.array([log_priors(point) for point in points])
        table = table[np.isfinite(table[:, 0])]
        return len(table) > 0 and np.allclose(table, table[:, :1], rtol=1e-9, atol=1e-9)

    def _draw(self) -> tuple[np.ndarray, bool]:
        """Return a point, which may not be finite, and whether it is a draw within reach."""
        point = self._density.initial.copy()
        is_reached = True
        with np.errstate(all="ignore"):
            for rv, positions in self._density.positions.items():
                if rv in self.without_draws:
                    point[positions] += self._rng.uniform(-1, 1, positions.shape)
                    continue
                try:
                    point[positions], was_sorted = self._functions[rv](point)
                except ValueError:
                    # A parent is out of reach, or has rounded to the end of its range.
                    point[positions], was_sorted = np.inf, np.array(True)
                # An infinity is a draw that has rounded to that end, and NaN is one beyond it.
                is_reached &= not np.isnan(point[positions]).any()
                is_reached &= bool(was_sorted) or rv in self._alike
        return point, is_reached

    def draw(self, count: int) -> np.ndarray:
        """Return finite points, (count, size). They follow the priors unless few are in reach."""
        points = []
        for _ in range(count):
            for _ in range(10):
                point, is_reached = self._draw()
                if is_reached and np.isfinite(point).all():
                    break
            points.append(np.where(np.isfinite(point), point, self.centre))
        return np.array(points)

    def log_mass(self) -> tuple[float, float]:
        """Return the logarithm of the priors' integral over the points, and its standard error."""
        n_tried = 0
        n_kept = 0
        variance = np.inf
        # The error of the evidence is then hardly raised. Most models keep all of the first 500.
        while variance > 0.02**2 and n_tried < 30_000:
            n_kept += sum(self._draw()[1] for _ in range(500))
            n_tried += 500
            variance = 1 / n_kept - 1 / n_tried if n_kept else np.inf

        log_mass = math.log(max(n_kept, 1) / n_tried)
        for rv in self._alike:
            *rows, length = self._density.positions[rv].shape
            log_mass -= math.prod(rows) * math.lgamma(length + 1)
        return log_mass, math.sqrt(variance)

    def starts(self) -> Iterator[np.ndarray]:
        """Yield points at which the model has a density: draws, and some near the initial point.

        A draw of a vague prior may have no density, or leave a regime with none of the data.
        """
        density = self._density
        failures: list[np.ndarray] = []
        for attempt in itertools.count():
            if attempt % 4 == 3:
                jitter = self._rng.uniform(-1, 1, density.size)
                point = density.initial + np.minimum(self.scale, 1) * jitter
            else:
                (point,) = self.draw(1)

            if np.isfinite(density(point)[0]):
                failures = []
                yield point
            else:
                failures.append(point)
            if len(failures) == 100:
                break
        raise FitError(
            f"The model has no finite density and gradient at {len(failures)} starting points in a "
            f"row. {why_impossible(density, failures[::5])}"
        )
