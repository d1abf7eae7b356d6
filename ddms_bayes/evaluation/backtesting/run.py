"""Out-of-sample forecasts of several models, re-estimated as the window moves."""

from collections.abc import Sequence
from contextlib import closing
from hashlib import sha256
from operator import methodcaller
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes import __version__
from ddms_bayes.data.series import as_series, require_variation, warn_if_prices
from ddms_bayes.errors import ConvergenceWarning, FitError, notice, warn
from ddms_bayes.evaluation.backtesting import lineup
from ddms_bayes.evaluation.backtesting.result import Backtest
from ddms_bayes.evaluation.backtesting.schedule import SHORTEST_WINDOW, Schedule, span
from ddms_bayes.evaluation.backtesting.tables import Track, all_quantities
from ddms_bayes.evaluation.backtesting.windows import Block, Day, Search, Task
from ddms_bayes.evaluation.forecasters.covariates import (
    Covariates,
    covariates_of,
    fingerprint,
    known_at,
)
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Forecaster, full_columns
from ddms_bayes.evaluation.scoring.coverage import check_levels
from ddms_bayes.specification.model import warn_of_data
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.limits import MAX_HORIZON, check_size
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.summary import describe_label

# A search can miss a narrow maximum, so each block also starts from those of the searches before.
SEARCHES_JOINED = 4


def backtest(
    y: Any,
    models: Any,
    *,
    start: Any = None,
    end: Any = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    search_every: int = 50,
    levels: Sequence[float] = (0.01, 0.05),
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = True,
) -> Backtest:
    """Forecast each observation from those before it, with each model.

    The result depends neither on the workers nor on interruptions, and no forecast depends on
    anything after its origin. A window that cannot be fitted is listed in ``failures``, and is
    forecast with the last good estimates.

    Parameters
    ----------
    y : Series or array_like
        Returns, oldest first.
    models : dict or list
        By name: a `Spec`, `GARCH`, `GJR`, `MSGARCH`, `HAR` or a `Forecaster` of your own; or a
        list of other models' names, for the mean of their forecasts. Models in a list are named
        for you.
    start, end : date, label or int, optional
        The first and last observations to forecast; by default the last third of ``y``. A
        date, month, quarter or year takes in the rows of its period. An integer is a label if
        ``y`` has integer labels, and otherwise a position, or a year if there is no such position.
        A negative one counts from the end.
    horizon : int
        How many periods before its target each forecast is made.
    window : int, optional
        The length of a rolling window. By default the window expands.
    refit_every : int
        The periods between estimations. In between, new data update only the model's state.
    search_every : int
        The periods between global searches, rounded up to a multiple of ``refit_every``. Other
        estimations start from the maxima of the one before.
    levels : sequence of float
        Tail probabilities for the Value-at-Risk and the expected shortfall.
    seed : int
        Of the random starts.
    workers : int, optional
        Local processes; all cores by default.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to use in their place.
    checkpoint : path, optional
        A folder that keeps finished work. The same call resumes from it; another is refused.
    progress : bool
        Whether to show progress, on standard error.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> models = {"ddms": dd.Spec(tau=3, link="logit"), "garch": dd.GARCH()}
    >>> bt = dd.backtest(y, models, start=-20, refit_every=20, workers=1)
    >>> bt.forecasts.shape  # a row a day, a column a model
    (20, 2)
    """
    given, y, models = y, as_series(y), lineup.resolve(models)
    require_variation(y.to_numpy())
    specs = [x.spec for x in models.values() if isinstance(getattr(x, "spec", None), Spec)]
    if specs:
        warn_of_data(
            specs[0], y, any(getattr(x, "exog", None) is not None for x in models.values())
        )
    else:
        warn_if_prices(y)
    first, stop = span(y.index, start, end)
    y = y.iloc[:stop]
    schedule = Schedule(
        first=first,
        count=stop - first,
        horizon=check_integer("horizon", horizon, 1, MAX_HORIZON),
        window=None if window is None else check_integer("window", window, SHORTEST_WINDOW),
        refit_every=check_integer("refit_every", refit_every, 1),
        search_every=check_integer("search_every", search_every, 1),
        levels=check_levels(levels),
        seed=check_integer("seed", seed, 0),
    )
    schedule.check(y)
    fitted = {name: model for name, model in models.items() if not isinstance(model, list)}
    for model in fitted.values():
        check_size(schedule.window or stop, getattr(getattr(model, "spec", None), "tau", 1))

    values = y.to_numpy()
    covariates = {name: covariates_of(model, given) for name, model in fitted.items()}
    settings: dict[str, Any] = {
        "package": __version__,
        "data": sha256(values.tobytes()).hexdigest(),
        "models": {name: lineup.description(model) for name, model in fitted.items()},
    }
    if any(covariates.values()):
        settings["covariates"] = {name: fingerprint(data) for name, data in covariates.items()}
    # In format 1 the floor had a default.
    former = {k: x.replace("sd_floor=None", "sd_floor=0.05") for k, x in settings["models"].items()}
    journal = Journal(checkpoint, settings | vars(schedule), {"models": former})
    with interruptible(journal.how_to_resume("checkpoint")):
        days = _run(
            values,
            fitted,
            covariates,
            schedule,
            journal,
            progress,
            workers=workers,
            scheduler=scheduler,
        )
    _note_early_records(days, schedule)
    tracks = {name: _track(fitted[name], days[name], schedule) for name in fitted}
    for name, members in models.items():
        if isinstance(members, list):
            tracks[name] = Track.mean(lineup.description(members), [tracks[m] for m in members])
    result = Backtest(y, schedule, {name: tracks[name] for name in models})
    _report_failures(result)
    return result


def _run(
    y: np.ndarray,
    models: dict[str, Forecaster],
    covariates: dict[str, Covariates],
    schedule: Schedule,
    journal: Journal,
    progress: bool,
    **where: Any,
) -> dict[str, list[Day]]:
    """Run every search and then every block; no task waits for another of its kind."""

    def complete(stage: str, tasks: Sequence[Task]) -> dict[Any, Any]:
        done = journal.records()
        pending = [task for task in tasks if task.key not in done]
        if len(pending) < len(tasks):
            notice(f"{stage}: {len(tasks) - len(pending)} of {len(tasks)} are in the checkpoint.")
        with (
            closing(run_tasks(methodcaller("run"), pending, **where)) as results,
            progress_bar(stage, len(pending), progress) as advance,
        ):
            for key, record in results:
                journal.add(key, record)
                advance()
        return journal.records()

    def task[T: Task](kind: type[T], name: str, days: range, last: int, *more: Any) -> T:
        origin, targets = schedule.origin(last), y[schedule.first :][days.start : last + 1]
        known = known_at(covariates[name], origin)
        return kind(name, models[name], y[: origin + 1], schedule, days, known, targets, *more)

    searches = [task(Search, name, days, days[0]) for days in schedule.blocks() for name in models]
    blocks = []
    records = complete("Global searches", searches)
    latest: dict[str, list[Any]] = {name: [] for name in models}
    for search in searches:
        name, days = search.name, search.days
        latest[name] = [records[search.key], *latest[name]][:SEARCHES_JOINED]
        blocks.append(task(Block, name, days, days[-1], latest[name]))
    records = complete("Blocks of forecasts", blocks)
    return {name: _join([b for b in blocks if b.name == name], records) for name in models}


def _join(blocks: list[Block], records: dict[Any, Any]) -> list[Day]:
    """String a model's blocks together, lending one that began badly the estimates before it."""
    days, last = [], None
    for block in blocks:
        record = records[block.key]
        for number, fields in zip(block.days, record["days"], strict=True):
            day = Day(*fields)
            days.append(day if day.values else block.fall_back(number, last, day.failure))
        last = Estimate(**record["last"]) if record["last"] else last
    return days


def _note_early_records(days: dict[str, list[Day]], schedule: Schedule) -> None:
    width = len(full_columns(schedule.levels))
    if early := sum(0 < len(day.values or ()) < width for track in days.values() for day in track):
        notice(
            f"The checkpoint has {early:,} forecast(s) without log scores or tail risk of sums. "
            "To have those, use a new folder."
        )


def _track(model: Forecaster, days: list[Day], schedule: Schedule) -> Track:
    return Track(
        lineup.description(model),
        all_quantities([day.values or [] for day in days], schedule),
        np.array([day.log_score for day in days]),
        pd.DataFrame([day.estimates for day in days], range(len(days)), dtype=float),
        {number: day.failure for number, day in enumerate(days) if day.failure},
    )


def _report_failures(result: Backtest) -> None:
    failures, missing = result.failures, result.forecasts.isna().sum()
    if (missing == len(result.forecasts)).all():
        name, cause = failures.iloc[0][["model", "cause"]]
        raise FitError(f"No model could forecast from any window. For {name!r}: {cause}")
    for name, failed in failures.groupby("model", sort=False):
        outcome = "The last good estimates stood in"
        if missing[name]:
            outcome = f"{missing[name]:,} forecast(s) are missing"
        warn(
            f"{name!r} failed on {len(failed):,} window(s). {outcome}; see `failures`. The first "
            f"ends at {describe_label(failed['origin'].iloc[0])}: {failed['cause'].iloc[0]}",
            ConvergenceWarning,
        )
