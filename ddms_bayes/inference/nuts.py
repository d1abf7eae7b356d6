"""NUTS on the model with proper priors, by nutpie or by PyMC's own sampler."""

from collections.abc import Callable
from importlib.util import find_spec
from itertools import count
from numbers import Integral
from typing import Any, Literal, NamedTuple

import joblib
import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.op import Backend
from ddms_bayes.inference.nuts_starts import CLIMBS, dispersed_starts
from ddms_bayes.inference.posterior_density import UNCOMPILED, Density
from ddms_bayes.pymc_model.target import Target
from ddms_bayes.support.options import (
    Seed,
    check_choice,
    check_fraction,
    check_integer,
    random_generator,
)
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
    """All that a run depends on, beside its target."""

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


class Chains(NamedTuple):
    """Points, of shape (chain, draw, quantity), and the sampler's statistics at each."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]


def run_nuts(
    target: Target, backend: Backend, settings: Settings, cores: int | None, progress: bool
) -> Chains:
    """Sample ``target``. The draws do not depend on ``cores``."""
    cores = joblib.cpu_count() if cores is None else check_integer("cores", cores, 1)
    density = Density(target, backend, jacobian=True)
    rng = np.random.default_rng(settings.seed)
    run = _nutpie if settings.sampler == "nutpie" else _pymc
    steps = settings.chains * (settings.tune + settings.draws)
    with threadpool_limits(1), progress_bar("Sampling", steps, progress) as advance:
        candidates = density.coordinates(target.draw(CLIMBS, rng))
        starts = dispersed_starts(density, candidates, settings.chains, rng)
        trace = run(density, starts, settings, rng, min(cores, settings.chains), advance)
    points = density.points(trace["x"].to_numpy().reshape((-1, density.size)))
    statistics = {
        name: trace[theirs[settings.sampler == "pymc"]].to_numpy()
        for name, theirs in _STATISTICS.items()
    }
    return Chains(points.reshape((settings.chains, settings.draws, -1)), statistics)


def _nutpie(
    density: Density,
    starts: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
    cores: int,
    advance: Callable[..., None],
) -> xr.Dataset:
    """Run each chain on a sampler of its own, as nutpie cannot be told which starts where."""
    running: list[Any] = []
    traces = []
    try:
        for start in starts:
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
    rng: np.random.Generator,
    cores: int,
    advance: Callable[..., None],
) -> xr.Dataset:
    steps = count()

    def record(trace: Any, draw: Any) -> None:
        advance()
        # On one core, PyMC answers Ctrl-C by going on to the next chain.
        if cores == 1 and next(steps) < draw.chain * (settings.tune + settings.draws):
            raise KeyboardInterrupt

    try:
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=cores,
            nuts_sampler="pymc",
            target_accept=settings.target_accept,
            init="adapt_diag",
            initvals=[{"x": start} for start in starts],
            random_seed=rng,
            model=density.as_model(),
            compile_kwargs=dict(UNCOMPILED),
            quiet=True,
            callback=record,
            compute_convergence_checks=False,
        )
    except (SystemError, ValueError) as error:
        # What Ctrl-C becomes inside Numba, and in PyMC before any draw is kept.
        if _interrupted(error) or "Not enough samples" in str(error):
            raise KeyboardInterrupt from error
        raise
    # After that, it returns the draws that it has.
    if trace["posterior/x"].shape[:2] != (settings.chains, settings.draws):
        raise KeyboardInterrupt
    return _draws_and_statistics(trace)


def _interrupted(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _interrupted(error.__cause__)
    )


def _draws_and_statistics(trace: xr.DataTree) -> xr.Dataset:
    names = {name for pair in _STATISTICS.values() for name in pair}
    statistics = trace["sample_stats"].to_dataset()
    return statistics[sorted(names & set(statistics))].assign(x=trace["posterior/x"])
