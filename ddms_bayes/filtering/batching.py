"""How the points of one evaluation are divided among the kernel's lanes, and among threads."""

import math
from typing import NamedTuple

from ddms_bayes.compiling.program import Program
from ddms_bayes.compiling.simd import WIDTH


class Batching(NamedTuple):
    """The limits within which lanes and threads save time."""

    # The fewest points that are quicker side by side; infinite if no number is.
    min_points_for_lanes: float
    max_points: int  # The most in one call.
    max_threads: int

    @classmethod
    def suited_to(cls, program: Program, n_periods: int) -> "Batching":
        """Return the limits for a `Likelihood`'s program, on a series of this length."""
        initial, edge, *_ = program.outputs
        n_states = len(initial.indices)
        # The size of the kernel's tables sets both its time and its memory.
        n_cells = n_periods * (n_states + program.n_columns)

        # Eight lanes take about three times as long as one. A program gains nothing from them,
        # since with one it takes eight periods at a time, and a long one does most of the work.
        is_long = len(program.varying_code) >= 4 * n_states
        min_points: float = 6 if is_long else 3
        # Where edges vary, lanes save no time once they outgrow the processor's cache, at about
        # 6 MB, and threads can share single points more evenly. Elsewhere the limit is 256 MB.
        if n_cells >= (50_000 if edge.varies else 2_000_000):
            min_points = math.inf

        # With few cells, handing work to another thread takes about as long as doing it. With many,
        # the threads' tables are kept to 1 GB in all.
        max_threads = 1 if n_cells < 15_000 else max(8_000_000 // n_cells, 1)
        # Ctrl-C has to wait for the kernel, and this many cells take about a tenth of a second.
        max_points = max(20_000_000 // n_cells, 1)
        return cls(min_points, max_points, max_threads)

    def divide(self, n_points: int, threads: int) -> list[tuple[int, int, int]]:
        """Return the kernel's calls, as the ``start`` and ``stop`` of their points and their lanes.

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
            batches.append((start, stop, lanes))
            start = stop
        return batches
