"""Threads: one for the linear algebra, and one on each core for the likelihood."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache

import joblib
from threadpoolctl import ThreadpoolController

_on_one_core = ContextVar("on_one_core", default=False)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Return a context with one BLAS thread: the matrices are small, and rounding then repeats."""
    return _thread_pools().limit(limits=1)


@contextmanager
def one_core() -> Iterator[None]:
    """Have `usable_cores` give 1, in a task that shares the machine with others."""
    token = _on_one_core.set(True)
    try:
        yield
    finally:
        _on_one_core.reset(token)


def usable_cores() -> int:
    """Return how many cores a search may use.

    ``NUMBA_NUM_THREADS`` limits them, as joblib sets it in the workers of a user's own pool.
    """
    if _on_one_core.get():
        return 1
    cores = joblib.cpu_count()
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(min(cores, int(limit)), 1) if limit.isdigit() else cores


@cache
def _executor() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="ddms")


if hasattr(os, "register_at_fork"):
    # A forked process has none of its parent's threads.
    os.register_at_fork(after_in_child=_executor.cache_clear)


def run_on_threads[Job, Result](
    run: Callable[[Job], Result], jobs: Sequence[Job], threads: int
) -> list[Result]:
    """Return each job's result. Up to ``threads``, this one among them, each take the next job."""
    remaining = iter(range(len(jobs)))
    results = {}

    def work() -> None:
        for number in remaining:
            results[number] = run(jobs[number])

    helpers = []
    try:
        for _ in range(min(threads, len(jobs)) - 1):
            helpers.append(_executor().submit(work))
    except RuntimeError:
        # Python refuses helpers once the main thread has ended. This waits for any that began.
        _executor().shutdown()
    try:
        work()
    finally:
        list(remaining)  # After an error or Ctrl-C, this leaves the helpers no more jobs.
    for helper in helpers:
        # One that has not begun has nothing left to do.
        if not helper.cancel():
            helper.result()
    return [results[number] for number in range(len(jobs))]
