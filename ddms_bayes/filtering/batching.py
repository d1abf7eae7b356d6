"""How the points of one evaluation are divided among the kernel's lanes, and among threads."""

import math
from typing import NamedTuple

from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.simd import WIDTH

# Eight lanes take about three times as long as one, so fewer points than this go one by one.
_MIN_POINTS_FOR_LANES = 3
# A program gains nothing from lanes, since with one it takes eight periods at a time. So the limit
# is higher where it does most of the work, which it does with this many instructions a state.
_MIN_POINTS_WITH_LONG_PROGRAM = 6
_LONG_PROGRAM = 4

# The size of the kernel's tables, in *cells*, sets both its time and its memory. Eight lanes take
# eight times the memory, and with this many cells, in values and adjoints, that is 256 MB.
_MAX_CELLS_FOR_LANES = 2_000_000
# Where edges vary, lanes save no time once they outgrow the processor's cache, at about 6 MB. And
# threads can share single points more evenly.
_MAX_CELLS_IF_EDGES_VARY = 50_000
# Each thread has tables of its own. This keeps them to 1 GB in all.
_MAX_CELLS_FOR_THREADS = 4 * _MAX_CELLS_FOR_LANES
# With fewer cells, handing work to another thread takes about as long as doing it.
_MIN_CELLS_FOR_THREADS = 15_000
# Ctrl-C has to wait for the kernel, and this many take about a tenth of a second.
_MAX_CELLS_PER_CALL = 20_000_000


class Batch(NamedTuple):
    """One call of the kernel: the points from ``start`` to before ``stop``, ``lanes`` at a time."""

    start: int
    stop: int
    lanes: int


class Batching(NamedTuple):
    """The limits within which lanes and threads save time.

    Attributes
    ----------
    min_points_for_lanes : float
        The fewest points that are quicker side by side; infinite if no number is.
    max_points : int
        The most in one call.
    max_threads : int
    """

    min_points_for_lanes: float
    max_points: int
    max_threads: int

    @classmethod
    def suited_to(cls, program: Program, n_periods: int) -> "Batching":
        """Return the limits for a `Likelihood`'s program, on a series of this length."""
        initial, edge, *_ = program.outputs
        n_states = len(initial.indices)
        n_cells = n_periods * (n_states + program.n_columns)

        min_points: float = _MIN_POINTS_FOR_LANES
        if len(program.varying_code) >= _LONG_PROGRAM * n_states:
            min_points = _MIN_POINTS_WITH_LONG_PROGRAM
        if n_cells >= (_MAX_CELLS_IF_EDGES_VARY if edge.varies else _MAX_CELLS_FOR_LANES):
            min_points = math.inf

        max_threads = 1
        if n_cells >= _MIN_CELLS_FOR_THREADS:
            max_threads = max(_MAX_CELLS_FOR_THREADS // n_cells, 1)
        max_points = max(_MAX_CELLS_PER_CALL // n_cells, 1)
        return cls(min_points, max_points, max_threads)

    def divide(self, n_points: int, threads: int) -> list[Batch]:
        """Return batches that cover the points.

        Lanes change the rounding, so whether a point goes in them does not depend on ``threads``.
        """
        n_in_lanes = 0
        while n_points - n_in_lanes >= self.min_points_for_lanes:
            n_in_lanes = min(n_in_lanes + WIDTH, n_points)

        batches = []
        start = 0
        while start < n_points:
            lanes, end = (WIDTH, n_in_lanes) if start < n_in_lanes else (1, n_points)
            # One thread takes all that is left. Several take ever smaller shares, so that they end
            # together even if one is slower.
            share = min((end - start) / (2 * threads - 1), self.max_points)
            stop = min(start + lanes * math.ceil(share / lanes), end)
            batches.append(Batch(start, stop, lanes))
            start = stop
        return batches
