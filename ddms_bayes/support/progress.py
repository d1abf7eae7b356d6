"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

from ddms_bayes.errors import notice

SECONDS_BETWEEN_LINES = 30.0


@contextmanager
def progress_bar(
    description: str, total: int, enabled: bool = True
) -> Iterator[Callable[..., None]]:
    """Show the progress of ``total`` steps; yields ``advance(steps=1)``.

    A terminal gets a bar. A log file or a notebook gets a line every half minute.
    """
    console = Console(stderr=True)
    if not enabled:
        yield lambda steps=1: None
    elif console.is_jupyter or not console.is_terminal:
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
            speed_estimate_period=600,
        ) as progress:
            task = progress.add_task(description, total=total)
            yield lambda steps=1: progress.advance(task, steps)


def _line_reporter(description: str, total: int) -> Callable[..., None]:
    began = reported = monotonic()
    done = 0.0

    def advance(steps: float = 1) -> None:
        nonlocal done, reported
        done += steps
        now = monotonic()
        if done and now - reported >= SECONDS_BETWEEN_LINES:
            reported = now
            left = timedelta(seconds=round((now - began) * (total - done) / done))
            notice(f"{description}: {done:.0f}/{total}, about {left} left")

    return advance
