"""The paper's first two steps: random vectors, crossed with a grid of λ, ranked by likelihood."""

from collections.abc import Sequence

import numpy as np

from ddms_bayes.filtering.lanes import loglik_lanes
from ddms_bayes.inference.problem import Problem
from ddms_bayes.pymc_model.tables import state_tables
from ddms_bayes.specification.states import line_through
from ddms_bayes.support.jit import announcing_compilation

SCREEN_SIZE = 100
LAMBDA_GRID = np.linspace(0.1, 10, SCREEN_SIZE)
_CELLS_AT_ONCE = 50_000


def random_vectors(problem: Problem, rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw standard vectors, with λ = 1. The draws do not depend on the link."""
    layout, search, tau = problem.layout, problem.search, problem.spec.tau
    root = tuple(np.sqrt(search.sd))
    ranges = {"mu": search.mean, "sigma": search.sd, "omega": root, "zeta": root, "nu": search.nu}
    ranges |= {"gamma1": search.first_predictor, "gamma2": search.last_predictor}
    drawn = layout.names != "lam"
    low, high = np.transpose([ranges[name] for name in layout.names[drawn]])
    vectors = np.ones((count, drawn.size))
    vectors[:, drawn] = rng.uniform(low, high, (count, drawn.sum()))
    for intercept, slope in (("omega", "zeta"), ("gamma1", "gamma2")):
        if intercept in layout.where:
            first, last = layout.where[intercept], layout.where[slope]
            if tau == 1:
                vectors[:, last] = 0.0
            else:
                ends = vectors[:, first], vectors[:, last]
                vectors[:, first], vectors[:, last] = line_through(*ends, tau)
    return vectors


def screen(
    problem: Problem, vectors: np.ndarray, lams: Sequence[float | None]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pair each vector with each of ``lams``, where None stands for the whole grid.

    Returns for each the points, of shape (vectors, λs, parameters), and their log-likelihoods.
    """
    grids = [LAMBDA_GRID if lam is None else [lam] for lam in lams]
    ends = np.cumsum([len(grid) for grid in grids])[:-1]
    both = (np.split(table, ends, 1) for table in _cross(problem, vectors, np.concatenate(grids)))
    return list(zip(*both, strict=True))


def _cross(
    problem: Problem, vectors: np.ndarray, lams: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    points = np.repeat(vectors[:, None], lams.size, axis=1)
    points[..., problem.layout.names == "lam"] = lams[:, None]
    loglik = np.empty(points.shape[:2])
    at_once = max(_CELLS_AT_ONCE // (lams.size * 2 * problem.spec.tau), 1)
    with announcing_compilation():
        for first in range(0, len(points), at_once):
            block = points[first : first + at_once]
            tables = state_tables(problem.spec, block.reshape(-1, block.shape[2]))
            for i in range(len(block)):
                # The values of λ share one table of emissions.
                rows = slice(i * lams.size, (i + 1) * lams.size)
                log_emit = tables.log_emit(problem.values, rows.start)
                loglik[first + i] = loglik_lanes(
                    log_emit, tables.log_stay[rows], tables.log_leave[rows]
                )
    return points, np.nan_to_num(loglik, nan=-np.inf, neginf=-np.inf)
