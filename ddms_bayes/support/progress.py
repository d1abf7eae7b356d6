"""Progress bars, on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ddms_bayes.errors import notice

# Often enough to show that a run is alive, and seldom enough not to flood a log.
SECONDS_BETWEEN_LINES = 30.0

# It takes how many more steps are done, which is 1 by default.
type AdvanceBar = Callable[..., None]


@contextmanager
def progress_bar(description: str, total: int, enabled: bool = True) -> Iterator[AdvanceBar]:
    """Show the progress of ``total`` steps; yields ``advance(steps=1)``.

    A terminal gets a bar. A log file or a notebook gets a line every half minute.
    """
    console = Console(stderr=True)
    if not enabled:
        yield lambda steps=1: None
    elif console.is_jupyter or not console.is_terminal or not threading.main_thread().is_alive():
        # A bar needs a thread, which Python may refuse once the main thread has ended.
        yield _line_reporter(description, total)
    else:
        with Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=600,  # Rich's default, half a minute, can be less than one step.
        ) as bar:
            task = bar.add_task(description, total=total)
            yield lambda steps=1: bar.advance(task, steps)


def _line_reporter(description: str, total: int) -> AdvanceBar:
    started_at = monotonic()
    reported_at = started_at
    done = 0.0

    def advance(steps: float = 1) -> None:
        nonlocal done, reported_at
        done += steps
        now = monotonic()
        if done and now - reported_at >= SECONDS_BETWEEN_LINES:
            reported_at = now
            seconds_left = (now - started_at) * (total - done) / done
            time_left = timedelta(seconds=round(seconds_left))
            notice(f"{description}: {done:.0f}/{total}, about {time_left} left")

    return advance
