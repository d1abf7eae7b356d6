"""Numba compilation, cached with PyTensor's own functions and keyed by the source."""

from collections.abc import Callable
from functools import cache, wraps
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from pytensor import config
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

from ddms_bayes.errors import notice


@cache
def source_key(folder: Path) -> str:
    """Hash all that a folder's kernels can depend on: its own files, and those of this one."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:32]


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function with Numba on first use, and cache it outside the installation."""
    if function is None:
        return lambda function: kernel(function, **options)
    CACHED_SRC_FUNCTIONS[function] = source_key(Path(function.__code__.co_filename).parent)
    defaults = {"cache": config.numba__cache, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Left unset, this is inherited from the first caller, and PyTensor's reorders arithmetic.
    defaults["fastmath"] = False
    return numba.njit(**defaults | options)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return kernel(function, no_cpython_wrapper=True, cache=False, forceinline=True)


class _CompileAnnouncer(numba.core.event.Listener):
    """Says so, once, when Numba has to compile a kernel that its cache does not hold."""

    announced = False

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if not self.announced and str(function.__module__).startswith("ddms_bayes"):
            self.announced = True
            notice("Compiling the filter. This takes some seconds, once; it is then cached.")

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _CompileAnnouncer())


def in_double_precision[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Have a function build its graphs in float64, whatever PyTensor's ``floatX``."""

    @wraps(function)
    def wrapped(*arguments: P.args, **options: P.kwargs) -> R:
        with config.change_flags(floatX="float64"):
            return function(*arguments, **options)

    return wrapped
