"""Running a study, on local cores or a cluster, so that it can resume."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ddms_bayes.errors import notice
from ddms_bayes.evaluation.task_runner import TaskRunner
from ddms_bayes.specification.search import Strategy, with_old_default_floor
from ddms_bayes.studies.monte_carlo.design import MAX_REPLICATIONS, Design, ModelSource
from ddms_bayes.studies.monte_carlo.replication import replicate
from ddms_bayes.studies.monte_carlo.result import MonteCarlo
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.options import check_integer

if TYPE_CHECKING:
    from distributed import Client


def bull_bear_study(
    model: ModelSource = None,
    *,
    replications: int = 100,
    strategy: Strategy = "thorough",
    starts: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = True,
) -> MonteCarlo:
    """Compare the links' regime probabilities with the true ones: the paper's section 4.1.

    Parameters
    ----------
    model : path or ModelFile, optional
        The true model, with ``[params]``, ``[simulation]`` and ``[study]``; else the paper's.
    replications : int
        For each cell. The paper has 1,000.
    strategy : {"thorough", "paper"}
    starts : int, optional
        Replaces the number of starts in the model's `Search`.
    seed : int
        With a replication's number, it fixes that replication's result.
    out : path, optional
        A folder for each result as it finishes, and then the tables and the figure. Give it again
        to resume a run, or to extend one with more replications.
    workers : int, optional
        Local processes; one for each core by default.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to use instead.
    progress : bool
        Whether to show the progress and the time left.
    """
    design = Design.of("bull-bear", model, strategy=strategy, seed=seed, starts=starts)
    return _run(design, replications, out, workers, scheduler, progress)


def volatility_study(
    model: ModelSource = None,
    *,
    replications: int = 100,
    strategy: Strategy = "thorough",
    starts: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = True,
) -> MonteCarlo:
    """Compare the links' variance forecasts with the true variances: the paper's section 4.2.

    The parameters are those of `bull_bear_study`.
    """
    design = Design.of("volatility", model, strategy=strategy, seed=seed, starts=starts)
    return _run(design, replications, out, workers, scheduler, progress)


def _run(
    design: Design,
    replications: int,
    out: FilePath | None,
    workers: int | None,
    scheduler: "str | Client | None",
    progress: bool,
) -> MonteCarlo:
    numbers = range(check_integer("replications", replications, 1, MAX_REPLICATIONS))
    # By replication, so that an interrupted run has made the same progress in every cell.
    keys = [(true_tau, tau, number) for number in numbers for true_tau, tau in design.cells]
    tasks = {key: partial(replicate, design, key) for key in keys}

    settings = vars(design) | {"spec": design.spec.to_dict(), "search": asdict(design.search)}
    former = {"search": asdict(with_old_default_floor(design.search))}
    journal = Journal(None if out is None else Path(out) / "journal", settings, former)
    runner = TaskRunner(journal, workers, scheduler, progress)
    with interruptible(journal.how_to_resume("out")):
        records = runner.run(f"The {design.study} study", tasks)

    result = MonteCarlo(design, records)
    if out is not None:
        result.write(out)
        notice(f"The tables and the figure are in {out}.")
    return result
