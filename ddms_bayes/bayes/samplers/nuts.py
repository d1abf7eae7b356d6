"""NUTS on the model with proper priors, by nutpie or by PyMC's own sampler."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from ddms_bayes.bayes.density import Density
from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import SpecError
from ddms_bayes.pymc_model.wrapped import AS_IT_STANDS, as_model
from ddms_bayes.support.options import (
    Seed,
    check_choice,
    check_fraction,
    check_integer,
    random_generator,
)
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar

Sampler = Literal["auto", "nutpie", "pymc"]
TARGET_ACCEPT = 0.8
# The statistics that both samplers have, by ArviZ's names, with nutpie's and PyMC's for each.
_STATISTICS = {
    "diverging": ("diverging", "diverging"),
    "lp": ("logp", "lp"),
    "energy": ("energy", "energy"),
    "step_size": ("step_size", "step_size"),
    "n_steps": ("n_steps", "n_steps"),
    "tree_depth": ("depth", "tree_depth"),
    "acceptance_rate": ("mean_tree_accept", "acceptance_rate"),
    "reached_max_treedepth": ("maxdepth_reached", "reached_max_treedepth"),
}


class Settings(NamedTuple):
    """All that a run depends on, beside its model."""

    draws: int
    tune: int
    chains: int
    seed: int
    sampler: str
    target_accept: float

    @classmethod
    def checked(
        cls,
        draws: int,
        tune: int,
        chains: int,
        seed: Seed,
        sampler: str,
        target_accept: float | None,
    ) -> "Settings":
        """Check a user's options, and settle those that are left open."""
        check_choice("sampler", sampler, ("auto", "nutpie", "pymc"))
        installed = find_spec("nutpie") is not None
        if sampler == "nutpie" and not installed:
            raise SpecError(
                "sampler='nutpie' needs the nuts extra: pip install 'ddms-bayes[nuts]'. "
                "sampler='pymc' works without it."
            )
        # A whole number is recorded, so that a run from any other seed can be repeated too.
        drawn = int(random_generator(seed).integers(2**62))
        return cls(
            check_integer("draws", draws, 10),
            check_integer("tune", tune, 10),
            check_integer("chains", chains, 1),
            int(seed) if isinstance(seed, Integral) else drawn,
            ("nutpie" if installed else "pymc") if sampler == "auto" else sampler,
            check_fraction(
                "target_accept", TARGET_ACCEPT if target_accept is None else target_accept
            ),
        )


def run_nuts(
    density: Density,
    starts: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    cores: int,
    progress: bool,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the draws, chain after chain, and their statistics. Neither depends on ``cores``."""
    run = _nutpie if settings.sampler == "nutpie" else _pymc
    steps = settings.chains * (settings.tune + settings.draws)
    with progress_bar("Sampling", steps, progress) as advance:
        trace = run(
            density, starts, settings, rng.spawn(len(starts)), min(cores, len(starts)), advance
        )
    statistics = {
        name: trace[theirs[settings.sampler == "pymc"]].to_numpy().ravel()
        for name, theirs in _STATISTICS.items()
    }
    return trace["x"].to_numpy().reshape((-1, density.size)), statistics


def _nutpie(
    density: Density,
    starts: np.ndarray,
    settings: Settings,
    rngs: list[np.random.Generator],
    cores: int,
    advance: Callable[..., None],
) -> xr.Dataset:
    """Run each chain on a sampler of its own, as nutpie cannot be told which starts where."""
    running: list[Any] = []
    traces = []
    try:
        for start, rng in zip(starts, rngs, strict=True):
            if len(running) == cores:
                traces.append(running[0].wait())
                del running[0]
            running.append(_launch(density, start, settings, int(rng.integers(2**62)), advance))
        while running:
            traces.append(running[0].wait())
            del running[0]
    finally:
        for sampler in running:
            sampler.cancel()
    return xr.concat(map(_draws_and_statistics, traces), "chain")


def _launch(
    density: Density, start: np.ndarray, settings: Settings, seed: int, advance: Callable[..., None]
) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def record(coordinates: np.ndarray) -> dict[str, np.ndarray]:
        advance()
        return {"x": coordinates}

    # nutpie.compile_pymc_model cannot cache its wrapper, which costs ten seconds a process.
    model = from_pyfunc(
        density.size,
        lambda: density,
        lambda *seeds: record,
        [np.dtype(float)],
        [(density.size,)],
        ["x"],
        make_initial_point_fn=lambda seed: start.copy(),
    )
    return nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=1,
        seed=seed,
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
    )


def _pymc(
    density: Density,
    starts: np.ndarray,
    settings: Settings,
    rngs: list[np.random.Generator],
    cores: int,
    advance: Callable[..., None],
) -> xr.Dataset:
    """Run each chain as a task of its own. PyMC's processes would run an unguarded script again."""
    run, traces = partial(_pymc_chain, density, settings), {}
    tasks = zip(range(len(starts)), starts, rngs, strict=True)
    with closing(run_tasks(run, tasks, workers=cores)) as results:
        for chain, trace in results:
            traces[chain] = trace
            advance(settings.tune + settings.draws)
    return xr.concat([traces[chain] for chain in sorted(traces)], "chain")


@in_double_precision
def _pymc_chain(
    density: Density, settings: Settings, task: tuple[Any, ...]
) -> tuple[int, xr.Dataset]:
    chain, start, rng = task
    trace = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=1,
        nuts_sampler="pymc",
        target_accept=settings.target_accept,
        init="adapt_diag",
        initvals={"x": start},
        random_seed=rng,
        model=as_model(density, density.size),
        compile_kwargs=dict(AS_IT_STANDS),
        quiet=True,
        compute_convergence_checks=False,
    )
    # PyMC answers Ctrl-C by returning the draws that it has.
    if trace["posterior"].sizes["draw"] != settings.draws:
        raise KeyboardInterrupt
    return chain, _draws_and_statistics(trace)


def _draws_and_statistics(trace: xr.DataTree) -> xr.Dataset:
    names = {name for pair in _STATISTICS.values() for name in pair}
    statistics = trace["sample_stats"].to_dataset()
    return statistics[sorted(names & set(statistics))].assign(x=trace["posterior/x"])
