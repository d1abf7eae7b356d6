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

from ddms_bayes.errors import notice


@contextmanager
def interruptible(advice: str | None = None) -> Iterator[None]:
    """Raise KeyboardInterrupt if Ctrl-C was pressed inside, in place of any result or error.

    Use it as ``with interruptible():`` or ``@interruptible()``. Guards nest, and an inner one costs
    microseconds. ``advice``, such as how to resume, becomes a notice on an interruption.
    """
    try:
        with _installed_handler() as handler:
            try:
                yield
            except Exception as error:
                if handler.pressed or _caused_by_interrupt(error):
                    raise KeyboardInterrupt from None
                raise
            if handler.pressed:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        if advice:
            notice(advice)
        raise


class _InterruptHandler:
    """Raises KeyboardInterrupt as Python's own handler does, and remembers that it did."""

    pressed = False

    def __call__(self, signal_number: int, frame: FrameType | None) -> None:
        self.pressed = True
        callers = [caller.f_globals.get("__name__") for caller, _ in traceback.walk_stack(frame)]
        # LLVM calls back through this module for cached code, and crashes if the callback raises.
        if "llvmlite.binding.executionengine" in callers:
            self.press_again_soon()
        else:
            raise KeyboardInterrupt

    def press_again_soon(self) -> None:
        """Send Ctrl-C to the main thread after a pause, if this handler is still installed."""

        def press() -> None:
            if signal.getsignal(signal.SIGINT) is self:
                _thread.interrupt_main()

        threading.Timer(0.01, press).start()  # Too short for a user to notice.


def _caused_by_interrupt(error: BaseException | None) -> bool:
    if error is None:
        return False
    # Only causes count: a context may be an earlier Ctrl-C that the caller is still handling.
    return isinstance(error, KeyboardInterrupt) or _caused_by_interrupt(error.__cause__)


@contextmanager
def _installed_handler() -> Iterator[_InterruptHandler]:
    """Yield the handler in force, installing one unless the program has its own."""
    previous_handler = signal.getsignal(signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if in_main_thread and isinstance(previous_handler, _InterruptHandler):
        # An outer guard has installed it.
        yield previous_handler
        return

    handler = _InterruptHandler()
    if not in_main_thread or previous_handler is not signal.default_int_handler:
        # Ctrl-C is not ours to handle here, so this handler is never called.
        yield handler
        return

    previous_hook = sys.unraisablehook

    def retry_if_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        if _caused_by_interrupt(dropped.exc_value):
            handler.press_again_soon()
        else:
            previous_hook(dropped)

    try:
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = retry_if_dropped
        yield handler
    finally:
        sys.unraisablehook = previous_hook
        signal.signal(signal.SIGINT, previous_handler)
