"""Keeping the linear algebra to one thread."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Return a context with one BLAS thread: the matrices are small, and rounding then repeats."""
    return _thread_pools().limit(limits=1)
