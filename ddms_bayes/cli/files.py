"""Keep a command from losing a file: by writing over what it reads, or over another run's work.

Options are known by their names, so that one rule holds for every command.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from stat import S_ISREG
from typing import TextIO

from typer import BadParameter

from ddms_bayes.errors import notice
from ddms_bayes.specification.installed import locate_model

INPUTS = (
    *("file", "files", "update", "model", "reference", "published"),
    *("prices", "intraday", "proxy", "ohlc"),
)
OUTPUTS = ("save", "out", "plot", "plot_lambda", "plot_exceptions")

_MONTE_CARLO_FILES = (
    "fits.csv seconds.csv counts.csv accuracy.csv likelihood.csv accuracy_regular.csv "
    "likelihood_regular.csv summary.txt figure.png"
)
# What a study writes into its --out folder. A journal looks after its own files.
FILES_IN_FOLDER = {
    "bull_bear": _MONTE_CARLO_FILES,
    "volatility": _MONTE_CARLO_FILES,
    "indices": "results.csv",
    "empirical": (
        "report.html backtest.nc descriptive.csv prices.csv returns.csv proxies.csv forecasts.csv "
        "estimates.csv losses.csv losses_all.csv dmw.csv fluctuation.csv coverage.csv "
        "failures.csv series.png lambda.png forecasts.png fluctuation.png"
    ),
}

# A file's device and inode, which all its paths and links share; or the path of one not yet made.
type _Identity = tuple[int, int] | Path


def refuse_overwriting(command: str, values: Mapping[str, object]) -> None:
    """Refuse an output that is one of the command's inputs, or another of its outputs."""
    inputs = {}
    for option in INPUTS:
        for file in _paths(values.get(option)):
            path = locate_model(file) if option == "model" else file.expanduser()
            inputs[_identity(sys.stdin if str(file) == "-" else path)] = (option, path)

    printed_to = _identity(sys.stdout)
    if printed_to is not None and printed_to in inputs:
        raise BadParameter(f"the output is being sent into the input {inputs[printed_to][1]}.")

    flags_by_output: dict[_Identity, str] = {}
    for option in OUTPUTS:
        flag = "--" + option.replace("_", "-")
        for path in _written_for(command, option, values.get(option)):
            identity = _identity(path)
            if identity is None:
                continue
            if identity in inputs and not _is_update(command, option, *inputs[identity]):
                raise BadParameter(
                    f"{flag} would write over the data in {inputs[identity][1]}. "
                    f"Give {flag} another place."
                )
            if flags_by_output.setdefault(identity, flag) != flag:
                raise BadParameter(f"{flags_by_output[identity]} and {flag} both name {path}.")


@contextmanager
def taking_turns(save: object) -> Iterator[None]:
    """Keep out other runs that save to the same file, from before it is read until it is saved."""
    with ExitStack() as held:
        if isinstance(save, Path) and save.is_file():
            from filelock import FileLock, Timeout

            # Saving puts a new file in the old one's place, so the lock cannot be on the file.
            target = save.resolve()
            lock = FileLock(target.with_name(f".{target.name}.lock"))
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                notice(f"Waiting for another run that will save to {save}.")
                held.enter_context(lock)
        yield


def _paths(value: object) -> list[Path]:
    """Return the paths that an option was given: none, one or several."""
    listed = value if isinstance(value, list | tuple) else [value]
    return [Path(each) for each in listed if isinstance(each, str | Path)]


def _written_for(command: str, option: str, value: object) -> list[Path]:
    paths = [path.expanduser() for path in _paths(value)]
    if option == "out" and command in FILES_IN_FOLDER:
        return [folder / name for folder in paths for name in FILES_IN_FOLDER[command].split()]
    return paths


def _identity(file: Path | TextIO) -> _Identity | None:
    """Return what tells a file from others, or None for a pipe, a terminal and the like."""
    if isinstance(file, Path) and not file.exists():
        return file.resolve()
    # A notebook's streams have no file behind them.
    with suppress(OSError, ValueError, AttributeError):
        status = file.stat() if isinstance(file, Path) else os.fstat(file.fileno())
        if S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def _is_update(command: str, output: str, input_option: str, path: Path) -> bool:
    """Whether a saved result is to be replaced by its own update."""
    from ddms_bayes.support.storage import is_saved_result

    return (command, output, input_option) == ("forecast", "save", "file") and is_saved_result(path)
