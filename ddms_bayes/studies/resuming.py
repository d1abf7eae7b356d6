"""Running the replications that a study's journal lacks."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from ddms_bayes.errors import notice
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client


def pending_keys[Key](journal: Journal, keys: Sequence[Key], out: FilePath | None) -> list[Key]:
    """Return the keys that the journal in ``out`` lacks. If it has any, say so."""
    finished = journal.records()
    pending = [key for key in keys if key not in finished]
    if len(pending) < len(keys):
        notice(f"Resuming: {len(keys) - len(pending):,} of {len(keys):,} results are in {out}.")
    return pending


def run_into_journal[Key: (int, tuple[int, int, int], tuple[str, int]), Record](
    journal: Journal,
    replicate: Callable[[Key], tuple[Key, Record]],
    pending: Sequence[Key],
    *,
    title: str,
    workers: int | None,
    scheduler: "str | Client | None",
    progress: bool,
) -> None:
    """Run the pending replications, and keep each record as soon as it is finished.

    Replications finish in any order, so ``replicate`` returns its key with its record.
    """
    with (
        interruptible(journal.how_to_resume("out")),
        closing(run_tasks(replicate, pending, workers=workers, scheduler=scheduler)) as results,
        progress_bar(title, len(pending), progress) as advance,
    ):
        for key, record in results:
            journal.add(key, record)
            advance()
