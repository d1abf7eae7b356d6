"""Numba compilation, cached with PyTensor's own functions and keyed by the source."""

from collections.abc import Callable
from functools import cache, partial, wraps
from hashlib import sha256
from pathlib import Path
from typing import Any, NoReturn, overload

import numba
from numba.core.dispatcher import Dispatcher
from numba.core.event import Event, Listener
from pytensor import config

from ddms_bayes.compiling.cache import keep_in_cache
from ddms_bayes.errors import SpecError, notice

type PythonFunction = Callable[..., object]


@cache
def source_key(folder: Path) -> str:
    """Hash all that a folder's kernels can depend on: its own files, and those of this one."""
    this_folder = Path(__file__).parent
    paths = sorted({*folder.glob("*.py"), *this_folder.glob("*.py")})
    source = b"".join(path.read_bytes() for path in paths)
    return sha256(source).hexdigest()[:32]


@overload
def kernel(function: PythonFunction, /, **options: bool | str) -> Dispatcher: ...


@overload
def kernel(**options: bool | str) -> Callable[[PythonFunction], Dispatcher]: ...


def kernel(
    function: PythonFunction | None = None, /, **options: bool | str
) -> Dispatcher | Callable[[PythonFunction], Dispatcher]:
    """Compile a function with Numba on first use, and cache it outside the installation.

    Use it as ``@kernel``, or with options of `numba.njit` as ``@kernel(nogil=True)``.
    """
    if function is None:
        return partial(kernel, **options)

    dispatcher = _compile(function, **options)
    if numba.config.DISABLE_JIT:
        # Numba has returned the function itself, and callers may ask for it by this name.
        dispatcher.py_func = function
    else:
        folder = Path(function.__code__.co_filename).parent
        keep_in_cache(dispatcher, source_key(folder))
    return dispatcher


def helper(function: PythonFunction) -> Dispatcher:
    """Compile a function that only kernels call. It is inlined in them, and cached with them."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _compile(function: PythonFunction, **options: bool | str) -> Dispatcher:
    # Left unset, fastmath is inherited from the first caller, and PyTensor's reorders arithmetic.
    jit = numba.njit(error_model="numpy", no_cfunc_wrapper=True, fastmath=False, **options)
    return jit(function)


# Its types are known only to Numba, when a kernel that calls it is compiled.
def intrinsic(function: PythonFunction) -> Callable[..., Any]:
    """Define a function by the machine code that it emits, as `numba.extending.intrinsic` does."""
    if numba.config.DISABLE_JIT:
        return _refuse_without_jit
    return numba.extending.intrinsic(function)


def _refuse_without_jit(*arguments: object) -> NoReturn:
    raise SpecError(
        "The filter's kernels exist only as machine code, and NUMBA_DISABLE_JIT forbids that. "
        "Unset it, and start Python again."
    )


class _CompileAnnouncer(Listener):
    """Tells the user, once, when Numba has to compile a kernel that its cache does not hold."""

    announced = False

    def on_start(self, event: Event) -> None:
        function = event.data["dispatcher"].py_func
        is_ours = str(function.__module__).startswith("ddms_bayes")
        # The Op's local wrapper is no kernel, and a part of it is compiled in every process.
        is_kernel = is_ours and "<locals>" not in function.__qualname__
        if is_kernel and not self.announced:
            self.announced = True
            notice("Compiling the filter. This takes some seconds, once; it is then cached.")

    def on_end(self, event: Event) -> None:
        pass


numba.core.event.register("numba:compile", _CompileAnnouncer())


def in_double_precision[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Have a function build its graphs in float64, whatever PyTensor's ``floatX``."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with config.change_flags(floatX="float64"):
            return function(*args, **kwargs)

    return wrapped
