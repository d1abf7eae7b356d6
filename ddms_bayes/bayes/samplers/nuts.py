"""The No-U-Turn Sampler, NUTS (Hoffman and Gelman, 2014), by nutpie or by PyMC.

Either one sees the density as a function of a single vector, "x": the unconstrained point.
"""

from collections import deque
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import xarray as xr

from ddms_bayes.bayes.samplers.settings import Settings
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.pymc_model.wrapped import COMPILE_KWARGS, LogDensity, as_model
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar

if TYPE_CHECKING:
    from nutpie.sample import _BackgroundSampler

# The statistics that both samplers have: from the name that ArviZ and PyMC give each, to nutpie's.
_STATISTICS = {
    "diverging": "diverging",
    "lp": "logp",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}

# A chain that is yet to run: its start, and its own random stream.
type _Chain = tuple[np.ndarray, np.random.Generator]


def run_nuts(
    density: LogDensity,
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
    chains = list(zip(starts, rng.spawn(len(starts)), strict=True))
    uses_nutpie = settings.sampler == "nutpie"
    run_chains = _run_with_nutpie if uses_nutpie else _run_with_pymc
    total_steps = len(chains) * (settings.tune + settings.draws)
    with progress_bar("Sampling", total_steps, progress) as advance:
        traces = run_chains(density, settings, chains, cores, advance)

    def joined(path: str) -> np.ndarray:
        return np.concatenate([trace[path].to_numpy()[0] for trace in traces])

    statistics = {}
    for name, nutpie_name in _STATISTICS.items():
        statistics[name] = joined(f"sample_stats/{nutpie_name if uses_nutpie else name}")
    return joined("posterior/x"), statistics


def _run_with_nutpie(
    density: LogDensity,
    settings: Settings,
    chains: list[_Chain],
    cores: int,
    advance: Callable[[int], None],
) -> list[xr.DataTree]:
    """Run each chain on a sampler of its own, as nutpie cannot be told which starts where."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def record_draw(point: np.ndarray) -> dict[str, np.ndarray]:
        advance(1)
        return {"x": point}

    def launch(start: np.ndarray, rng: np.random.Generator) -> "_BackgroundSampler":
        # nutpie.compile_pymc_model cannot cache its wrapper, which costs ten seconds a process.
        model = from_pyfunc(
            ndim=len(start),
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *seeds: record_draw,
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[start.shape],
            expanded_names=["x"],
            make_initial_point_fn=lambda seed: start.copy(),
        )
        return nutpie.sample(
            model,
            draws=settings.draws,
            tune=settings.tune,
            chains=1,
            seed=int(rng.integers(2**62)),
            target_accept=settings.target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )

    waiting = deque(chains)
    running: deque[_BackgroundSampler] = deque()
    traces = []
    try:
        while waiting or running:
            if waiting and len(running) < cores:
                running.append(launch(*waiting.popleft()))
            else:
                # It stays listed while it is awaited, so that Ctrl-C cancels it too.
                traces.append(running[0].wait())
                running.popleft()
    finally:
        for sampler in running:
            sampler.cancel()
    return traces


def _run_with_pymc(
    density: LogDensity,
    settings: Settings,
    chains: list[_Chain],
    cores: int,
    advance: Callable[[int], None],
) -> list[xr.DataTree]:
    """Run each chain as a task of its own. PyMC's processes would run an unguarded script again."""
    run_chain = partial(_run_pymc_chain, density, settings)
    traces = {}
    with closing(run_tasks(run_chain, enumerate(chains), workers=cores)) as results:
        for number, trace in results:
            traces[number] = trace
            advance(settings.tune + settings.draws)
    return [traces[number] for number in range(len(chains))]


@in_double_precision
def _run_pymc_chain(
    density: LogDensity, settings: Settings, numbered_chain: tuple[int, _Chain]
) -> tuple[int, xr.DataTree]:
    """Return the chain's number with its trace, as chains may finish in any order."""
    number, (start, rng) = numbered_chain
    trace = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=1,
        nuts_sampler="pymc",
        target_accept=settings.target_accept,
        init="adapt_diag",
        initvals={"x": start},
        random_seed=rng,
        model=as_model(density, len(start)),
        compile_kwargs=dict(COMPILE_KWARGS),
        quiet=True,
        compute_convergence_checks=False,
    )
    # PyMC answers Ctrl-C by returning the draws that it has.
    if trace["posterior"].sizes["draw"] != settings.draws:
        raise KeyboardInterrupt
    return number, trace
