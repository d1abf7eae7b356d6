"""Running a study, on local cores or a cluster, so that it can resume."""

from contextlib import closing
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from ddms_bayes.errors import notice
from ddms_bayes.specification.search import Strategy, formerly
from ddms_bayes.studies.monte_carlo.design import Design, Model
from ddms_bayes.studies.monte_carlo.replication import replicate
from ddms_bayes.studies.monte_carlo.result import MonteCarlo
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar


def bull_bear_study(
    model: Model = None,
    *,
    replications: int = 100,
    strategy: Strategy = "thorough",
    starts: int | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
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
    design = Design.of("bull-bear", model, strategy, seed, starts)
    return _run(design, replications, out, progress, workers=workers, scheduler=scheduler)


def volatility_study(
    model: Model = None,
    *,
    replications: int = 100,
    strategy: Strategy = "thorough",
    starts: int | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> MonteCarlo:
    """Compare the links' variance forecasts with the true variances: the paper's section 4.2.

    The parameters are those of `bull_bear_study`.
    """
    design = Design.of("volatility", model, strategy, seed, starts)
    return _run(design, replications, out, progress, workers=workers, scheduler=scheduler)


def _run(
    design: Design, replications: int, out: str | PathLike[str] | None, progress: bool, **where: Any
) -> MonteCarlo:
    numbers = range(check_integer("replications", replications, 1, 100_000))
    # By replication, so that an interrupted run has made the same progress in every cell.
    keys = [(*cell, number) for number in numbers for cell in design.cells]
    former = {"search": asdict(formerly(design.search))}
    journal = Journal(None if out is None else Path(out) / "journal", design.settings(), former)
    finished = journal.records()
    pending = [key for key in keys if key not in finished]
    if len(pending) < len(keys):
        notice(f"Resuming: {len(keys) - len(pending):,} of {len(keys):,} results are in {out}.")
    with (
        interruptible(journal.how_to_resume("out")),
        closing(run_tasks(partial(replicate, design), pending, **where)) as results,
        progress_bar(f"The {design.study} study", len(pending), progress) as advance,
    ):
        for key, record in results:
            journal.add(key, record)
            advance()
    finished = journal.records()
    result = MonteCarlo(design, {key: finished[key] for key in keys})
    if out is not None:
        result.write(out)
        notice(f"The tables and the figure are in {out}.")
    return result
