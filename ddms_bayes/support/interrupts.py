"""Make Ctrl-C end a long call as a KeyboardInterrupt, whatever the code beneath does with it.

Numba turns it into a SystemError, PyMC catches it and returns what it has, and Python drops it
inside a callback from C or a destructor.
"""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from ddms_bayes.errors import notice

_RETRY_SECONDS = 0.01
# LLVM calls back through this module for cached code, and crashes if the callback raises.
_FRAGILE = "llvmlite.binding.executionengine"


class _Handler:
    """Python's handler of Ctrl-C, with a memory."""

    pressed = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.pressed = True
        if all(f.f_globals.get("__name__") != _FRAGILE for f, _ in traceback.walk_stack(frame)):
            raise KeyboardInterrupt
        self.press_again_soon()

    def press_again_soon(self) -> None:
        def press() -> None:
            if signal.getsignal(signal.SIGINT) is self:
                _thread.interrupt_main()

        threading.Timer(_RETRY_SECONDS, press).start()


@contextmanager
def interruptible(advice: str | None = None) -> Iterator[None]:
    """Raise KeyboardInterrupt if Ctrl-C was pressed inside, in place of any result or error.

    Use it as ``with interruptible():`` or ``@interruptible()``. Guards nest, and an inner one costs
    microseconds. ``advice``, such as how to resume, becomes a notice on an interruption.
    """
    try:
        with _listening() as handler:
            try:
                yield
            except Exception as error:
                if not (handler.pressed or _from_interrupt(error)):
                    raise
                raise KeyboardInterrupt from None
            if handler.pressed:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        if advice:
            notice(advice)
        raise


def _from_interrupt(error: BaseException | None) -> bool:
    # Only causes count: a context may be an earlier Ctrl-C that the caller is still handling.
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _from_interrupt(error.__cause__)
    )


@contextmanager
def _listening() -> Iterator[_Handler]:
    """Yield the handler in force, installing one unless the program has its own."""
    current, handler, hook = signal.getsignal(signal.SIGINT), _Handler(), sys.unraisablehook
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or current is not signal.default_int_handler:
        yield current if in_main and isinstance(current, _Handler) else handler
        return

    def retry_if_dropped(dropped: Any) -> None:
        if _from_interrupt(dropped.exc_value):
            handler.press_again_soon()
        else:
            hook(dropped)

    try:
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = retry_if_dropped
        yield handler
    finally:
        sys.unraisablehook = hook
        signal.signal(signal.SIGINT, current)
