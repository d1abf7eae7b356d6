"""Numba compilation, cached with PyTensor's own functions and keyed by the source."""

import re
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
from pytensor import config
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

from ddms_bayes.errors import notice

_COMPILED = rb"@kernel|llvmlite"


@cache
def source_key(folder: Path) -> str:
    """Hash every kernel in a folder, so that a change to a callee recompiles its callers."""
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    return sha256(b"".join(text for text in sources if re.search(_COMPILED, text))).hexdigest()[:32]


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function with Numba on first use, and cache it outside the installation."""
    if function is None:
        return lambda function: kernel(function, **options)
    CACHED_SRC_FUNCTIONS[function] = source_key(Path(function.__code__.co_filename).parent)
    defaults = {"cache": config.numba__cache, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Left unset, this is inherited from the first caller, and PyTensor's reorders arithmetic.
    defaults["fastmath"] = False
    return numba.njit(**defaults | options)(function)


class _CompileAnnouncer(numba.core.event.Listener):
    """Says so, once, when Numba has to compile something that its cache does not hold."""

    announced = False

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if not self.announced and function in CACHED_SRC_FUNCTIONS:
            self.announced = True
            notice("Compiling the model. This takes up to a minute, once; it is then cached.")

    def on_end(self, event: Any) -> None:
        pass


_announcer = _CompileAnnouncer()


def announcing_compilation() -> Any:
    """Return a context in which the first compilation of the process is announced."""
    return numba.core.event.install_listener("numba:compile", _announcer)


# glibc hands a long series' tables back to the system after every call, and faulting them in again
# doubles the time. Freeing one block of nearly 32 MB, never touched, raises its threshold for that.
np.empty(31 << 20, "uint8")
