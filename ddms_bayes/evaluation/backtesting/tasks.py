"""A backtest's work, divided into tasks that can run in any order and in any process.

A refit starts from the estimates before it, which would make all the days one long chain. So the
days are cut into blocks, and there are two stages:

1. A `GlobalSearchTask` fits the first window of a block from scratch.
2. A `ForecastBlockTask` goes through the days of a block, starting from the latest searches.

Each task returns a record of JSON values, which is written to the checkpoint and read back from
it. So a resumed run sees exactly what an uninterrupted one does.
"""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from operator import methodcaller
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypedDict

from ddms_bayes.errors import notice
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.backtesting.windows import DayResult, ModelWindows, WindowError
from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client

# A search can miss a narrow maximum, so a block starts from the maxima of this many searches: its
# own and those just before. The number is a tuning choice.
SEARCHES_JOINED = 4

# A task's place in the checkpoint: its stage, its model's name and its first day.
type TaskKey = tuple[str, str, int]


def forecast_every_day(
    windows: dict[str, ModelWindows], schedule: Schedule, runner: "TaskRunner"
) -> dict[str, list[DayResult]]:
    """Run both stages, and return each model's result for every day."""
    searches = []
    for days in schedule.blocks():
        for name, model_windows in windows.items():
            searches.append(GlobalSearchTask(name, model_windows, days))
    search_records = runner.run("Global searches", searches)

    blocks = []
    latest_searches: dict[str, list[SearchRecord]] = {name: [] for name in windows}
    for search, record in zip(searches, search_records, strict=True):
        newest_first = [record, *latest_searches[search.name]][:SEARCHES_JOINED]
        latest_searches[search.name] = newest_first
        blocks.append(ForecastBlockTask(search.name, search.windows, search.days, newest_first))
    block_records = runner.run("Blocks of forecasts", blocks)

    finished = list(zip(blocks, block_records, strict=True))
    return {name: _join_blocks(name, finished) for name in windows}


class EstimateRecord(TypedDict):
    """An `Estimate`, as a checkpoint holds it."""

    params: dict[str, float]
    loglik: float
    maxima: list[list[float]]


class SearchRecord(TypedDict):
    """What a global search found, or else why it failed."""

    estimate: EstimateRecord | None
    failure: str | None


class BlockRecord(TypedDict):
    """A block's results, which come back from a checkpoint as lists, and its last good estimate."""

    days: list[DayResult]
    last: EstimateRecord | None


@dataclass(frozen=True, eq=False)
class GlobalSearchTask:
    """A global search on the first of a block's ``days``. It starts from no earlier result."""

    name: str
    windows: ModelWindows
    days: range

    @property
    def key(self) -> TaskKey:
        """Its place in the checkpoint."""
        return "search", self.name, self.days[0]

    def run(self) -> tuple[TaskKey, SearchRecord]:
        """Search, and return the record under its key."""
        try:
            estimate = self.windows.estimate(self.days[0], previous=None, search=True)
        except WindowError as error:
            return self.key, SearchRecord(estimate=None, failure=str(error))
        return self.key, SearchRecord(estimate=_to_record(estimate), failure=None)


class _FittedDay(NamedTuple):
    """A day's new estimate, and the forecast from it."""

    estimate: Estimate
    result: DayResult


@dataclass(frozen=True, eq=False)
class ForecastBlockTask:
    """The refits and forecasts of the ``days`` from one global search to the next.

    ``searches`` has the records of the latest searches, starting with this block's own.
    """

    name: str
    windows: ModelWindows
    days: range
    searches: list[SearchRecord]

    @property
    def key(self) -> TaskKey:
        """Its place in the checkpoint."""
        return "block", self.name, self.days[0]

    def run(self) -> tuple[TaskKey, BlockRecord]:
        """Forecast each day in turn, and return the record under its key."""
        start = self._pooled_searches()
        last_good: Estimate | None = None
        last_fit_failed = False
        results = []

        for day in self.days:
            if not self.windows.schedule.is_refit_day(day):
                results.append(self.windows.forecast_from_earlier(day, last_good))
                continue

            try:
                if day == self.days[0]:
                    fitted = self._fit_first_day(start)
                else:
                    # A search costs as much as many refits, so a run of failures gets only one.
                    previous = last_good or start
                    fitted = self._refit(day, previous, search_on_failure=not last_fit_failed)
            except WindowError as error:
                last_fit_failed = True
                results.append(self.windows.forecast_from_earlier(day, last_good, str(error)))
            else:
                last_fit_failed = False
                last_good = fitted.estimate
                results.append(fitted.result)

        last = None if last_good is None else _to_record(last_good)
        return self.key, BlockRecord(days=results, last=last)

    def _pooled_searches(self) -> Estimate | None:
        """Return the estimate of the newest search that succeeded, with the maxima of them all."""
        estimates = [search["estimate"] for search in self.searches if search["estimate"]]
        if not estimates:
            return None

        maxima = []
        for estimate in estimates:
            maxima.extend(estimate["maxima"])
        newest = estimates[0]
        return Estimate(newest["params"], newest["loglik"], maxima)

    def _fit_first_day(self, start: Estimate | None) -> _FittedDay:
        """Take the better of the day's own search and a refit from the pooled searches."""
        day = self.days[0]
        record = self.searches[0]["estimate"]
        failure = self.searches[0]["failure"]
        candidates = []

        if record is not None:
            searched = Estimate(**record)
            try:
                candidates.append(_FittedDay(searched, self.windows.forecast(day, searched)))
            except WindowError as error:
                failure = str(error)

        # A refit has nothing to add if the earlier searches brought no maxima.
        if start is not None and (record is None or len(start.maxima) > len(record["maxima"])):
            with suppress(WindowError):
                # It goes first so that it wins a tie.
                candidates.insert(0, self._fit_and_forecast(day, start, search=False))

        if not candidates:
            raise WindowError(failure)
        return max(candidates, key=lambda fitted: fitted.estimate.loglik)

    def _refit(self, day: int, previous: Estimate | None, *, search_on_failure: bool) -> _FittedDay:
        """Fit a later day from the previous estimate, or by a global search if there is none."""
        try:
            return self._fit_and_forecast(day, previous, search=previous is None)
        except WindowError:
            if not search_on_failure:
                raise
        return self._fit_and_forecast(day, previous, search=True)

    def _fit_and_forecast(self, day: int, previous: Estimate | None, *, search: bool) -> _FittedDay:
        estimate = self.windows.estimate(day, previous, search=search)
        return _FittedDay(estimate, self.windows.forecast(day, estimate))


class BacktestTask[Record](Protocol):
    """A task of either stage. Tasks finish in any order, so `run` returns the key too."""

    @property
    def key(self) -> TaskKey:
        """Its place in the checkpoint."""

    def run(self) -> tuple[TaskKey, Record]:
        """Do the work, and return the record under its key."""


@dataclass(frozen=True)
class TaskRunner:
    """Runs the tasks that a checkpoint lacks. The options are those of `backtest`."""

    journal: Journal
    workers: int | None
    scheduler: "str | Client | None"
    progress: bool

    def run[Record](self, stage: str, tasks: Sequence[BacktestTask[Record]]) -> list[Record]:
        """Return each task's record, in order. ``stage`` names the tasks in messages."""
        finished = self.journal.records()
        pending = [task for task in tasks if task.key not in finished]
        if len(pending) < len(tasks):
            notice(f"{stage}: {len(tasks) - len(pending)} of {len(tasks)} are in the checkpoint.")

        results = run_tasks(
            methodcaller("run"), pending, workers=self.workers, scheduler=self.scheduler
        )
        with closing(results), progress_bar(stage, len(pending), self.progress) as advance:
            for key, record in results:
                self.journal.add(key, record)
                advance()

        records = self.journal.records()
        return [records[task.key] for task in tasks]


def _join_blocks(
    name: str, finished: list[tuple[ForecastBlockTask, BlockRecord]]
) -> list[DayResult]:
    """String one model's blocks together.

    A block whose first fits failed had no earlier estimates to forecast with, since blocks run
    apart. Those days are forecast here, with the last good estimate of the blocks before.
    """
    results = []
    last_good: Estimate | None = None
    for block, record in finished:
        if block.name != name:
            continue
        for day, fields in zip(block.days, record["days"], strict=True):
            result = DayResult(*fields)
            if not result.values:
                result = block.windows.forecast_from_earlier(day, last_good, result.failure)
            results.append(result)
        if record["last"]:
            last_good = Estimate(**record["last"])
    return results


def _to_record(estimate: Estimate) -> EstimateRecord:
    return EstimateRecord(params=estimate.params, loglik=estimate.loglik, maxima=estimate.maxima)
