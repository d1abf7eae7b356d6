"""Daily realized measures of variance, from intraday bars."""

from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.bars import bar_fields
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.evaluation.measures.sessions import (
    PlacedBars,
    SessionHours,
    TradingSession,
    parse_session,
    place_bars,
)
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.options import check_choice

MEASURES = ["RV", "BV", "MinRV", "MedRV"]
_NEW_YORK_HOURS = ("09:30", "16:00")
# MedRV takes the median of three neighbouring returns.
_MIN_RETURNS = 3

# Three tuning choices, for the warning that the session may be the wrong one. It is not given if
# the session has this share of the bars,
_ENOUGH_BARS = 0.5
# or more than this share of the volume,
_ENOUGH_VOLUME = 0.75
# or if the user chose the hours, and the bars span this share of them.
_ENOUGH_HOURS = 0.75


def realized_measures(
    bars: TableLike,
    *,
    session: SessionHours = _NEW_YORK_HOURS,
    stamp: Literal["auto", "start", "end"] = "auto",
) -> pd.DataFrame:
    """Compute realized variance, bipower variation, MinRV and MedRV for each day.

    A day's first return runs from its first bar's open to that bar's close, and the others from
    close to close. There is no overnight return. The number of returns, m, is counted per day.

    With r₁, ..., rₘ as a day's returns, the measures are:

    - RV = Σ rᵢ², the realized variance;
    - BV = π/2 · m/(m − 1) · Σ abs(rᵢ·rᵢ₊₁), of Barndorff-Nielsen and Shephard (2004);
    - MinRV = π/(π − 2) · m/(m − 1) · Σ min(rᵢ², rᵢ₊₁²), and
    - MedRV = π/(6 − 4√3 + π) · m/(m − 2) · Σ median(rᵢ₋₁², rᵢ², rᵢ₊₁²), both of Andersen, Dobrev
      and Schaumburg (2012).

    Parameters
    ----------
    bars : table or series, of any library
        With the exchange's local time as the index or in a column, a ``close`` column and,
        ideally, ``open``. A series is taken as closes.
    session : pair of times
        Bars outside these hours are left out. Use ``("00:00", "24:00")`` for the whole day.
        A session that crosses midnight belongs to the day on which it ends. There is a warning if
        most bars fall outside the default hours, or outside hours of yours that they do not fill.
    stamp : {"auto", "start", "end"}
        Whether a bar's time is its start or its end, which decides the bars stamped exactly at
        the open and the close. ``"auto"`` takes it as the start if bars are stamped at the open.

    Returns
    -------
    DataFrame
        RV, BV, MinRV and MedRV by day, in percent squared. ``attrs["m"]`` is the usual number of
        returns in a day, and ``attrs["short_days"]`` maps each day with fewer to its number.
        Short days are not scaled up; those with fewer than three returns are left out.

    Examples
    --------
    >>> times = pd.date_range("2021-03-15 09:35", "2021-03-15 16:00", freq="5min")
    >>> prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.001, len(times)).cumsum())
    >>> dd.realized_measures(pd.DataFrame({"close": prices}, times)).columns.tolist()
    ['RV', 'BV', 'MinRV', 'MedRV']
    """
    check_choice("stamp", stamp, ("auto", "start", "end"))
    trading_session = parse_session(session)
    bars = _checked_bars(bars)
    placed = place_bars(bars, trading_session, stamp)

    returns = _returns_by_day(bars, placed)
    counts = {date: len(day_returns) for date, day_returns in returns.items()}
    rows = {date: _measures(returns[date]) for date in returns if counts[date] >= _MIN_RETURNS}
    if not rows:
        raise DataError(
            f"No day has {_MIN_RETURNS} intraday returns in the session {session[0]} to "
            f"{session[1]}. Check that the bars are intraday, and that the session is on their "
            "clock."
        )

    uses_default_hours = session is _NEW_YORK_HOURS
    if uses_default_hours or not _fills_session(placed, trading_session):
        _warn_if_mostly_outside(bars, placed.in_session, session)

    measures = pd.DataFrame.from_dict(rows, orient="index", columns=MEASURES).rename_axis("date")
    usual_count = int(pd.Series(counts)[measures.index].mode().max())
    short_days = {f"{date:%Y-%m-%d}": m for date, m in counts.items() if m < usual_count}
    measures.attrs = {"m": usual_count, "short_days": short_days}
    _give_notice(measures, placed, n_dropped=len(counts) - len(rows))
    return measures


def _measures(returns: np.ndarray) -> list[float]:
    """Return one day's RV, BV, MinRV and MedRV."""
    m = len(returns)
    size = np.abs(returns)
    products = size[:-1] * size[1:]
    minima = np.minimum(size[:-1], size[1:])
    medians = np.median([size[:-2], size[1:-1], size[2:]], axis=0)

    rv = np.sum(size**2)
    bv = np.pi / 2 * m / (m - 1) * np.sum(products)
    min_rv = np.pi / (np.pi - 2) * m / (m - 1) * np.sum(minima**2)
    med_rv = np.pi / (6 - 4 * np.sqrt(3) + np.pi) * m / (m - 2) * np.sum(medians**2)
    return [rv, bv, min_rv, med_rv]


def _returns_by_day(bars: pd.DataFrame, placed: PlacedBars) -> dict[pd.Timestamp, np.ndarray]:
    """Return each session's returns, in percent."""
    log_prices = 100 * np.log(bars.filter(["open", "close"]))
    log_closes = log_prices["close"].to_numpy()
    if "open" in log_prices:
        log_opens = log_prices["open"].to_numpy()
    else:
        notice("The bars have no open prices, so each day starts from its first price.")
        log_opens = _prices_at_the_open(log_closes, placed)
    prices = pd.DataFrame({"open": log_opens, "close": log_closes})[placed.in_session]

    returns_by_day = {}
    for date, day_prices in prices.groupby(placed.date[placed.in_session]):
        returns = np.diff(day_prices["close"].to_numpy(), prepend=day_prices["open"].iloc[0])
        returns_by_day[date] = returns[~np.isnan(returns)]
    return returns_by_day


def _prices_at_the_open(closes: np.ndarray, placed: PlacedBars) -> np.ndarray:
    """Return, for each bar, the close of the bar that ends as its session opens; or else NaN."""
    if placed.stamp == "start":
        return np.full(len(closes), np.nan)
    # Local times repeat when the clocks go back.
    by_time = pd.Series(closes, index=placed.clock)[~placed.clock.duplicated()]
    return by_time.reindex(placed.last_open).to_numpy()


def _fills_session(placed: PlacedBars, session: TradingSession) -> bool:
    since_open = (placed.clock - placed.last_open)[placed.in_session]
    return since_open.max() - since_open.min() >= _ENOUGH_HOURS * session.length


def _warn_if_mostly_outside(
    bars: pd.DataFrame, in_session: np.ndarray, session: SessionHours
) -> None:
    share_inside = in_session.mean()
    if share_inside >= _ENOUGH_BARS:
        return
    if "volume" in bars:
        # Extended hours have more bars than the session, but little of the trade.
        volume = bars["volume"].fillna(0).to_numpy()
        if volume[in_session].sum() > _ENOUGH_VOLUME * volume.sum():
            return

    warn(
        f"{1 - share_inside:.0%} of the bars fall outside the session {session[0]} to "
        f"{session[1]} on their clock ({bars.index.tz or 'no time zone'}), and are left out. Give "
        'the market\'s hours with session= (--session), such as ("00:00", "24:00") if it never '
        "closes, or put the bars in its time zone with .tz_convert() (--timezone).",
        DataWarning,
    )


def _give_notice(measures: pd.DataFrame, placed: PlacedBars, n_dropped: int) -> None:
    """Say how many days were measured, and what was left out."""
    short_days = list(measures.attrs["short_days"])
    n_outside = int((~placed.in_session).sum())

    message = f"Realized measures for {len(measures):,} days of {measures.attrs['m']} returns"
    if short_days:
        message += f"; {len(short_days):,} short day(s), the first on {short_days[0]}"
    if n_dropped:
        message += f", of which {n_dropped:,} had too few returns to keep"
    if n_outside:
        message += (
            f"; {n_outside:,} bar(s) left out as outside the session (stamp={placed.stamp!r})"
        )
    notice(message + ".")


def _checked_bars(bars: object) -> pd.DataFrame:
    """Return ``close``, and any ``open`` and ``volume``, with one row a time and oldest first."""
    table = bar_fields(_indexed_by_time(bars), required=["close"], optional=["open", "volume"])
    if table.index.hasnans:
        raise DataError("bars has a row without a time.")

    table = table.dropna(subset="close").sort_index(kind="stable")

    prices = table.filter(["open", "close"])
    is_invalid = ((prices <= 0) | np.isinf(prices)).any(axis=1)
    if is_invalid.any():
        raise DataError(
            f"bars has a price that is not positive and finite, at {is_invalid.idxmax()}."
        )

    # A bar that is merely repeated does no harm.
    is_repeat = prices.reset_index(names="time").duplicated().to_numpy()
    table = table[~is_repeat]
    if table.index.has_duplicates:
        raise DataError(f"bars has two prices at {table.index[table.index.duplicated()][0]}.")
    return table


def _indexed_by_time(bars: object) -> pd.DataFrame:
    """Return the bars as a table with a DatetimeIndex. A single series is taken as closes."""
    table = as_pandas(bars, "bars")
    if isinstance(table, pd.Series):
        table = table.to_frame("close")

    if isinstance(table, pd.DataFrame) and not isinstance(table.index, pd.DatetimeIndex):
        axis = TimeAxis(table.index, "bars")
        if axis.dated and not isinstance(axis.index, pd.DatetimeIndex):
            table = table.set_axis(axis.clock)
        else:
            table = table.set_axis(axis.index)

    if not isinstance(table, pd.DataFrame) or not isinstance(table.index, pd.DatetimeIndex):
        raise DataError("bars must be a table indexed by time, as dd.read_intraday gives.")
    return table
