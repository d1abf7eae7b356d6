"""Check the study's data, and make its forecasts."""

from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.series import as_series
from ddms_bayes.errors import DataError, SpecError, notice
from ddms_bayes.evaluation.backtesting.run import backtest
from ddms_bayes.evaluation.backtesting.schedule import span
from ddms_bayes.evaluation.scoring.proxies import as_proxies
from ddms_bayes.studies.empirical import design
from ddms_bayes.studies.empirical.result import EmpiricalStudy
from ddms_bayes.support.summary import describe_label as label

# The fluctuation test's window is a tenth of the days.
FEWEST_DAYS = 20


def empirical_study(
    y: Any = None,
    measures: pd.DataFrame | pd.Series | None = None,
    *,
    prices: Any = None,
    start: Any = None,
    end: Any = None,
    extended: bool = True,
    strategy: Literal["thorough", "paper"] = "thorough",
    search_every: int = 50,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = True,
) -> EmpiricalStudy:
    """Compare one-day variance forecasts of DDMS and GARCH models, as the paper's section 5 does.

    Every model is re-estimated each day on an expanding window.

    Parameters
    ----------
    y : Series or array_like
        Daily percent log returns.
    measures : DataFrame or Series, optional
        Daily proxies of the variance in percent squared, such as `realized_measures` gives. The
        first leads the report. By default, the squared returns.
    prices : Series or array_like, optional
        Daily prices, in place of ``y``.
    start, end : date, label or int, optional
        The first and last days to forecast, as in `backtest`. By default the study ends with the
        last measure, and forecasts the days that have one among the last 35% up to there.
    extended : bool
        Whether to add models to the paper's: Aranda-Ordaz with τ = 15 and 25, the mean over the
        three values of τ, Student-t errors, and GJR.
    strategy : {"thorough", "paper"}
        Of the DDMS models' global searches.
    search_every, seed, workers, scheduler, checkpoint, progress
        As in `backtest`.

    Returns
    -------
    EmpiricalStudy
    """
    if (y is None) == (prices is None):
        raise SpecError("Pass either returns, as y, or prices=.")
    if prices is not None:
        prices = as_series(prices).dropna()
        if (prices <= 0).any():
            raise DataError(f"A price is not positive, at {label((prices <= 0).idxmax())}.")
        y = 100 * np.log(prices).diff()
    y = as_series(y)
    if measures is None:
        notice("There are no intraday data, so forecasts are scored against squared returns.")
    proxies = as_proxies(y, measures)
    first, stop = _days(proxies, start, end)
    result = backtest(
        y.iloc[:stop],
        design.models(extended, strategy),
        start=first - stop,
        search_every=search_every,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )
    return EmpiricalStudy(result, measures, prices=prices)


def _days(proxies: pd.DataFrame, start: Any, end: Any) -> tuple[int, int]:
    """Return the positions of the first day to forecast and of the one after the last."""
    measured = np.flatnonzero(proxies.notna().all(axis=1))
    first, stop = span(proxies.index, -len(proxies) if start is None else start, end)
    if end is None:
        stop = int(measured[-1]) + 1
    if start is None:
        first = max(int(measured[0]), stop - round(design.FORECAST_SHARE * stop))
    if (scored := ((first <= measured) & (measured < stop)).sum()) < FEWEST_DAYS:
        ends = " to ".join(label(day) for day in proxies.index[measured[[0, -1]]])
        raise DataError(
            f"The study needs {FEWEST_DAYS} days to forecast and score, and has {scored}. Returns "
            f"and proxies share the span {ends}. Choose an earlier start, or give more data."
        )
    return first, stop
