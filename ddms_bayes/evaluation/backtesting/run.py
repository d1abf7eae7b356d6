"""Out-of-sample forecasts of several models, re-estimated as the window moves."""

from collections.abc import Collection, Hashable, Sequence
from hashlib import sha256

import numpy as np
import pandas as pd

from ddms_bayes.data.series import as_series, require_variation, warn_if_prices
from ddms_bayes.errors import ConvergenceWarning, FitError, notice, warn
from ddms_bayes.evaluation.backtesting.cautions import review_covariates
from ddms_bayes.evaluation.backtesting.lineup import (
    ModelsLike,
    describe_model,
    make_lineup,
    series_to_forecast,
)
from ddms_bayes.evaluation.backtesting.result import Backtest, TrackRecord
from ddms_bayes.evaluation.backtesting.schedule import SHORTEST_WINDOW, Schedule, forecast_bounds
from ddms_bayes.evaluation.backtesting.tasks import forecast_every_day
from ddms_bayes.evaluation.backtesting.windows import ModelWindows
from ddms_bayes.evaluation.forecasters.covariates import MatchedCovariate, matched_covariates
from ddms_bayes.evaluation.forecasters.protocol import Forecaster, full_columns
from ddms_bayes.evaluation.scoring.losses import check_levels
from ddms_bayes.evaluation.task_runner import TaskRunner
from ddms_bayes.specification.model import warn_of_data
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import FilePath, SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.limits import check_horizon, check_size
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.parallel import Scheduler


def backtest(
    y: SeriesLike,
    models: ModelsLike,
    *,
    data: TableLike | None = None,
    start: Hashable | None = None,
    end: Hashable | None = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    search_every: int = 50,
    levels: Sequence[float] = (0.01, 0.05),
    seed: int = 0,
    workers: int | None = None,
    scheduler: Scheduler = None,
    checkpoint: FilePath | None = None,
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
        By name: a `Spec`; a `ModelFile`, its path, or an installed model's name; `GARCH`, `GJR`,
        `MSGARCH`, `HAR` or a `Forecaster` of your own; or a list of other models' names, for the
        mean of their forecasts. Models in a list are named for you.
    data : DataFrame or dict of Series, optional
        The series that model files' covariates name, not lagged, such as ``{"rv": rv}``.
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
    # Check the series and the models.
    series = as_series(series_to_forecast(y, models, start, end, horizon))
    lineup = make_lineup(models, y, data)
    forecasters = {name: model for name, model in lineup.items() if not isinstance(model, list)}
    require_variation(series.to_numpy())
    _warn_of_unsuitable_data(series, forecasters.values())

    # Decide which observations to forecast, and from which windows.
    first, stop = forecast_bounds(series.index, start, end)
    series = series.iloc[:stop]
    schedule = Schedule(
        first=first,
        count=stop - first,
        horizon=check_horizon(horizon),
        window=None if window is None else check_integer("window", window, SHORTEST_WINDOW),
        refit_every=check_integer("refit_every", refit_every, 1),
        search_every=check_integer("search_every", search_every, 1),
        levels=check_levels(levels),
        seed=check_integer("seed", seed, 0),
    )
    schedule.check_first_window(series)
    longest_window = schedule.window or len(series)
    for forecaster in forecasters.values():
        spec = getattr(forecaster, "spec", None)
        tau = getattr(spec, "tau", 1)
        if isinstance(spec, Spec) and spec.estimates_tau:
            tau = spec.longest_duration
        check_size(longest_window, tau)

    # Join each model to its data.
    returns = series.to_numpy()
    windows = {}
    for name, forecaster in forecasters.items():
        covariates = matched_covariates(forecaster, y)
        windows[name] = ModelWindows(forecaster, returns, covariates, schedule)
        review_covariates(name, windows[name])

    # Estimate and forecast.
    journal = _open_checkpoint(checkpoint, returns, windows, schedule)
    runner = TaskRunner(journal, workers=workers, scheduler=scheduler, progress=progress)
    with interruptible(journal.how_to_resume("checkpoint")):
        day_results = forecast_every_day(windows, schedule, runner)

    n_quantities = len(full_columns(schedule.levels))
    rows = [day.values for days in day_results.values() for day in days if day.values]
    n_old = sum(len(row) < n_quantities for row in rows)
    if n_old:
        notice(
            f"The checkpoint has {n_old:,} forecast(s) without log scores or tail risk of sums. "
            "To have those, use a new folder."
        )

    # Tabulate each model's days, and add the means of models.
    tracks = {}
    for name, forecaster in forecasters.items():
        description = describe_model(forecaster)
        tracks[name] = TrackRecord.from_days(description, day_results[name], schedule)
    for name, members in lineup.items():
        if isinstance(members, list):
            description = f"mean of {', '.join(members)}"
            tracks[name] = TrackRecord.mean(description, [tracks[member] for member in members])

    result = Backtest(series, schedule, {name: tracks[name] for name in lineup})
    _report_failures(result)
    return result


def _warn_of_unsuitable_data(y: pd.Series, forecasters: Collection[Forecaster]) -> None:
    """Warn as the first DDMS model would. Without one, only warn if ``y`` looks like prices."""
    has_regressors = any(getattr(model, "exog", None) is not None for model in forecasters)
    for forecaster in forecasters:
        spec = getattr(forecaster, "spec", None)
        if isinstance(spec, Spec):
            warn_of_data(spec, y, has_regressors)
            return
    warn_if_prices(y)


def _open_checkpoint(
    folder: FilePath | None, y: np.ndarray, windows: dict[str, ModelWindows], schedule: Schedule
) -> Journal:
    """Return the journal of finished tasks, which is kept in memory if there is no ``folder``.

    A folder is refused unless it was made with the same settings. So a change to their keys, or
    to how a model is described, stops every existing checkpoint from resuming.
    """
    descriptions = {name: describe_model(model.forecaster) for name, model in windows.items()}
    settings: dict[str, object] = {
        # Checkpoints of this release and of every later one resume, so all record its number.
        "package": "0.1.0",
        "data": sha256(y.tobytes()).hexdigest(),
        "models": descriptions,
    }
    if any(model.covariates for model in windows.values()):
        settings["covariates"] = {
            name: _hash_covariates(model.covariates, schedule) for name, model in windows.items()
        }
    settings |= vars(schedule)

    # In format 1 the floor on a DDMS model's standard deviations had a default.
    former_descriptions = {
        name: description.replace("sd_floor=None", "sd_floor=0.05")
        for name, description in descriptions.items()
    }
    return Journal(folder, settings, {"models": former_descriptions})


def _hash_covariates(covariates: dict[str, MatchedCovariate], schedule: Schedule) -> dict[str, str]:
    next_rows = range(schedule.origin(0) + 1, schedule.origin(schedule.count) + 1)
    hashes = {}
    for name, covariate in covariates.items():
        header = f"{covariate.values.shape}{covariate.lagged}"
        if covariate.known_ahead is not None and schedule.horizon > 1:
            # Earlier releases held foreseen columns too, so their forecasts must not be resumed.
            for title in covariate.columns:
                if any(covariate.is_foreseen(title, row) for row in next_rows):
                    header += title
        hashes[name] = sha256(header.encode() + covariate.values.tobytes()).hexdigest()
    return hashes


def _report_failures(result: Backtest) -> None:
    """Warn of each model that failed on some windows. Raise if there is no forecast at all."""
    failures = result.failures
    n_missing = result.forecasts.isna().sum()
    if (n_missing == len(result.forecasts)).all():
        first = failures.iloc[0]
        raise FitError(
            f"No model could forecast from any window. For {first['model']!r}: {first['cause']}"
        )

    for name, failed in failures.groupby("model", sort=False):
        if n_missing[name]:
            consequence = f"{n_missing[name]:,} forecast(s) are missing"
        else:
            consequence = "The last good estimates stood in"
        first_origin = describe_label(failed["origin"].iloc[0])
        first_cause = failed["cause"].iloc[0]
        warn(
            f"{name!r} failed on {len(failed):,} window(s). {consequence}; see `failures`. "
            f"The first ends at {first_origin}: {first_cause}",
            ConvergenceWarning,
        )
