"""Daily realized measures of variance, from intraday bars.

Times are read on the *session clock*: local time, shifted so that every session opens at midnight.
A session then never runs past the end of a day, even if it does in local time.
"""

import re
from datetime import time
from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.frames import as_pandas
from ddms_bayes.data.readers.bars import bar_fields
from ddms_bayes.errors import DataError, DataWarning, SpecError, notice, warn
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.options import check_choice

# The local times of the open and the close.
type SessionHours = tuple[str | time, str | time]

_NEW_YORK_HOURS = ("09:30", "16:00")
_DAY = pd.Timedelta(days=1)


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
    opening, length = _parse_session(session)
    bars = _checked_bars(bars)

    # Find the latest open before each bar, and whether the bar is in that session.
    clock = bars.index.tz_localize(None) - opening
    if stamp == "auto":
        stamp = _guess_stamp(bars, clock, length)
    if stamp == "start":
        last_open = clock.floor("D")
        in_session = clock - last_open < length
    else:
        # A bar that ends at the open comes before the session, and one that ends at the close is
        # within it.
        last_open = clock.ceil("D") - _DAY
        in_session = clock - last_open <= length
    dates = last_open + _DAY if opening + length > _DAY else last_open

    log_prices = 100 * np.log(bars.filter(["open", "close"]))
    if "open" not in log_prices:
        notice("The bars have no open prices, so each day starts from its first price.")
        log_prices["open"] = np.nan
        if stamp == "end":
            # Take the bar that ends as the session opens. Times repeat when the clocks go back.
            closes = log_prices["close"].set_axis(clock)[~clock.duplicated()]
            log_prices["open"] = closes.reindex(last_open).to_numpy()

    counts = {}
    rows = {}
    for date, day in log_prices[in_session].groupby(dates[in_session]):
        returns = np.diff(day["close"].to_numpy(), prepend=day["open"].iloc[0])
        returns = returns[~np.isnan(returns)]
        counts[date] = len(returns)
        # MedRV takes the median of three neighbouring returns.
        if len(returns) >= 3:
            rows[date] = _measures(returns)
    if not rows:
        raise DataError(
            f"No day has 3 intraday returns in the session {session[0]} to {session[1]}. Check "
            "that the bars are intraday, and that the session is on their clock."
        )

    # Hours that the user chose are taken as right if the bars nearly fill them.
    since_open = (clock - last_open)[in_session]
    if session is _NEW_YORK_HOURS or since_open.max() - since_open.min() < 0.75 * length:
        _warn_if_mostly_outside(bars, in_session, session)

    measures = pd.DataFrame.from_dict(rows, orient="index").rename_axis("date")
    usual_count = int(pd.Series(counts)[measures.index].mode().max())
    short_days = {f"{date:%Y-%m-%d}": m for date, m in counts.items() if m < usual_count}
    measures.attrs = {"m": usual_count, "short_days": short_days}

    message = f"Realized measures for {len(measures):,} days of {usual_count} returns"
    if short_days:
        message += f"; {len(short_days):,} short day(s), the first on {min(short_days)}"
    if len(rows) < len(counts):
        message += f", of which {len(counts) - len(rows):,} had too few returns to keep"
    if not in_session.all():
        n_outside = (~in_session).sum()
        message += f"; {n_outside:,} bar(s) left out as outside the session (stamp={stamp!r})"
    notice(message + ".")
    return measures


def _measures(returns: np.ndarray) -> dict[str, float]:
    m = len(returns)
    size = np.abs(returns)
    products = size[:-1] * size[1:]
    minima = np.minimum(size[:-1], size[1:])
    medians = np.median([size[:-2], size[1:-1], size[2:]], axis=0)
    return {
        "RV": np.sum(size**2),
        "BV": np.pi / 2 * m / (m - 1) * np.sum(products),
        "MinRV": np.pi / (np.pi - 2) * m / (m - 1) * np.sum(minima**2),
        "MedRV": np.pi / (6 - 4 * np.sqrt(3) + np.pi) * m / (m - 2) * np.sum(medians**2),
    }


def _parse_session(session: object) -> tuple[pd.Timedelta, pd.Timedelta]:
    """Return the time from midnight to the open, and from the open to the close."""
    if isinstance(session, tuple | list) and len(session) == 2:
        opening = _since_midnight(session[0])
        closing = _since_midnight(session[1])
        if opening is not None and closing is not None:
            # If both are the same time of day, the market never closes.
            length = (closing - opening) % _DAY
            return opening % _DAY, length or _DAY
    raise SpecError(f"session must be two times such as ('09:30', '16:00'); got {session!r}.")


def _since_midnight(time_of_day: object) -> pd.Timedelta | None:
    """Read a time from 00:00 to 24:00. Return None if it is not one."""
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", str(time_of_day).strip())
    if match is None:
        return None
    hours, minutes, seconds = match.groups(default="00")
    elapsed = pd.Timedelta(f"{hours}:{minutes}:{seconds}")
    return elapsed if elapsed <= _DAY else None


def _guess_stamp(
    bars: pd.DataFrame, clock: pd.DatetimeIndex, length: pd.Timedelta
) -> Literal["start", "end"]:
    """Take the times as starts if most days have a bar stamped at the open, with two exceptions."""
    since_open = clock - clock.floor("D")
    at_open = np.flatnonzero(since_open[:-1] == pd.Timedelta(0))
    n_days = clock[since_open < length].floor("D").nunique()
    if len(at_open) <= n_days / 2:
        return "end"

    if "open" not in bars and since_open.max() == length:
        # Bare prices from the open to the close, both included, are readings at those instants.
        return "end"

    if "volume" in bars:
        # With extended hours both kinds have a bar stamped at the open. Volume jumps in the
        # session's first bar, so a jump in the next one means that this one came before it.
        volume = bars["volume"].fillna(0).to_numpy()
        if np.median(volume[at_open + 1]) > 3 * np.median(volume[at_open]):
            return "end"
    return "start"


def _warn_if_mostly_outside(
    bars: pd.DataFrame, in_session: np.ndarray, session: SessionHours
) -> None:
    share_inside = in_session.mean()
    if share_inside >= 0.5:
        return
    if "volume" in bars:
        # Extended hours have more bars than the session, but little of the trade.
        volume = bars["volume"].fillna(0).to_numpy()
        if volume[in_session].sum() > 0.75 * volume.sum():
            return

    warn(
        f"{1 - share_inside:.0%} of the bars fall outside the session {session[0]} to "
        f"{session[1]} on their clock ({bars.index.tz or 'no time zone'}), and are left out. Give "
        'the market\'s hours with session= (--session), such as ("00:00", "24:00") if it never '
        "closes, or put the bars in its time zone with .tz_convert() (--timezone).",
        DataWarning,
    )


def _checked_bars(bars: object) -> pd.DataFrame:
    """Return ``close``, and any ``open`` and ``volume``, with one row a time and oldest first."""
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

    table = bar_fields(table, required=["close"], optional=["open", "volume"])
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
