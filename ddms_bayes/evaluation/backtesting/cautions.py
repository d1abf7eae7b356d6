"""What a backtest says of its models' covariates before it starts."""

import numpy as np
import pandas as pd

from ddms_bayes.data.categories import is_dummy
from ddms_bayes.data.covariates import redundant_columns
from ddms_bayes.errors import DataWarning, notice, warn
from ddms_bayes.evaluation.backtesting.leaks import find_leak
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.backtesting.windows import ModelWindows
from ddms_bayes.evaluation.forecasters.covariates import MatchedCovariate
from ddms_bayes.specification.spec import Spec


def review_covariates(model_name: str, windows: ModelWindows) -> None:
    """Warn of leaks, and say how columns will be treated that are unknown ahead or constant."""
    schedule = windows.schedule
    is_ddms = isinstance(getattr(windows.forecaster, "spec", None), Spec)
    for name, covariate in windows.covariates.items():
        where = f"In {model_name!r}, {name}'s"
        if covariate.lagged:
            _warn_of_leak(where, covariate, windows.y)

        if covariate.known_ahead is not None and schedule.horizon > 1:
            first_and_last = (schedule.origin(0) + 1, schedule.origin(schedule.count - 1) + 1)
            held = [
                repr(title)
                for title in covariate.columns
                if not all(covariate.is_foreseen(title, row) for row in first_and_last)
            ]
            if held:
                notice(
                    f"{where} {', '.join(held)} will keep the value of the period after each "
                    "origin, up to the target. If a column is known further ahead, name it in "
                    "known_ahead=."
                )

        if is_ddms:
            _tell_of_redundant_columns(where, covariate, schedule)


def _warn_of_leak(where: str, covariate: MatchedCovariate, y: np.ndarray) -> None:
    last_row = len(y) - 1
    for title, column in covariate.table.iloc[: len(y)].items():
        leak = None if covariate.is_foreseen(title, last_row) else find_leak(y, column.to_numpy())
        if leak is None:
            continue
        period = "the next period's" if leak.lead else "the same period's"
        warn(
            f"{where} column {title!r} may leak the target: what is new in each row has a "
            f"correlation of {leak.correlation:.2f} with the {leak.aspect} of {period} y. Row t "
            "must be known before y's is, or the scores are too good. Lag it, with "
            f".shift({leak.lead + 1}) or NAME:{leak.lead + 1}, unless it really is known by then.",
            DataWarning,
        )
        return


def _tell_of_redundant_columns(where: str, covariate: MatchedCovariate, schedule: Schedule) -> None:
    table = covariate.table
    for title in _redundant(table):
        # A dummy that is never on plays no part, and one of a set of categories is the base.
        if table[title].any() and not is_dummy(title):
            warn(
                f"{where} column {title!r} is constant or collinear throughout, so its coefficient "
                "is held at 0. Leave it out: the model has its own intercepts.",
                DataWarning,
            )
            return

    titles = _redundant(table.iloc[schedule.window_rows(0)])
    if titles:
        notice(
            f"{where} {', '.join(map(repr, titles))} cannot be told from a constant in the first "
            "window. In such windows its coefficient is held at 0."
        )


def _redundant(table: pd.DataFrame) -> list[str]:
    complete = table.dropna()
    return [] if complete.empty else redundant_columns(complete)
