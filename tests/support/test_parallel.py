import os
import socket
import sys
import time
from functools import partial

import joblib
import pytest

from ddms_bayes.errors import SpecError
from ddms_bayes.support import parallel
from ddms_bayes.support.parallel import run_tasks


def test_one_worker_or_one_task_stays_in_this_process():
    assert set(run_tasks(lambda _: os.getpid(), range(3), workers=1)) == {os.getpid()}
    assert list(run_tasks(lambda _: os.getpid(), [0], workers=2)) == [os.getpid()]
    assert list(run_tasks(abs, [])) == []


def test_workers_are_other_processes_with_one_blas_thread():
    def task(k):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return k, os.getpid(), max(pool["num_threads"] for pool in threadpool_info())

    numbers, processes, threads = zip(*run_tasks(task, range(6), workers=2), strict=True)
    assert sorted(numbers) == list(range(6))
    assert os.getpid() not in processes
    assert set(threads) == {1}


def test_a_run_can_be_abandoned_without_a_warning():
    results = run_tasks(abs, range(50), workers=2)
    assert next(results) in range(50)
    results.close()


def test_workers_that_retire_as_tasks_arrive_are_replaced_though_warnings_are_errors(monkeypatch):
    class SlowToSend:
        def __reduce__(self):
            time.sleep(0.5)
            return int, (-1,)

    monkeypatch.setattr(parallel, "IDLE_SECONDS", 0.1)
    # Without its workers a run would wait for ever.
    monkeypatch.setattr("joblib.Parallel", partial(joblib.Parallel, timeout=60))
    assert list(run_tasks(abs, [SlowToSend() for _ in range(4)], workers=2)) == [1] * 4


@pytest.mark.parametrize("workers", [0, -1, 1.5, True])
def test_bad_workers(workers):
    with pytest.raises(SpecError, match="workers"):
        run_tasks(abs, [1], workers=workers)


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SpecError, match=r"ddms-bayes\[cluster\]"):
        list(run_tasks(abs, [1], scheduler="unused"))


def test_unreachable_scheduler(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        # Bound but not listening: the port is ours, and refuses connections.
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(SpecError, match="Cannot reach a Dask scheduler"):
            list(run_tasks(abs, [1], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}"))


def test_a_cluster_survives_the_death_of_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "died"

    def task(k):
        if k == 5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return k * k

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        results = list(run_tasks(task, range(12), scheduler=cluster.scheduler_address))
    assert marker.exists()
    assert sorted(results) == [k * k for k in range(12)]
