"""Simulation-based calibration: whether credible intervals cover as often as they claim.

Each replication draws parameters from the priors and a series from them, samples its posterior,
and records where the truth falls in it. With a correct sampler that rank is uniform.
"""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.sample import draw_posterior
from ddms_bayes.bayes.samplers.nuts import Sampler, Settings
from ddms_bayes.data.observations import Data
from ddms_bayes.prediction.simulation import simulate
from ddms_bayes.prediction.spells import relabel
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import terms_of

if TYPE_CHECKING:
    from distributed import Client

# A series with a mean of 0 and a standard deviation of 1, to which the default priors are scaled.
_STANDARD = np.array([[-1.0], [1.0]])


@dataclass(frozen=True, repr=False)
class Calibration:
    """The result of `calibration_study`.

    Attributes
    ----------
    ranks : DataFrame
        For each replication and parameter, the share of the draws below the true value.
    flagged : Series
        Whether each replication's posterior reported a problem. Those are counted like the rest.
    """

    spec: Spec
    n: int
    settings: Settings
    ranks: pd.DataFrame
    flagged: pd.Series

    def __repr__(self) -> str:
        return repr(self.summary())

    def coverage(self) -> pd.DataFrame:
        """Return how often the central 50% and 90% intervals held the truth.

        ``uniform_p`` is the Kolmogorov-Smirnov p-value of the ranks against a uniform distribution.
        """
        columns = {f"{p:.0%}": (abs(self.ranks - 0.5) <= p / 2).mean() for p in (0.5, 0.9)}
        columns["uniform_p"] = self.ranks.apply(lambda ranks: stats.kstest(ranks, "uniform").pvalue)
        return pd.DataFrame(columns)

    def summary(self) -> Summary:
        """Return the coverage, with what chance alone would allow."""
        count, how = len(self.ranks), self.settings
        low, high = np.array(stats.binom.interval(0.95, count, 0.9)) / count
        facts = {
            "Model": str(self.spec),
            "Replications": f"{count:,} series of {self.n:,} observations",
            "Sampler": f"NUTS ({how.sampler}), {how.chains} chain(s) of {how.draws:,} draws after "
            f"{how.tune:,} of tuning",
            "With a problem": f"{self.flagged.sum():,}, all of them counted",
        }
        note = (
            f"If the posterior is right, each 90% coverage lies between {low:.3f} and {high:.3f} "
            "in 95% of such studies."
        )
        return Summary("Simulation-based calibration", facts, {"Coverage": self.coverage()}, [note])


def calibration_study(
    replications: int = 200,
    *,
    spec: Spec | None = None,
    priors: Any = None,
    n: int = 500,
    draws: int = 500,
    tune: int = 300,
    chains: int = 4,
    sampler: Sampler = "auto",
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = True,
) -> Calibration:
    """Run the calibration. A replication depends only on ``seed`` and its number.

    Parameters
    ----------
    replications : int
    spec : Spec, optional
    priors : dict, optional
        Replacements for the default priors. The defaults are those of a series with a mean of 0
        and a standard deviation of 1: priors scaled to each series could not generate it.
    n : int
        The length of each series.
    draws, tune, chains, sampler
        As in `DDMS.sample`.
    seed : int
    out : path, optional
        A folder that keeps each replication as it finishes, so that a run resumes or extends.
    workers, scheduler
        Local processes, or a Dask scheduler in their place.
    progress : bool
    """
    spec, numbers = spec or Spec(), range(check_integer("replications", replications, 1))
    check_size(check_integer("n", n, 30), spec.tau)
    settings = Settings.checked(draws, tune, chains, check_integer("seed", seed, 0), sampler, None)
    chosen = _priors(spec, priors)
    fixed, former = chosen.to_dict(), chosen.to_dict()
    if "sd_last" in fixed and "sd_first" not in chosen.replaced:
        # Format 1 had a narrower default. Each replication is a test under its own priors.
        former["sd_first"]["sigma"] = 1 / 3
    design = {"study": "calibration", "spec": spec.to_dict(), "priors": fixed, "n": n}
    journal = Journal(out, design | settings._asdict(), {"priors": former})

    done = journal.records()
    pending = [number for number in numbers if number not in done]
    replicate = partial(_replicate, spec, fixed, n, settings)
    with (
        interruptible(journal.how_to_resume("out")),
        closing(run_tasks(replicate, pending, workers=workers, scheduler=scheduler)) as results,
        progress_bar("Calibrating", len(pending), progress) as advance,
    ):
        for number, record in results:
            journal.add(number, record)
            advance()
    done, index = journal.records(), pd.Index(numbers, name="replication")
    ranks = pd.DataFrame([done[number]["ranks"] for number in numbers], index)
    flagged = pd.Series([done[number]["flagged"] for number in numbers], index, name="flagged")
    return Calibration(spec, n, settings, ranks, flagged)


def _priors(spec: Spec, given: Any) -> Priors:
    terms = terms_of(spec)
    terms.require_meaning()
    return Priors(terms, _STANDARD, given, terms.unidentified)


def _replicate(
    spec: Spec, priors: dict[str, Any], n: int, settings: Settings, number: int
) -> tuple[int, dict[str, Any]]:
    truth_rng, series_rng, sampler_rng = np.random.default_rng([settings.seed, number]).spawn(3)
    chosen = _priors(spec, priors)
    terms, density = chosen.terms, Density(chosen, _STANDARD, "numba", jacobian=True)
    vectors = relabel(terms, density.vectors(density.draw(1, truth_rng)), chosen.means, chosen.held)
    truth = pd.Series(vectors[0], terms.labels)
    model = Model(spec, Data(simulate(spec, truth, n, series_rng)["y"]))
    options: dict[str, Any] = settings._asdict() | {"seed": sampler_rng}
    post = draw_posterior(model, priors=priors, cores=1, progress=False, **options)
    ranks = (post.params < truth).mean()[chosen.free]
    return number, {
        "ranks": ranks.to_dict(),
        "flagged": bool(post.problems),
        "truth": truth.to_dict(),
    }
