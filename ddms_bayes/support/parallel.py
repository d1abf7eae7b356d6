"""Run independent tasks on local cores or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import active_children, resource_tracker
from typing import TYPE_CHECKING

import joblib
import psutil
from threadpoolctl import threadpool_limits

from ddms_bayes.errors import SpecError, notice
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.threads import one_core

if TYPE_CHECKING:
    from distributed import Client

# A Dask scheduler's address or client, to use in place of local processes.
type Scheduler = str | Client | None

# How long to wait for a Dask scheduler. It is short, so that a wrong address is soon reported.
CONNECT_SECONDS = 10
# Workers wait this long for another run before they exit. It is joblib's own default.
IDLE_SECONDS = 300

# A Dask worker may run several threads, and compiled PyTensor functions are not thread-safe.
_ONE_TASK_A_PROCESS = threading.RLock()


def run_tasks[Task, Result](
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Generator[Result]:
    """Call ``function`` on each task, and yield the results as they finish.

    Tasks start in order, but results come in any, so each should say which task it answers. A task
    may run twice if a cluster loses a worker.

    ``workers`` counts local processes, and is all cores by default. One worker, or one task, runs
    in this process. ``scheduler`` is a Dask scheduler's address, or a client, to use instead.
    """
    if workers is not None:
        check_integer("workers", workers, 1)
    calls = [partial(function, task) for task in tasks]
    if scheduler is not None and calls:
        return _on_cluster(calls, scheduler)

    processes = min(workers or joblib.cpu_count(), len(calls))
    # Python closes its pools of processes when the main thread ends.
    if processes <= 1 or not threading.main_thread().is_alive():
        return (_run(call) for call in calls)
    return _on_cores(calls, processes)


def _run[Result](call: Callable[[], Result]) -> Result:
    """Run one task, under the same conditions in this process, a local worker or a cluster."""
    # More threads would fight the other workers, and those of BLAS would change the rounding.
    with interruptible(), _ONE_TASK_A_PROCESS, threadpool_limits(1), one_core():
        return call()


def _on_cores[Result](calls: Sequence[Callable[[], Result]], processes: int) -> Generator[Result]:
    """Run the calls in joblib's worker processes, and cancel the rest if the caller stops early."""
    # joblib warns as it replaces a worker that retired just as tasks came. Where warnings are
    # errors, that would kill the thread that hands out the tasks, and the run would never end.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)

    # A pool that closes still finishes the tasks that it holds, so it may need them all at once.
    thread = threading.current_thread()
    may_outlive_main = thread is not threading.main_thread() and not thread.daemon

    with _quiet_about_cancelled_tasks(), ExitStack() as stack:
        with (
            joblib.parallel_config(
                "loky",
                inner_max_num_threads=1,
                idle_worker_timeout=IDLE_SECONDS,
                initializer=_start_worker,
                initargs=(os.getpid(),),
            ),
            _holding_interrupts(),
        ):
            # Batches would hold finished results back from a checkpoint, and memory maps are
            # read-only, which Numba compiles for separately.
            pool = joblib.Parallel(
                processes,
                return_as="generator_unordered",
                batch_size=1,
                max_nbytes=None,
                pre_dispatch="all" if may_outlive_main else "2 * n_jobs",
            )
            results = _start(pool, calls)
            stack.callback(_cancel, results)
        for result in results:  # noqa: UP028 - `yield from` would close it outside `_cancel`
            yield result


def _start[Result](
    pool: joblib.Parallel, calls: Sequence[Callable[[], Result]]
) -> Generator[Result]:
    """Hand the calls to the pool, or run them here if the main thread ends as the pool starts."""
    earlier_children = active_children()
    try:
        return pool(joblib.delayed(_run)(call) for call in calls)
    except RuntimeError:
        # Nothing else would end the new workers, and Python would wait for them at exit.
        for child in active_children():
            if child.name.startswith("LokyProcess") and child not in earlier_children:
                child.terminate()
        return (_run(call) for call in calls)


def _cancel(results: Generator[object]) -> None:
    with warnings.catch_warnings():
        # joblib warns of the tasks that it cancels, which is what an interruption asks for.
        warnings.simplefilter("ignore", UserWarning)
        results.close()


@contextmanager
def _quiet_about_cancelled_tasks() -> Iterator[None]:
    """Hide the traceback that joblib prints if a task is queued just as a run is abandoned."""
    previous_hook = threading.excepthook

    def report_others(error: threading.ExceptHookArgs) -> None:
        # joblib has ended the workers by then, and looks up a task that it has itself dropped.
        in_joblib = error.thread is not None and error.thread.name == "ExecutorManagerThread"
        if not (in_joblib and error.exc_type is KeyError):
            previous_hook(error)

    threading.excepthook = report_others
    try:
        yield
    finally:
        if threading.excepthook is report_others:
            threading.excepthook = previous_hook


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Block Ctrl-C while workers start: one that got it while loading would print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting this helper process, as the first worker would, lifts the mask.
    resource_tracker.ensure_running()
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


def _start_worker(parent_id: int) -> None:
    # A terminal sends Ctrl-C to the workers too. The parent answers it, by ending them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, args=(parent_id,), daemon=True).start()


def _exit_with_parent(parent_id: int) -> None:
    """End this worker once its parent has gone. A parent that is killed cannot end it."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    os._exit(1)


def _on_cluster[Result](
    calls: Sequence[Callable[[], Result]], scheduler: "str | Client"
) -> Generator[Result]:
    """Run the calls on a Dask cluster, and cancel the rest if the caller stops early."""
    try:
        import distributed
    except ImportError:
        raise SpecError(
            "A scheduler needs Dask distributed. Install the cluster extra: "
            "pip install 'ddms-bayes[cluster]'."
        ) from None

    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        elif isinstance(scheduler, str):
            try:
                client = distributed.Client(
                    scheduler, timeout=CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise SpecError(
                    f"Cannot reach a Dask scheduler at {scheduler!r}: {error}. Start one with "
                    "`dask scheduler`, and pass the address that it prints."
                ) from None
            stack.enter_context(client)
        else:
            raise SpecError(f"scheduler must be an address or a Dask client, not {scheduler!r}.")

        if not client.nthreads():
            notice("The Dask scheduler has no workers yet. Waiting for one: run `dask worker`.")

        pending = set(client.map(_run, calls, pure=False))
        stack.callback(lambda: client.cancel(list(pending)))
        for future in distributed.as_completed(pending, loop=client.loop):
            # If the worker that held this result has died, Dask computes it again.
            result = future.result()
            pending.remove(future)
            future.release()
            yield result
