"""The No-U-Turn Sampler, NUTS (Hoffman and Gelman, 2014), by nutpie or by PyMC.

Either one sees the density as a function of a single vector, "x": the unconstrained point.
"""

from collections import deque
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pymc as pm
import xarray as xr

from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.run import SEED_LIMIT, Settings
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.pymc_model.wrapped import COMPILE_KWARGS, as_model
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar

# The statistics that both samplers have, by the names that ArviZ and PyMC give them.
_STATISTICS = (
    "diverging",
    "lp",
    "energy",
    "step_size",
    "n_steps",
    "tree_depth",
    "acceptance_rate",
    "reached_max_treedepth",
)
# nutpie's names for them, where they differ.
_NUTPIE_NAMES = {
    "lp": "logp",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}


class _ChainTask(NamedTuple):
    """A chain that is yet to run."""

    number: int
    start: np.ndarray
    rng: np.random.Generator


class _RunningChain(Protocol):
    """nutpie's handle on a sampler that runs in the background."""

    def wait(self) -> xr.DataTree: ...

    def cancel(self) -> None: ...


def run_nuts(
    density: Density,
    starts: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    *,
    cores: int,
    progress: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Run a chain from each row of ``starts``.

    Returns the draws, chain after chain, and their statistics. Neither depends on ``cores``.
    """
    n_chains = len(starts)
    rngs = rng.spawn(n_chains)
    tasks = [_ChainTask(number, starts[number], rngs[number]) for number in range(n_chains)]

    run_chains = _run_with_nutpie if settings.sampler == "nutpie" else _run_with_pymc
    total_steps = n_chains * (settings.tune + settings.draws)
    with progress_bar("Sampling", total_steps, progress) as advance:
        chains = run_chains(density, settings, tasks, cores=min(cores, n_chains), advance=advance)

    trace = xr.concat(chains, "chain")
    points = trace["x"].to_numpy().reshape((-1, density.size))
    statistics = {name: trace[name].to_numpy().ravel() for name in _STATISTICS}
    return points, statistics


def _run_with_nutpie(
    density: Density,
    settings: Settings,
    tasks: list[_ChainTask],
    cores: int,
    advance: Callable[[int], None],
) -> list[xr.Dataset]:
    """Run each chain on a sampler of its own, as nutpie cannot be told which starts where."""
    running: deque[_RunningChain] = deque()
    traces = []

    def finish_oldest() -> None:
        # It stays listed while it is awaited, so that Ctrl-C cancels it too.
        traces.append(running[0].wait())
        running.popleft()

    try:
        for task in tasks:
            if len(running) == cores:
                finish_oldest()
            running.append(_start_nutpie_chain(density, settings, task, advance))
        while running:
            finish_oldest()
    finally:
        for chain in running:
            chain.cancel()
    return [_draws_and_statistics(trace, _NUTPIE_NAMES) for trace in traces]


def _start_nutpie_chain(
    density: Density, settings: Settings, task: _ChainTask, advance: Callable[[int], None]
) -> _RunningChain:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def record_draw(point: np.ndarray) -> dict[str, np.ndarray]:
        advance(1)
        return {"x": point}

    # nutpie.compile_pymc_model cannot cache its wrapper, which costs ten seconds a process.
    model = from_pyfunc(
        ndim=density.size,
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *seeds: record_draw,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(density.size,)],
        expanded_names=["x"],
        make_initial_point_fn=lambda seed: task.start.copy(),
    )
    return nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=1,
        seed=int(task.rng.integers(SEED_LIMIT)),
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
    )


def _run_with_pymc(
    density: Density,
    settings: Settings,
    tasks: list[_ChainTask],
    cores: int,
    advance: Callable[[int], None],
) -> list[xr.Dataset]:
    """Run each chain as a task of its own. PyMC's processes would run an unguarded script again."""
    run_chain = partial(_run_pymc_chain, density, settings)
    finished = {}
    with closing(run_tasks(run_chain, tasks, workers=cores)) as results:
        for number, chain in results:
            finished[number] = chain
            advance(settings.tune + settings.draws)
    return [finished[task.number] for task in tasks]


@in_double_precision
def _run_pymc_chain(
    density: Density, settings: Settings, task: _ChainTask
) -> tuple[int, xr.Dataset]:
    """Return the chain's number with its draws, as chains may finish in any order."""
    trace = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=1,
        nuts_sampler="pymc",
        target_accept=settings.target_accept,
        init="adapt_diag",
        initvals={"x": task.start},
        random_seed=task.rng,
        model=as_model(density, density.size),
        compile_kwargs=dict(COMPILE_KWARGS),
        quiet=True,
        compute_convergence_checks=False,
    )
    # PyMC answers Ctrl-C by returning the draws that it has.
    if trace["posterior"].sizes["draw"] != settings.draws:
        raise KeyboardInterrupt
    return task.number, _draws_and_statistics(trace, sampler_names={})


def _draws_and_statistics(trace: xr.DataTree, sampler_names: Mapping[str, str]) -> xr.Dataset:
    """Return "x" and the `_STATISTICS`, which the trace may have under the ``sampler_names``."""
    recorded = trace["sample_stats"].to_dataset()
    statistics = {name: recorded[sampler_names.get(name, name)] for name in _STATISTICS}
    return xr.Dataset(statistics).assign(x=trace["posterior/x"])
