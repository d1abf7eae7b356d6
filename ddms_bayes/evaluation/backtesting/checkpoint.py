"""A backtest's checkpoint: the settings that identify a run, and what earlier releases wrote."""

from hashlib import sha256

import numpy as np

from ddms_bayes.errors import notice
from ddms_bayes.evaluation.backtesting.lineup import describe_model
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.backtesting.windows import DayResult, ModelWindows
from ddms_bayes.evaluation.forecasters.covariates import MatchedCovariate, MatchedCovariates
from ddms_bayes.evaluation.forecasters.protocol import full_columns
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.journal import Journal

# Checkpoints of this release and of every later one resume, so they all record its number.
_COMPATIBLE_SINCE = "0.1.0"


def open_checkpoint(
    folder: FilePath | None, y: np.ndarray, windows: dict[str, ModelWindows], schedule: Schedule
) -> Journal:
    """Return the journal of finished tasks, which is kept in memory if there is no ``folder``.

    A folder is refused unless it was made with the same settings. So a change to their keys, or
    to how a model is described, stops every existing checkpoint from resuming.
    """
    descriptions = {name: describe_model(model.forecaster) for name, model in windows.items()}
    settings: dict[str, object] = {
        "package": _COMPATIBLE_SINCE,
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


def note_old_forecasts(day_results: dict[str, list[DayResult]], schedule: Schedule) -> None:
    """Say if forecasts came from the checkpoint of a release that kept fewer quantities."""
    n_quantities = len(full_columns(schedule.levels))
    n_old = 0
    for results in day_results.values():
        for result in results:
            if result.values and len(result.values) < n_quantities:
                n_old += 1

    if n_old:
        notice(
            f"The checkpoint has {n_old:,} forecast(s) without log scores or tail risk of sums. "
            "To have those, use a new folder."
        )


def _hash_covariates(covariates: MatchedCovariates, schedule: Schedule) -> dict[str, str]:
    hashes = {}
    for name, covariate in covariates.items():
        header = f"{covariate.values.shape}{covariate.lagged}".encode()
        if covariate.known_ahead is not None and schedule.horizon > 1:
            # Earlier releases held these columns too, so their forecasts must not be resumed.
            header += "".join(_columns_not_held(covariate, schedule)).encode()
        hashes[name] = sha256(header + covariate.values.tobytes()).hexdigest()
    return hashes


def _columns_not_held(covariate: MatchedCovariate, schedule: Schedule) -> list[str]:
    next_rows = range(schedule.origin(0) + 1, schedule.origin(schedule.count) + 1)
    return [
        title
        for title in covariate.columns
        if any(covariate.is_foreseen(title, row) for row in next_rows)
    ]
