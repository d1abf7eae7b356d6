"""The likelihood of a panel: the sum of its series' own.

Calling the kernel for each short series would spend most of the time in Python. So series of like
length share a call, with one in each of the kernel's eight lanes. The shorter ones are filled out
with unobserved periods, which add nothing.
"""

import math

import numpy as np

from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.simd import WIDTH
from ddms_bayes.filtering import scaled
from ddms_bayes.filtering.batching import Batching
from ddms_bayes.filtering.fused import GRADIENT, GROWTH, VALUE
from ddms_bayes.filtering.likelihood import BoundLikelihood, Likelihood
from ddms_bayes.support.threads import run_on_threads

# A series' rows, and its constants: the arguments of a `BoundLikelihood`.
type Series = tuple[np.ndarray, np.ndarray]


class SummedLikelihood(BoundLikelihood):
    """A `Likelihood` of several series, as a function of a point. Threads can share one."""

    def __init__(self, likelihood: Likelihood, series: list[Series]) -> None:
        self._series = [BoundLikelihood(likelihood, *each) for each in series]
        self._parts = self._series
        self._batching = Batching(math.inf, max_points=1, max_threads=1)
        if (program := likelihood.program) is None:
            return
        self._batching = Batching.suited_to(program, sum(len(rows) for rows, _ in series))

        self._parts = []
        waiting = sorted(series, key=lambda each: -len(each[0]))
        while waiting:
            longest = len(waiting[0][0])
            alike = [each for each in waiting[:WIDTH] if 2 * len(each[0]) >= longest]
            if len(alike) >= Batching.suited_to(program, longest).min_points_for_lanes:
                self._parts.append(_SideBySide(likelihood, program, alike))
                waiting = waiting[len(alike) :]
            else:
                self._parts.append(BoundLikelihood(likelihood, *waiting.pop(0)))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at one point."""
        values, gradients = zip(*(part(point) for part in self._parts), strict=True)
        return sum(values), np.sum(gradients, axis=0)

    def many(
        self, points: np.ndarray, exact: bool = True, threads: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do as `BoundLikelihood.many`. The threads take a part at a time."""
        points = np.ascontiguousarray(points, float)
        values = np.empty((len(self._parts), len(points)))
        gradients = np.empty((len(self._parts), *points.shape))
        # Parts that are too few to keep the threads busy are cut up, where that changes nothing.
        size = self._batching.max_points
        if len(self._parts) < 4 * threads:
            size = max(min(size, math.ceil(len(points) / threads)), 1)

        jobs = []
        for number, part in enumerate(self._parts):
            step = size if isinstance(part, _SideBySide) else max(len(points), 1)
            jobs += [(number, slice(row, row + step)) for row in range(0, len(points), step)]

        def evaluate(job: tuple[int, slice]) -> None:
            number, rows = job
            values[job], gradients[job] = self._parts[number].many(points[rows], exact)

        run_on_threads(evaluate, jobs, threads if self._batching.max_threads > 1 else 1)
        return values.sum(axis=0), gradients.sum(axis=0)

    def by_series(self, points: np.ndarray) -> np.ndarray:
        """Return each series' part of the value at each point, (points, series), not ``exact``."""
        return np.hstack([series.by_series(points) for series in self._series])


class _SideBySide(BoundLikelihood):
    """The sum over up to eight series, the longest first, each of which has a lane."""

    def __init__(self, likelihood: Likelihood, program: Program, series: list[Series]) -> None:
        self._program = program
        self._series = [BoundLikelihood(likelihood, *each) for each in series]

        # The first series fills any lanes that are left over.
        in_lanes = series + series[:1] * (WIDTH - len(series))
        padded = np.empty((WIDTH, *series[0][0].shape))
        for lane, (rows, _) in enumerate(in_lanes):
            padded[lane, : len(rows)] = rows
            padded[lane, len(rows) :] = np.append(rows[-1, :-1], 0.0)
        super().__init__(likelihood, padded, np.array([constants for _, constants in in_lanes]))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (value,), (gradient,) = self.many(np.array(point, float, ndmin=2))
        return float(value), gradient

    def many(
        self, points: np.ndarray, exact: bool = True, threads: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        n_points, size = points.shape
        result = np.zeros((n_points * WIDTH, GRADIENT + size))
        self._run_kernel(self._program, points.repeat(WIDTH, axis=0), result, WIDTH, exact)
        by_series = result.reshape(n_points, WIDTH, -1)[:, : len(self._series)]

        for k, lane in zip(*np.nonzero(by_series[..., GROWTH] > scaled.SAFE_GROWTH), strict=True):
            exactly = self._series[lane]._run_in_log_space(points[k])
            by_series[k, lane, VALUE], by_series[k, lane, GRADIENT:] = exactly
        total = by_series.sum(axis=1)
        return total[:, VALUE], total[:, GRADIENT:]
