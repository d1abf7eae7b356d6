"""The errors and warnings that the package raises."""

import contextlib
import logging
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path


class _NoticeHandler(logging.Handler):
    """Prints to `sys.stderr`, looked up each time because notebooks and tests replace it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


logger = logging.getLogger("ddms_bayes")
logger.addHandler(_NoticeHandler())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


class DDMSError(ValueError):
    """Base class of every error caused by bad input."""


class DataError(DDMSError):
    """A series or a data file cannot be used."""


class SpecError(DDMSError):
    """A model choice, an option or a model file is invalid."""


class ParameterError(DDMSError):
    """Parameter values are missing or impossible."""


class LimitError(DDMSError):
    """The input is larger than the stated limits."""


class StorageError(DDMSError):
    """A saved result or a checkpoint cannot be read, written or resumed."""


class FitError(DDMSError):
    """A result was asked of an estimation that failed."""


class DDMSWarning(UserWarning):
    """Base class of the package's warnings."""


class DataWarning(DDMSWarning):
    """The data are usable but may not be what was meant."""


class ConvergenceWarning(DDMSWarning):
    """A search for the maximum failed."""


class SamplingWarning(DDMSWarning):
    """The posterior draws, or a comparison made from them, may be unreliable."""


# What the messages are about, and the list in which they wait if they are being `gathered`.
_subject = ContextVar("subject", default="")
_waiting: ContextVar[list[tuple[str, str, type[DDMSWarning] | None]] | None] = ContextVar(
    "waiting", default=None
)


@contextlib.contextmanager
def naming_errors(place: str, advice: str = "") -> Iterator[None]:
    """Begin the message of each error with the place where it was found, and add advice."""
    try:
        yield
    except DDMSError as error:
        raise type(error)(f"{place}: {error}{advice}") from None


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin each error, warning and notice inside a ``with`` block with what it is about."""
    token = _subject.set(subject)
    try:
        with naming_errors(subject):
            yield
    finally:
        _subject.reset(token)


@contextlib.contextmanager
def gathered() -> Iterator[None]:
    """Hold back a block's messages, and give only the first of any that differ just in numbers."""
    waiting: list[tuple[str, str, type[DDMSWarning] | None]] = []
    token = _waiting.set(waiting)
    try:
        yield
    finally:
        _waiting.reset(token)
    alike = defaultdict(list)
    for subject, message, category in waiting:
        alike[re.sub(r"-?\d[\d.,e+-]*", "", message), category].append((subject, message))
    for (_, category), ((subject, message), *others) in alike.items():
        _tell(
            f"{subject}, and {len(others):,} more alike" if others else subject, message, category
        )


def warn(message: str, category: type[DDMSWarning]) -> None:
    """Raise a warning that points at the caller's code, not the package's."""
    _tell(_subject.get(), message, category)


def notice(message: str) -> None:
    """Tell the user something that needs no action, on the ``ddms_bayes`` logger."""
    if not logger.disabled:
        _tell(_subject.get(), message, category=None)


def _tell(subject: str, message: str, category: type[DDMSWarning] | None) -> None:
    if (waiting := _waiting.get()) is not None:
        waiting.append((subject, message, category))
        return
    if subject:
        message = f"{subject}: {message}"
    if category is None:
        logger.info(message)
        return
    # The package's decorators call through contextlib. Python compares these with all but the end
    # of a file's name, so that one has no ending.
    skipped = (str(Path(__file__).parent), str(Path(contextlib.__file__).with_suffix("")))
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=skipped)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Suppress notices inside a ``with`` block."""
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = was_disabled
