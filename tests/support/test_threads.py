import threading

import joblib
import pandas as pd
import pytest

import ddms_bayes as dd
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
