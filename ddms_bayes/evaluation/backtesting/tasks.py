"""A backtest's work, divided into tasks that can run in any order and in any process.

A refit starts from the estimates before it, which would make all the days one long chain. So the
days are cut into blocks, and there are two stages:

1. A global search fits the first window of each block from scratch.
2. Each block goes through its days, starting from the latest searches.

A checkpoint holds each task's record under its stage, its model's name and its first day.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypedDict, cast

from ddms_bayes.errors import notice
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.backtesting.windows import DayResult, ModelWindows, WindowError
from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.task_runner import TaskRunner

# A search can miss a narrow maximum, so a block starts from the maxima of this many searches: its
# own and those just before.
SEARCHES_JOINED = 4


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


def forecast_every_day(
    windows: dict[str, ModelWindows], schedule: Schedule, runner: TaskRunner
) -> dict[str, list[DayResult]]:
    """Run both stages, and return each model's result for every day."""
    blocks = schedule.blocks()
    search_tasks = {}
    for days in blocks:
        for name, model in windows.items():
            search_tasks["search", name, days[0]] = partial(_global_search, model, days[0])
    searches = runner.run("Global searches", search_tasks)

    block_tasks = {}
    for number, days in enumerate(blocks):
        newest_first = blocks[number::-1][:SEARCHES_JOINED]
        for name, model in windows.items():
            latest = [searches["search", name, block[0]] for block in newest_first]
            block_tasks["block", name, days[0]] = partial(_forecast_block, model, days, latest)
    records = runner.run("Blocks of forecasts", block_tasks)

    # Blocks run apart, so one whose first fits failed had no earlier estimates to forecast with.
    # Those days are forecast here, with the last good estimate of the blocks before.
    results: dict[str, list[DayResult]] = {name: [] for name in windows}
    for name, model in windows.items():
        last_good = None
        for days in blocks:
            record = records["block", name, days[0]]
            for day, fields in zip(days, record["days"], strict=True):
                result = DayResult(*fields)
                if not result.values:
                    result = model.forecast_from_earlier(day, last_good, result.failure)
                results[name].append(result)
            if record["last"]:
                last_good = Estimate(**record["last"])
        _add_missing_regimes(name, model, results[name])
    return results


def _add_missing_regimes(name: str, model: ModelWindows, results: list[DayResult]) -> None:
    """Work out the probabilities that an early checkpoint lacks, from the estimates that it has."""
    days = [day for day, result in enumerate(results) if result.values and result.regimes is None]
    for day in days:
        params = dict(results[day].estimates)
        loglik = params.pop("loglik")
        again = model.forecast_from_earlier(day, Estimate(params, loglik))
        if again.regimes == {}:
            # The model has no regimes, so its other days need not be tried.
            return
        results[day] = results[day]._replace(regimes=again.regimes)

    n_missing = sum(results[day].regimes is None for day in days)
    if n_missing and any(result.regimes for result in results):
        notice(
            f"The checkpoint has {n_missing:,} forecast(s) by {name!r} without regime "
            "probabilities, which are left as NaN. To have those, use a new folder."
        )


def _global_search(model: ModelWindows, day: int) -> SearchRecord:
    try:
        estimate = model.estimate(day, previous=None, search=True)
    except WindowError as error:
        return SearchRecord(estimate=None, failure=str(error))
    return SearchRecord(estimate=cast(EstimateRecord, vars(estimate)), failure=None)


def _forecast_block(model: ModelWindows, days: range, searches: list[SearchRecord]) -> BlockRecord:
    """Refit and forecast each day in turn. ``searches`` begins with the block's own."""
    # The estimate of the newest search that succeeded, with the maxima of them all.
    pooled = None
    found = [Estimate(**search["estimate"]) for search in searches if search["estimate"]]
    if found:
        maxima = [maximum for estimate in found for maximum in estimate.maxima]
        pooled = replace(found[0], maxima=maxima)

    last_good = None
    last_fit_failed = False
    results = []
    for day in days:
        if day % model.schedule.refit_every != 0:
            results.append(model.forecast_from_earlier(day, last_good))
            continue

        previous = last_good or pooled
        try:
            if day == days[0]:
                last_good, result = _fit_first_day(model, day, searches[0], pooled)
            else:
                # A search costs as much as many refits, so a run of failures gets only one.
                last_good, result = _fit_later_day(model, day, previous, retry=not last_fit_failed)
            last_fit_failed = False
        except WindowError as error:
            last_fit_failed = True
            result = model.forecast_from_earlier(day, last_good, str(error))
        results.append(result)

    last = None if last_good is None else cast(EstimateRecord, vars(last_good))
    return BlockRecord(days=results, last=last)


def _fit_first_day(
    model: ModelWindows, day: int, search: SearchRecord, pooled: Estimate | None
) -> tuple[Estimate, DayResult]:
    """Take the better of the day's own search and a refit from the pooled searches."""
    record = search["estimate"]
    failure = search["failure"]
    candidates = []
    if record is not None:
        searched = Estimate(**record)
        try:
            candidates.append((searched, model.forecast(day, searched)))
        except WindowError as error:
            failure = str(error)

    # A refit has nothing to add if the earlier searches brought no maxima.
    if pooled is not None and (record is None or len(pooled.maxima) > len(record["maxima"])):
        with suppress(WindowError):
            # It goes first so that it wins a tie.
            candidates.insert(0, model.refit(day, pooled, search=False))

    if not candidates:
        raise WindowError(failure)
    return max(candidates, key=lambda candidate: candidate[0].loglik)


def _fit_later_day(
    model: ModelWindows, day: int, previous: Estimate | None, *, retry: bool
) -> tuple[Estimate, DayResult]:
    """Refit from ``previous``, if there is one. If that fails and ``retry``, search globally."""
    try:
        return model.refit(day, previous, search=previous is None)
    except WindowError:
        if not retry:
            raise
    return model.refit(day, previous, search=True)
