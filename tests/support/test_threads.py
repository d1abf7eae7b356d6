import math
import subprocess
import sys
import threading

import joblib
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.filtering.batching import Batching
from ddms_bayes.filtering.likelihood import BoundLikelihood
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.threads import run_on_threads, usable_cores


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 4)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)


def test_a_fit_is_the_same_on_any_number_of_cores(four_cores, monkeypatch):
    threads, run_kernel = set(), BoundLikelihood._run_kernel

    def spy(*arguments, **options):
        threads.add(threading.get_ident())
        return run_kernel(*arguments, **options)

    monkeypatch.setattr(BoundLikelihood, "_run_kernel", spy)
    model = dd.DDMS(dd.datasets.sp500().iloc[-600:], tau=15)
    with monkeypatch.context() as limited:
        limited.setenv("NUMBA_NUM_THREADS", "1")
        alone = model.fit(search={"starts": 40})
    assert len(threads) == 1

    shared = model.fit(search={"starts": 40})
    assert len(threads) > 1
    pd.testing.assert_frame_equal(alone.starts, shared.starts, check_exact=True)
    assert alone.params.equals(shared.params)


def cores_in_task(task):
    return usable_cores()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_worker_keeps_to_one_core(four_cores, workers):
    assert list(run_tasks(cores_in_task, [0, 1], workers=workers)) == [1, 1]
    assert usable_cores() == 4


def test_every_job_runs_once_and_an_error_reaches_the_caller():
    done = []
    run_on_threads(done.append, range(1000), threads=4)
    assert sorted(done) == list(range(1000))

    both_running = threading.Barrier(2, timeout=30)

    def fail_in_the_helper(job):
        both_running.wait()
        if threading.current_thread() is not caller:
            raise ValueError("in the helper")

    caller = threading.current_thread()
    with pytest.raises(ValueError, match="in the helper"):
        run_on_threads(fail_in_the_helper, range(2), threads=2)


def printed_in_the_background(job, in_main_before="", in_main_after=""):
    """Run ``job`` in a thread that outlives the main one, in a new process."""
    lines = [
        "import threading",
        "main = threading.main_thread()",
        in_main_before,
        f"threading.Thread(target=exec, args=({job!r}, globals())).start()",
        in_main_after,
    ]
    command = [sys.executable, "-c", "\n".join(lines)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)
    assert "Traceback" not in done.stderr
    return done.stdout.splitlines()


def test_work_can_begin_after_the_main_thread_has_ended():
    job = """
main.join()
from ddms_bayes.support.parallel import run_tasks
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.threads import run_on_threads
with progress_bar("On a terminal", 2):
    print(run_on_threads(abs, [-1, -2], threads=2), list(run_tasks(abs, [-3, -4], workers=2)))
"""
    as_a_terminal = "import os; os.environ['FORCE_COLOR'] = '1'"
    assert printed_in_the_background(job, as_a_terminal) == ["[1, 2] [3, 4]"]


def test_workers_finish_if_the_main_thread_ends_among_their_tasks():
    job = """
import time
from ddms_bayes.support.parallel import run_tasks
results = run_tasks(time.sleep, [0.02] * 20, workers=2)
next(results)
begun.set()
print(1 + len(list(results)))
"""
    assert printed_in_the_background(job, "begun = threading.Event()", "begun.wait(100)") == ["20"]


@pytest.mark.slow
def test_a_pool_that_cannot_finish_starting_leaves_no_worker_to_wait_for():
    job = """
from ddms_bayes.support.parallel import _on_cores
main.join()
print(list(_on_cores([int, int], processes=2)))
"""
    assert printed_in_the_background(job) == ["[0, 0]"]


@pytest.mark.slow
def test_a_fit_and_its_draws_are_the_same_after_the_main_thread_has_ended():
    work = """
import ddms_bayes as dd
model = dd.DDMS(dd.datasets.sp500().iloc[-1500:], tau=8, link="logit", scale="switching")
print(model.fit().loglik, model.sample(50, 100, chains=2).summary().as_csv("Parameters").split())
"""
    in_main, in_background = printed_in_the_background("main.join()" + work, work)
    assert in_background == in_main


@pytest.mark.parametrize("min_points_for_lanes", [3, 6, math.inf])
@pytest.mark.parametrize("max_points", [1, 10, 1000])
def test_batches_cover_the_points_and_threads_do_not_change_their_lanes(
    min_points_for_lanes, max_points
):
    batching = Batching(min_points_for_lanes, max_points, max_threads=8)
    for n_points in range(60):
        layouts = set()
        for threads in (1, 2, 5):
            batches = batching.divide(n_points, threads)
            layout = [(k, lanes) for start, stop, lanes in batches for k in range(start, stop)]
            assert [k for k, _ in layout] == list(range(n_points))
            # Spare lanes write to the rows after a batch, so only the last may have any.
            assert all((stop - start) % lanes == 0 for start, stop, lanes in batches[:-1])
            assert all(stop - start < max_points + lanes for start, stop, lanes in batches)
            layouts.add(tuple(layout))
        assert len(layouts) == 1
