"""`sample`: NUTS on a user's model, with the search for modes, their weights and the evidence."""

from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.distributions.transforms import Ordered

from ddms_bayes.bayes.arviz_groups import draws_dataset
from ddms_bayes.bayes.diagnostics import convergence, find_modes, find_problems, jump_problems
from ddms_bayes.bayes.own_model.density import FoldedDensity
from ddms_bayes.bayes.samplers.mode_jumping import MIN_PROPOSAL_ESS, WeighedDraws
from ddms_bayes.bayes.samplers.nuts import run_nuts
from ddms_bayes.bayes.samplers.settings import (
    DEFAULT_CHAINS,
    DEFAULT_DRAWS,
    DEFAULT_TUNE,
    PyMCSeed,
    Sampler,
    Settings,
    with_pymc_names,
)
from ddms_bayes.bayes.samplers.stages import sample_density
from ddms_bayes.errors import SamplingWarning, SpecError, notice, warn
from ddms_bayes.pymc_model.climb import ascend
from ddms_bayes.pymc_model.prior_draws import PriorDraws
from ddms_bayes.pymc_model.switching_variable import SwitchingRV
from ddms_bayes.pymc_model.unconstrained import Unconstrained
from ddms_bayes.pymc_model.variable import SeriesRV
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import Seed, check_integer
from ddms_bayes.support.threads import one_thread

# With more parameters, a mixture that is fitted to a few thousand draws seldom makes a jump.
MAX_PARAMETERS = 40
# Six regimes have 720 labellings.
MAX_REGIMES = 5


class _Draws(NamedTuple):
    """A run's raw points, a row a draw; the same under one labelling; and what is known of them."""

    points: np.ndarray
    folded: np.ndarray
    statistics: dict[str, np.ndarray]
    cautions: list[str]
    modes_weighed: bool = False
    log_evidence: float = np.nan
    log_evidence_se: float = np.nan
    notes: tuple[str, ...] = ()
    regime_axes: tuple[tuple[str, int], ...] = ()


@interruptible()
def sample(
    model: pm.Model | None = None,
    draws: int = DEFAULT_DRAWS,
    tune: int = DEFAULT_TUNE,
    chains: int = DEFAULT_CHAINS,
    seed: Seed = 0,
    *,
    sampler: Sampler = "auto",
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
    compile_kwargs: Mapping[str, object] | None = None,
    random_seed: PyMCSeed = None,
    progressbar: bool | None = None,
) -> xr.DataTree:
    """Sample your own PyMC model, and give each mode of its posterior its true weight.

    A chain of ``pm.sample`` stays in the mode that it starts in. This searches for the modes, runs
    NUTS within them, and lets the draws jump between them, as `DDMS.sample` does. Each labelling of
    the regimes gets its weight too, so pass the result to `Regimes`, which matches the labels.

    With more than 40 parameters, or more than 5 regimes that are not ordered, it warns that the
    modes are not weighed, and runs NUTS alone from the best of several searches.

    Parameters
    ----------
    model : pm.Model, optional
        By default, the one in context. Its free variables must be continuous.
    draws, tune, chains : int
    seed : int, numpy.random.Generator or None
    sampler : {"auto", "nutpie", "pymc"}
    target_accept : float, optional
    cores : int, optional
        The draws do not depend on it.
    progress : bool
    compile_kwargs : dict, optional
        For PyTensor, as in ``pm.sample``.
    random_seed, progressbar : optional
        PyMC's names for ``seed`` and ``progress``. For a fresh seed, pass ``seed=None``.

    Returns
    -------
    DataTree
        As from ``pm.sample``. Its ``sample_stats`` have each draw's ``mode``, labels apart, and the
        attributes ``modes_weighed``, ``log_evidence``, ``log_evidence_se`` and ``notes``. The
        evidence is NaN, and the notes say why, if it is imprecise or a prior is improper.

    Examples
    --------
    >>> with pm.Model() as mine:
    ...     rate = pm.LogNormal("rate", 1, 1, shape=2)
    ...     parts = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", parts, stay=[[0.8, 0.8]], observed=[2, 0, 1, 9, 12])
    >>> idata = dd.sample(mine, draws=200, tune=200, chains=2, cores=1)  # too few in earnest
    >>> round(dd.Regimes(idata, mine).log_evidence)
    -14
    """
    if model is not None and not isinstance(model, pm.Model):
        raise SpecError(
            f"model must be a pm.Model; got {type(model).__name__}. A DDMS has its own .sample()."
        )
    model = pm.modelcontext(model)
    seed, progress = with_pymc_names(seed, progress, random_seed, progressbar)
    settings = Settings.checked(draws, tune, chains, seed, sampler, target_accept)
    cores = joblib.cpu_count() if cores is None else check_integer("cores", cores, 1)

    # This stream is apart from the samplers' own.
    rng = np.random.default_rng([settings.seed, 1])
    density = Unconstrained(model, jacobian=True, compile_kwargs=compile_kwargs or {})
    priors = PriorDraws(density, rng)
    regimes = _count_regimes(density)
    if density.size > MAX_PARAMETERS or regimes > MAX_REGIMES:
        size = f"{density.size:,} parameters, more than {MAX_PARAMETERS}"
        labels = f"{regimes} regimes that no variable puts in order, more than {MAX_REGIMES}"
        reason = size if density.size > MAX_PARAMETERS else labels
        run = _without_jumps(density, priors, settings, rng, reason, cores, progress)
    else:
        with one_thread():
            folded = FoldedDensity(density, priors, regimes, rng, threads=cores)
        run = _with_jumps(folded, density, priors, settings, rng, cores, progress)
    return _as_result(density, run, settings)


def _count_regimes(density: Unconstrained) -> int:
    """Return the most regimes of any variable; or 1, if an ordered variable tells many apart."""
    counts = [1]
    for rv in density.model.basic_RVs:
        op = rv.owner.op
        if isinstance(op, SwitchingRV):
            counts.append(op.chain.regimes)
        elif isinstance(op, SeriesRV):
            counts.append(op.terms_at(1).regimes)

    is_ordered = any(
        isinstance(transform, Ordered) and positions.shape[-1] == max(counts)
        for rv, positions in density.positions.items()
        for transform in density.transforms(rv)
    )
    return 1 if is_ordered else max(counts)


def _without_jumps(
    density: Unconstrained,
    priors: PriorDraws,
    settings: Settings,
    rng: np.random.Generator,
    reason: str,
    cores: int,
    progress: bool,
) -> _Draws:
    """Run NUTS alone, from the best of some short searches."""
    # A long search would slide down the funnel of a hierarchical prior.
    starts = islice(priors.starts(), 5 * settings.chains)
    with one_thread():
        ends = [ascend(density, start, priors.scale, max_steps=50)[0] for start in starts]
        ends.sort(key=lambda point: -density(point)[0])
        best = np.array(ends[: settings.chains])
        points, statistics = run_nuts(density, best, settings, rng, cores=cores, progress=progress)

    caution = (
        f"The model is too large for jumps between modes: it has {reason}. So each chain stays in "
        "the mode that it starts in, the modes are not weighed, and there is no evidence. "
        "dd.Regimes(idata, model).summary() has R-hat with the labels matched."
    )
    return _Draws(points, points, statistics, [caution])


def _with_jumps(
    folded: FoldedDensity,
    density: Unconstrained,
    priors: PriorDraws,
    settings: Settings,
    rng: np.random.Generator,
    cores: int,
    progress: bool,
) -> _Draws:
    """Sample the folded density, and unfold its draws."""
    weighed, statistics = sample_density(folded, settings, cores=cores, progress=progress)
    points, labellings = folded.unfolded(weighed.points, rng)
    statistics["lp"] = np.array([density(point)[0] for point in points])
    if np.ptp(labellings):
        notice(
            "The regimes can exchange their labels, and the draws have each labelling in its true "
            "share. Summarise dd.Regimes(idata, model).idata, in which the labels are matched."
        )

    cautions = jump_problems(weighed, of_posterior=False) or _missed_modes(weighed)
    run = _Draws(points, weighed.points, statistics, cautions, modes_weighed=not cautions)
    run = run._replace(regime_axes=tuple(folded.mirrors.axes))
    if why_not := _why_no_evidence(weighed, priors, run.modes_weighed):
        return run._replace(notes=(f"There is no evidence, since {why_not}.",))

    log_mass, log_mass_se = priors.log_mass()
    if names := ", ".join(potential.name for potential in density.model.potentials):
        note = f"The evidence counts {names} as likelihood. A pm.Potential is not normalised."
        run = run._replace(notes=(note,))
    return run._replace(
        log_evidence=weighed.evidence.log - log_mass,
        log_evidence_se=float(np.hypot(weighed.evidence.se, log_mass_se)),
    )


def _missed_modes(weighed: WeighedDraws) -> list[str]:
    if weighed.missed_share <= 0.03:
        return []
    return [
        f"The search found maxima that the jumps seldom reach, with roughly "
        f"{weighed.missed_share:.0%} of the mass. The modes' shares of the draws are therefore not "
        "their probabilities. If the regimes can exchange labels, put one variable in order with "
        "transform=pm.distributions.transforms.ordered."
    ]


def _why_no_evidence(weighed: WeighedDraws, priors: PriorDraws, modes_weighed: bool) -> str | None:
    if priors.without_draws:
        names = ", ".join(rv.name for rv in priors.without_draws)
        return f"the prior of {names} cannot be drawn from, and may be improper"
    if not modes_weighed:
        return "the modes could not be weighed"
    if weighed.evidence.worth < MIN_PROPOSAL_ESS:
        return f"the proposals behind it were worth only {weighed.evidence.worth:.0f} draws"
    return None


def _as_result(density: Unconstrained, run: _Draws, settings: Settings) -> xr.DataTree:
    """Arrange the draws in ArviZ's groups, and warn of any problem with them."""
    shape = (settings.chains, settings.draws)
    statistics = draws_dataset({name: row.reshape(shape) for name, row in run.statistics.items()})

    index = pd.MultiIndex.from_product(map(range, shape), names=["chain", "draw"])
    table = pd.DataFrame(run.folded, index, density.labels)
    diagnostics = convergence(table)
    mode = pd.Series(run.statistics["mode"], index) if run.modes_weighed else find_modes(table)
    problems = find_problems(diagnostics, statistics, mode, settings.target_accept, False)
    if cautions := [*run.cautions, *problems]:
        warn(" ".join(cautions), SamplingWarning)
    for note in run.notes:
        notice(note)

    result = density.as_draws(run.points.reshape(*shape, -1))
    posterior = result["posterior"]
    dims = [posterior[name].dims[2 + axis] for name, axis in run.regime_axes]
    posterior.attrs["regime_dims"] = "\n".join(map(str, dict.fromkeys(dims)))
    # A file of netCDF has no booleans, and no lists of sentences.
    result["sample_stats"] = statistics.assign_attrs(
        modes_weighed=int(run.modes_weighed),
        log_evidence=run.log_evidence,
        log_evidence_se=run.log_evidence_se,
        notes="\n".join([*run.cautions, *run.notes]),
    )
    return result
