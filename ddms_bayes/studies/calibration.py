"""Simulation-based calibration: whether credible intervals cover as often as they claim.

Each replication draws parameters from the priors and a series from them, samples its posterior,
and records where the truth falls in it. With a correct sampler that rank is uniform. The method
is that of Talts, Betancourt, Simpson, Vehtari and Gelman (2018).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.sample import draw_posterior
from ddms_bayes.bayes.samplers.settings import Sampler, Settings
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import SpecError
from ddms_bayes.evaluation.task_runner import TaskRunner
from ddms_bayes.prediction.labels import relabel
from ddms_bayes.prediction.simulation import simulate
from ddms_bayes.specification.file_settings import merged_priors, tell_of_unused_taus
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_file import SpecLike, as_model_file
from ddms_bayes.specification.model_priors import Priors
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.parallel import Scheduler
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import terms_of

# A series with a mean of 0 and a standard deviation of 1, to which the default priors are scaled.
_STANDARD_SERIES = np.array([[-1.0], [1.0]])


class _CalibrationRecord(TypedDict):
    """What the journal keeps of a replication. Ranks and true values are by their labels."""

    ranks: dict[str, float]
    flagged: bool
    truth: dict[str, float]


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
        columns = {}
        for level in (0.5, 0.9):
            covered = abs(self.ranks - 0.5) <= level / 2
            columns[f"{level:.0%}"] = covered.mean()
        columns["uniform_p"] = self.ranks.apply(lambda ranks: stats.kstest(ranks, "uniform").pvalue)
        return pd.DataFrame(columns)

    def summary(self) -> Summary:
        """Return the coverage, with what chance alone would allow."""
        count = len(self.ranks)
        settings = self.settings
        # With a right posterior, the number of 90% intervals that hold the truth is binomial.
        low, high = np.array(stats.binom.interval(confidence=0.95, n=count, p=0.9)) / count
        facts = {
            "Model": str(self.spec),
            "Replications": f"{count:,} series of {self.n:,} observations",
            "Sampler": (
                f"NUTS ({settings.sampler}), {settings.chains} chain(s) of {settings.draws:,} "
                f"draws after {settings.tune:,} of tuning"
            ),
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
    spec: SpecLike | None = None,
    priors: Mapping[str, object] | None = None,
    n: int = 500,
    draws: int = 500,
    tune: int = 300,
    chains: int = 4,
    sampler: Sampler = "auto",
    seed: int = 0,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = True,
) -> Calibration:
    """Run the calibration. A replication depends only on ``seed`` and its number.

    Parameters
    ----------
    replications : int
    spec : Spec, ModelFile, path or name, optional
        A model file brings its priors.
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
    model_file = as_model_file(spec)
    if model_file.covariates or model_file.fixed:
        raise SpecError("The calibration takes no covariates and no fixed values.")
    tell_of_unused_taus(model_file)
    priors = merged_priors(model_file, priors)
    spec = model_file.spec.without_names()
    if spec.tau == "auto":
        raise SpecError("The calibration needs a whole number for tau, and not 'auto'.")
    numbers = range(check_integer("replications", replications, 1))
    check_size(check_integer("n", n, 30), spec.tau)
    seed = check_integer("seed", seed, 0)
    settings = Settings.checked(draws, tune, chains, seed, sampler=sampler, target_accept=None)
    model_priors = _standard_priors(spec, priors)

    # Journals of format 1 had another default prior for sd_first. Their replications are kept even
    # so, since each is a test under its own priors.
    prior_settings = model_priors.to_dict()
    former_priors = model_priors.to_dict()
    if "sd_last" in former_priors and "sd_first" not in model_priors.replaced:
        former_priors["sd_first"]["sigma"] = 1 / 3
    design = {"study": "calibration", "spec": spec.to_dict(), "priors": prior_settings, "n": n}
    journal = Journal(out, design | settings._asdict(), former={"priors": former_priors})

    replicate = partial(_replicate, spec, prior_settings, n, settings)
    tasks = {number: partial(replicate, number) for number in numbers}
    runner = TaskRunner(journal, workers, scheduler, progress)
    with interruptible(journal.how_to_resume("out")):
        records = runner.run("Calibrating", tasks).values()

    index = pd.Index(numbers, name="replication")
    ranks = pd.DataFrame([record["ranks"] for record in records], index)
    flagged = pd.Series([record["flagged"] for record in records], index, name="flagged")
    return Calibration(spec=spec, n=n, settings=settings, ranks=ranks, flagged=flagged)


def _standard_priors(spec: Spec, replacements: Mapping[str, object] | None) -> Priors:
    """Return a model's priors, with the defaults of a standardised series."""
    terms = terms_of(spec)
    terms.require_meaning()
    return Priors(terms, _STANDARD_SERIES, replacements, terms.unidentified)


def _replicate(
    spec: Spec, priors: Mapping[str, object], n: int, settings: Settings, number: int
) -> _CalibrationRecord:
    """Draw parameters and a series, sample the posterior, and rank the truth among the draws."""
    truth_rng, series_rng, sampler_rng = np.random.default_rng([settings.seed, number]).spawn(3)
    model_priors = _standard_priors(spec, priors)
    density = Density(model_priors, _STANDARD_SERIES, "numba", jacobian=True)
    vectors = density.vectors(density.draw_from_prior(1, truth_rng))
    # The regimes are numbered as a posterior numbers them.
    (vector,) = relabel(model_priors.terms, vectors, model_priors.means, model_priors.held)
    truth = pd.Series(vector, model_priors.terms.labels)
    y = simulate(spec, truth, n, series_rng)["y"]

    options = settings._asdict()
    options["seed"] = sampler_rng
    model = Model(spec, Data(y))
    posterior = draw_posterior(model, priors=priors, cores=1, progress=False, **options)

    ranks = (posterior.params < truth).mean()[model_priors.free]
    return _CalibrationRecord(
        ranks=ranks.to_dict(), flagged=bool(posterior.problems), truth=truth.to_dict()
    )
