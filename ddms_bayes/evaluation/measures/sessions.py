"""Which trading day each intraday bar belongs to, and whether it is within the day's session.

Times are read on the *session clock*: local time, shifted so that every session opens at midnight.
A session then never runs past the end of a day, even if it does in local time.
"""

import re
from datetime import time
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.errors import SpecError

# The local times of the open and the close.
type SessionHours = tuple[str | time, str | time]
# Whether a bar's time is that of its start or of its end.
type BarStamp = Literal["start", "end"]

_DAY = pd.Timedelta(days=1)
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?")
# A bar with this many times the volume of the one before is the session's first. A tuning choice.
_OPENING_VOLUME_JUMP = 3


class TradingSession(NamedTuple):
    """The time from midnight to the open, and from the open to the close."""

    opening: pd.Timedelta
    length: pd.Timedelta


class PlacedBars(NamedTuple):
    """Where some bars fall. Each array has an entry a bar.

    Attributes
    ----------
    stamp : {"start", "end"}
    clock : DatetimeIndex
        The bar's time, on the session clock.
    last_open : DatetimeIndex
        The latest open before the bar, on the same clock.
    in_session : ndarray of bool
    date : DatetimeIndex
        The day on which the session of that open ends.
    """

    stamp: BarStamp
    clock: pd.DatetimeIndex
    last_open: pd.DatetimeIndex
    in_session: np.ndarray
    date: pd.DatetimeIndex


def parse_session(session: object) -> TradingSession:
    """Read a pair of times. If they are the same time of day, the market never closes."""
    if isinstance(session, tuple | list) and len(session) == 2:
        opening = _since_midnight(session[0])
        closing = _since_midnight(session[1])
        if opening is not None and closing is not None:
            length = (closing - opening) % _DAY
            return TradingSession(opening % _DAY, length or _DAY)
    raise SpecError(f"session must be two times such as ('09:30', '16:00'); got {session!r}.")


def place_bars(
    bars: pd.DataFrame, session: TradingSession, stamp: Literal["auto", "start", "end"]
) -> PlacedBars:
    """Assign bars, which are indexed by local time, to sessions."""
    clock = bars.index.tz_localize(None) - session.opening
    if stamp == "auto":
        stamp = _guess_stamp(bars, clock, session.length)

    if stamp == "start":
        last_open = clock.floor("D")
        in_session = clock - last_open < session.length
    else:
        # A bar that ends at the open comes before the session, and one that ends at the close is
        # within it.
        last_open = clock.ceil("D") - _DAY
        in_session = clock - last_open <= session.length

    crosses_midnight = session.opening + session.length > _DAY
    date = last_open + pd.Timedelta(days=1 if crosses_midnight else 0)
    return PlacedBars(
        stamp=stamp, clock=clock, last_open=last_open, in_session=in_session, date=date
    )


def _since_midnight(time_of_day: object) -> pd.Timedelta | None:
    """Read a time from 00:00 to 24:00. Return None if it is not one."""
    match = _TIME_OF_DAY.fullmatch(str(time_of_day).strip())
    if match is None:
        return None
    hours, minutes, seconds = match.groups(default="00")
    elapsed = pd.Timedelta(f"{hours}:{minutes}:{seconds}")
    return elapsed if elapsed <= _DAY else None


def _guess_stamp(bars: pd.DataFrame, clock: pd.DatetimeIndex, length: pd.Timedelta) -> BarStamp:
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
        if np.median(volume[at_open + 1]) > _OPENING_VOLUME_JUMP * np.median(volume[at_open]):
            return "end"
    return "start"
