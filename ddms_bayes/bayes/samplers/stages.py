"""From a density to draws whose modes have their true weights, and to the evidence."""

import numpy as np

from ddms_bayes.bayes.samplers.mode_jumping import (
    Evidence,
    WeighedDraws,
    jump_between_modes,
    moved_to_modes,
)
from ddms_bayes.bayes.samplers.mode_search import chain_starts
from ddms_bayes.bayes.samplers.nuts import run_nuts
from ddms_bayes.bayes.samplers.protocol import PosteriorDensity
from ddms_bayes.bayes.samplers.settings import Settings
from ddms_bayes.bayes.samplers.tempering import tempered_smc
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.threads import one_thread

# Tempering takes a particle for every two draws, so that a trial run is quick, within these limits.
_MIN_PARTICLES = 256
_MAX_PARTICLES = 1024


def sample_density(
    density: PosteriorDensity, settings: Settings, *, cores: int, progress: bool
) -> tuple[WeighedDraws, dict[str, np.ndarray]]:
    """Find the modes, run NUTS within them, and let its draws jump between them.

    Returns the draws with the evidence, and ArviZ's ``sample_stats`` by name. Both have a row a
    draw, chain after chain, and neither depends on ``cores``.
    """
    rng = np.random.default_rng(settings.seed)
    total_draws = settings.chains * settings.draws
    most = _MAX_PARTICLES // 2 if density.is_costly else _MAX_PARTICLES
    n_particles = int(np.clip(total_draws // 2, _MIN_PARTICLES, most))

    with one_thread():
        with progress_bar("Finding the modes", 100, progress) as advance:
            if density.is_costly:
                # A small population may miss every mode that matters, so searches make up for it.
                tempered = tempered_smc(density, _MIN_PARTICLES, rng, advance)
                particles = moved_to_modes(density, tempered, n_particles, rng)
            else:
                particles = tempered_smc(density, n_particles, rng, advance)
            starts = chain_starts(density, particles, settings.chains, rng)

        points, statistics = run_nuts(
            density, starts, settings, rng, cores=cores, progress=progress
        )

        with progress_bar("Weighing the modes", 100, progress) as advance:
            draws = jump_between_modes(density, points, particles, rng, advance)

    # NUTS's own log density is out of date for a draw that has jumped.
    statistics["lp"] = density.log_density(draws.points)
    statistics["mode"] = draws.mode
    statistics["jumped"] = draws.has_jumped
    return draws, statistics


def estimate_evidence(
    density: PosteriorDensity, rng: np.random.Generator, *, title: str, progress: bool
) -> Evidence:
    """Return the evidence alone. That needs no NUTS: tempering's particles serve as the draws."""
    with one_thread(), progress_bar(title, 200, progress) as advance:
        particles = tempered_smc(density, _MIN_PARTICLES, rng, advance)
        return jump_between_modes(density, particles, particles, rng, advance).evidence
