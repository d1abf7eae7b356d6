"""The processes that the studies of duration simulate, and the running of their replications."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from ddms_bayes.errors import DDMSWarning, quietly
from ddms_bayes.evaluation.task_runner import TaskRunner
from ddms_bayes.prediction.simulation import simulate
from ddms_bayes.specification.model import Params
from ddms_bayes.specification.spec import Spec
from ddms_bayes.studies.monte_carlo.design import MAX_REPLICATIONS, Study, paper_model
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.options import Seed, check_choice, check_integer
from ddms_bayes.support.parallel import Scheduler

# A process's name, and a replication's number.
type SeriesKey = tuple[str, int]
type Record = dict[str, float | bool | None]


class Process(NamedTuple):
    """A true model, and the length of the series that are drawn from it."""

    spec: Spec
    params: Params
    n: int

    def draw(self, seed: Seed, extra_periods: int = 0) -> pd.DataFrame:
        """Draw a series after the paper's burn-in."""
        return simulate(self.spec, self.params, self.n + extra_periods, seed, burn_in=200)


def generator_of(key: SeriesKey, seed: int) -> np.random.Generator:
    """Return what draws a series. Each process has random streams of its own."""
    name, number = key
    stream = np.random.SeedSequence(seed, spawn_key=(crc32(name.encode()), number))
    return np.random.default_rng(stream)


def paper_process(study: Study, tau: int | None = None) -> Process:
    """Return the process of one of the paper's simulations, with its own τ or another."""
    design = paper_model(study)
    spec = design.spec if tau is None else design.spec.replace(tau=tau)
    return Process(spec, design.params, design.simulation["n"])


def share_with_error(is_true: pd.Series) -> str:
    """Return a share in percent, with its Monte Carlo standard error in brackets."""
    share = is_true.astype(float).mean()
    error = np.sqrt(share * (1 - share) / is_true.count())
    return f"{100 * share:.0f} ({100 * error:.1f})"


def run_replications(
    replicate: Callable[..., Record],
    known: Collection[str],
    study: str,
    arguments: Mapping[str, object],
    *,
    process: Sequence[str] | None,
    replications: int,
    seed: int,
    out: FilePath | None,
    workers: int | None,
    scheduler: Scheduler,
) -> pd.DataFrame:
    """Run what ``out`` lacks, and return a row for each replication of each process.

    ``replicate`` takes a `SeriesKey`, the ``arguments`` and the ``seed``. ``process`` names some of
    the ``known`` processes; by default all are run.
    """
    names = process or known
    for name in names:
        check_choice("Each process", name, known)
    numbers = range(check_integer("replications", replications, 1, MAX_REPLICATIONS))
    keys = [(name, number) for number in numbers for name in names]
    arguments = {**arguments, "seed": seed}
    tasks = {key: partial(_replicate_quietly, replicate, key, **arguments) for key in keys}

    journal = Journal(None if out is None else Path(out) / "journal", {"study": study, **arguments})
    runner = TaskRunner(journal, workers, scheduler, progress=True)
    with interruptible(journal.how_to_resume("out")):
        records = runner.run("Simulating", tasks)

    index = pd.MultiIndex.from_tuples(records, names=["process", "replication"])
    table = pd.DataFrame(list(records.values()), index)
    if out is not None:
        table.to_csv(Path(out) / "replications.csv")
    return table


def _replicate_quietly(
    replicate: Callable[..., Record], key: SeriesKey, **arguments: object
) -> Record:
    """Hide what the package says of single series. The records note each failure."""
    with warnings.catch_warnings(), quietly():
        warnings.simplefilter("ignore", DDMSWarning)
        return replicate(key, **arguments)
