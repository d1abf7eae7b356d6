"""The cache of compiled kernels. It only saves time, so no fault in it may stop a computation.

The kernels lie among PyTensor's own compiled functions, in ``base_compiledir/numba``. A damaged
entry is compiled again and replaced. If nothing can be written, each process compiles for itself.
"""

import atexit
import pickle
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import ModuleType

from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.core.typing import Signature
from pytensor import config

from ddms_bayes.errors import notice

_FOLDER = config.base_compiledir / "numba"


@cache
def _notice_unusable() -> None:
    """Say, once, that the cache is being done without."""
    notice(
        f"The cache of compiled code in {_FOLDER} cannot be used, so each run compiles again. "
        "Delete it, or move it by setting PYTENSOR_FLAGS=base_compiledir=DIR."
    )


def _import_pytensor_cache() -> ModuleType:
    """Import PyTensor's cache, which makes its folder at once. A temporary one may stand in."""
    name = "pytensor.link.numba.cache"
    try:
        return import_module(name)
    except OSError:
        _notice_unusable()

    temporary = tempfile.mkdtemp(prefix="ddms_bayes_")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    # PyTensor has no public way to change this setting once it has been read.
    setting = config._config_var_dict["base_compiledir"]
    setting.val = Path(temporary)
    try:
        return import_module(name)
    finally:
        setting.val = _FOLDER.parent


_PYTENSOR_CACHE = _import_pytensor_cache()


class _WithChecksum(CompileResultCacheImpl):
    """Stores machine code with its hash, since damaged code can load and then crash Python."""

    def reduce(self, result: CompileResult) -> tuple[bytes, bytes]:
        content = dumps(super().reduce(result))
        return sha256(content).digest(), content

    def rebuild(self, context: BaseContext, stored: tuple[bytes, bytes]) -> CompileResult:
        checksum, content = stored
        if sha256(content).digest() != checksum:
            raise pickle.UnpicklingError("the cached code does not match its checksum")
        return super().rebuild(context, pickle.loads(content))


class _TolerantCache(FunctionCache):
    """One kernel's cache, in which what cannot be read counts as absent."""

    _impl_class = _WithChecksum

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            try:
                self.flush()
            except OSError:
                _notice_unusable()
            return None

    def save_overload(self, signature: Signature, result: CompileResult) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # Saving reads the index first, and that may be damaged for good.
            _notice_unusable()


def keep_in_cache(kernel: Dispatcher, key: str) -> None:
    """Have a kernel's machine code cached, under a key that changes with its source."""
    if config.numba__cache:
        _PYTENSOR_CACHE.CACHED_SRC_FUNCTIONS[kernel.py_func] = key
        kernel._cache = _TolerantCache(kernel.py_func)


def despite_cache[T](compile_and_run: Callable[[], T]) -> T:
    """Call something that has PyTensor compile a graph: again without its cache, if that fails."""
    try:
        return compile_and_run()
    except (OSError, EOFError, pickle.UnpicklingError):
        _notice_unusable()
    with config.change_flags(numba__cache=False):
        return compile_and_run()
