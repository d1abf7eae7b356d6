"""Running tasks in parallel through a journal, so that a backtest or a study can resume."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass

from ddms_bayes.errors import notice
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.parallel import Scheduler, run_tasks
from ddms_bayes.support.progress import progress_bar


@dataclass(frozen=True)
class TaskRunner:
    """Runs the tasks that a journal lacks. The options are those of `backtest`."""

    journal: Journal
    workers: int | None
    scheduler: Scheduler
    progress: bool

    def run[Key: Hashable, Record](
        self, title: str, tasks: Mapping[Key, Callable[[], Record]]
    ) -> dict[Key, Record]:
        """Return each task's record, in the order of ``tasks``.

        A record is written to the journal as soon as it is finished, and is read back from there
        as JSON. So a resumed run sees exactly what an uninterrupted one does.
        """
        finished = self.journal.records()
        pending = [(key, task) for key, task in tasks.items() if key not in finished]
        if len(pending) < len(tasks):
            notice(
                f"{title}. Resuming: {len(tasks) - len(pending):,} of {len(tasks):,} are in the "
                f"checkpoint, {self.journal.directory}."
            )

        results = run_tasks(_run_with_key, pending, workers=self.workers, scheduler=self.scheduler)
        with closing(results), progress_bar(title, len(pending), self.progress) as advance:
            for key, record in results:
                self.journal.add(key, record)
                advance()

        finished = self.journal.records()
        return {key: finished[key] for key in tasks}


def _run_with_key[Key, Record](item: tuple[Key, Callable[[], Record]]) -> tuple[Key, Record]:
    """Tasks finish in any order, so each record comes back with its key."""
    key, task = item
    return key, task()
