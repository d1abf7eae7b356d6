"""Check the study's data, and make its forecasts."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.series import as_series
from ddms_bayes.errors import DataError, SpecError, notice
from ddms_bayes.evaluation.backtesting.run import backtest
from ddms_bayes.evaluation.backtesting.schedule import forecast_bounds
from ddms_bayes.evaluation.scoring.proxies import as_proxies
from ddms_bayes.studies.empirical import design
from ddms_bayes.studies.empirical.result import EmpiricalStudy
from ddms_bayes.support.aliases import FilePath, SeriesLike
from ddms_bayes.support.formatting import describe_label

if TYPE_CHECKING:
    from distributed import Client


def empirical_study(
    y: SeriesLike | None = None,
    measures: pd.DataFrame | pd.Series | None = None,
    *,
    prices: SeriesLike | None = None,
    start: Hashable | None = None,
    end: Hashable | None = None,
    extended: bool = True,
    strategy: Literal["thorough", "paper"] = "thorough",
    search_every: int = 50,
    seed: int = 0,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    checkpoint: FilePath | None = None,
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
    price_series = None
    if prices is not None:
        price_series = as_series(prices).dropna()
        not_positive = price_series <= 0
        if not_positive.any():
            raise DataError(f"A price is not positive, at {describe_label(not_positive.idxmax())}.")
        y = 100 * np.log(price_series).diff()
    returns = as_series(y)

    if measures is None:
        notice("There are no intraday data, so forecasts are scored against squared returns.")
    proxies = as_proxies(returns, measures)
    first, stop = _forecast_span(proxies, start, end)

    result = backtest(
        returns.iloc[:stop],
        design.models(extended, strategy),
        # A negative start counts rows from the end, so it cannot be taken for a label.
        start=first - stop,
        search_every=search_every,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )
    return EmpiricalStudy(result, measures, prices=price_series)


def _forecast_span(
    proxies: pd.DataFrame, start: Hashable | None, end: Hashable | None
) -> tuple[int, int]:
    """Return the positions of the first day to forecast and of the one after the last."""
    first, stop = forecast_bounds(proxies.index, -len(proxies) if start is None else start, end)
    measured = np.flatnonzero(proxies.notna().all(axis=1))
    first_measured = int(measured[0])
    last_measured = int(measured[-1])

    if end is None:
        stop = last_measured + 1
    if start is None:
        first = max(first_measured, stop - round(design.FORECAST_SHARE * stop))

    n_scored = ((first <= measured) & (measured < stop)).sum()
    # The fluctuation test's window is a tenth of the days, and needs two.
    if n_scored < 20:
        first_day = describe_label(proxies.index[first_measured])
        last_day = describe_label(proxies.index[last_measured])
        raise DataError(
            f"The study needs 20 days to forecast and score, and has {n_scored}. Returns "
            f"and proxies share the span {first_day} to {last_day}. Choose an earlier start, or "
            "give more data."
        )
    return first, stop
