"""Daily realized measures of variance, from intraday bars."""

import re
from datetime import time
from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.series import from_xarray
from ddms_bayes.errors import DataError, DataWarning, SpecError, notice, warn
from ddms_bayes.support.options import check_choice

MEASURES = ["RV", "BV", "MinRV", "MedRV"]
_NEW_YORK = ("09:30", "16:00")
_DAY = pd.Timedelta(days=1)
# MedRV takes the median of three neighbouring returns.
_FEWEST_RETURNS = 3


def realized_measures(
    bars: pd.DataFrame | pd.Series,
    *,
    session: tuple[str | time, str | time] = _NEW_YORK,
    stamp: Literal["auto", "start", "end"] = "auto",
) -> pd.DataFrame:
    """Compute realized variance, bipower variation, MinRV and MedRV for each day.

    A day's first return runs from its first bar's open to that bar's close, and the others from
    close to close. There is no overnight return. The number of returns, m, is counted per day.

    Parameters
    ----------
    bars : DataFrame or Series
        Indexed by the exchange's local time, with a ``close`` column and, ideally, ``open``.
        A Series is taken as closes.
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
    opening, closing = _session_hours(session)
    length = (closing - opening) % _DAY or _DAY
    bars = _checked_bars(bars)
    # On this clock every session opens at midnight.
    clock = bars.index.tz_localize(None) - opening
    if stamp == "auto":
        stamp = _guess_stamp(bars, clock, length)
    day = clock.floor("D") if stamp == "start" else clock.ceil("D") - _DAY
    inside = clock - day < length if stamp == "start" else clock - day <= length

    logs = 100 * np.log(bars.filter(["open", "close"]))
    if "open" in logs:
        opens = logs["open"].to_numpy()
    else:
        notice("The bars have no open prices, so each day starts from its first price.")
        # A bar that ends at the open gives the opening price.
        at_open = pd.Series(logs["close"].to_numpy(), clock)[~clock.duplicated()]
        opens = at_open.reindex(day).to_numpy() if stamp == "end" else np.full(len(day), np.nan)
    prices = pd.DataFrame({"open": opens, "close": logs["close"].to_numpy()})[inside]
    dates = day[inside] + (_DAY if opening + length > _DAY else 0 * _DAY)

    counts, rows = {}, {}
    for date, of_day in prices.groupby(dates):
        returns = np.diff(of_day["close"].to_numpy(), prepend=of_day["open"].iloc[0])
        returns = returns[~np.isnan(returns)]
        counts[date] = len(returns)
        if len(returns) >= _FEWEST_RETURNS:
            rows[date] = _measures(np.abs(returns))
    if not rows:
        raise DataError(
            f"No day has {_FEWEST_RETURNS} intraday returns in the session {session[0]} to "
            f"{session[1]}. Check that the bars are intraday, and that the session is on their "
            "clock."
        )
    elapsed = (clock - day)[inside]
    filled = elapsed.max() - elapsed.min() >= 0.75 * length
    if session is _NEW_YORK or not filled:
        _warn_if_mostly_outside(bars, inside, session)
    measures = pd.DataFrame.from_dict(rows, orient="index", columns=MEASURES).rename_axis("date")
    usual = int(pd.Series(counts)[measures.index].mode().max())
    short = {f"{date:%Y-%m-%d}": m for date, m in counts.items() if m < usual}
    measures.attrs = {"m": usual, "short_days": short}
    message = f"Realized measures for {len(rows):,} days of {usual} returns"
    if short:
        message += f"; {len(short):,} short day(s), the first on {next(iter(short))}"
    if dropped := len(counts) - len(rows):
        message += f", of which {dropped:,} had too few returns to keep"
    if outside := int((~inside).sum()):
        message += f"; {outside:,} bar(s) left out as outside the session (stamp={stamp!r})"
    notice(message + ".")
    return measures


def _warn_if_mostly_outside(bars: pd.DataFrame, inside: np.ndarray, session: tuple) -> None:
    # Extended hours have more bars than the session, but little of the trade.
    volume = bars["volume"].fillna(0).to_numpy() if "volume" in bars else np.zeros(len(bars))
    if inside.mean() >= 0.5 or volume[inside].sum() > 0.75 * volume.sum():
        return
    warn(
        f"{1 - inside.mean():.0%} of the bars fall outside the session {session[0]} to "
        f"{session[1]} on their clock ({bars.index.tz or 'no time zone'}), and are left out. Give "
        'the market\'s hours with session= (--session), such as ("00:00", "24:00") if it never '
        "closes, or put the bars in its time zone with .tz_convert() (--timezone).",
        DataWarning,
    )


def _measures(size: np.ndarray) -> list[float]:
    """RV, BV, MinRV and MedRV from one day's absolute returns."""
    m = len(size)
    medians = np.median([size[:-2], size[1:-1], size[2:]], axis=0)
    return [
        np.sum(size**2),
        np.pi / 2 * m / (m - 1) * np.sum(size[:-1] * size[1:]),
        np.pi / (np.pi - 2) * m / (m - 1) * np.sum(np.minimum(size[:-1], size[1:]) ** 2),
        np.pi / (6 - 4 * np.sqrt(3) + np.pi) * m / (m - 2) * np.sum(medians**2),
    ]


def _session_hours(session: tuple[str | time, str | time]) -> tuple[pd.Timedelta, pd.Timedelta]:
    times = session if isinstance(session, tuple | list) else ()
    parts = [re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", str(t).strip()) for t in times]
    hours = [pd.Timedelta(f"{p[1]}:{p[2]}:{p[3] or '00'}") for p in parts if p]
    if len(times) != 2 or len(hours) != 2 or max(hours) > _DAY:
        raise SpecError(f"session must be two times such as ('09:30', '16:00'); got {session!r}.")
    return hours[0] % _DAY, hours[1]


def _checked_bars(bars: pd.DataFrame | pd.Series) -> pd.DataFrame:
    if isinstance(bars := from_xarray(bars), pd.Series):
        bars = bars.to_frame("close")
    if isinstance(bars, pd.DataFrame) and not isinstance(bars.index, pd.DatetimeIndex):
        axis = TimeAxis(bars.index, "bars")
        bars = bars.set_axis(axis.index)
        if axis.dated and not isinstance(axis.index, pd.DatetimeIndex):
            bars = bars.set_axis(axis.clock)
    if not isinstance(bars, pd.DataFrame) or not isinstance(bars.index, pd.DatetimeIndex):
        raise DataError("bars must be a DataFrame indexed by time, as dd.read_intraday gives.")
    bars = bars.rename(columns=lambda name: str(name).strip().lower())
    if "close" not in bars or bars.columns.has_duplicates:
        raise DataError(f"bars needs one 'close' column; it has {list(bars.columns)}.")
    if bars.index.hasnans:
        raise DataError("bars has a row without a time.")
    try:
        bars = bars[[name for name in ("open", "close", "volume") if name in bars]].astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"bars must hold numbers: {error}.") from None
    bars = bars.dropna(subset="close").sort_index(kind="stable")
    prices = bars.filter(["open", "close"])
    if (wrong := ((prices <= 0) | np.isinf(prices)).any(axis=1)).any():
        raise DataError(f"bars has a price that is not positive and finite, at {wrong.idxmax()}.")
    bars = bars[~prices.reset_index(names="time").duplicated().to_numpy()]
    if bars.index.has_duplicates:
        raise DataError(f"bars has two prices at {bars.index[bars.index.duplicated()][0]}.")
    return bars


def _guess_stamp(
    bars: pd.DataFrame, clock: pd.DatetimeIndex, length: pd.Timedelta
) -> Literal["start", "end"]:
    elapsed = clock - clock.floor("D")
    at_open = np.flatnonzero(elapsed[:-1] == pd.Timedelta(0))
    if len(at_open) <= 0.5 * clock[elapsed < length].floor("D").nunique():
        return "end"
    if "open" not in bars and elapsed.max() == length:
        # Bare prices from the open to the close, both included, are readings at those instants.
        return "end"
    if "volume" in bars:
        # With extended hours both kinds have a bar stamped at the open. Volume jumps in the
        # session's first bar, so a jump in the next one means that this one came before it.
        volume = bars["volume"].fillna(0).to_numpy()
        if np.median(volume[at_open + 1]) > 3 * np.median(volume[at_open]):
            return "end"
    return "start"
