"""Real signals, sent to processes that these tests start."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from pandas.testing import assert_frame_equal

import ddms_bayes as dd

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# One process serves every interruption, as loading the model takes longer than all of them.
RESUMER = """
import sys
import ddms_bayes as dd

y = dd.datasets.sp500()[-400:]
model = dd.DDMSForecaster(dd.Spec(tau=3), search={"starts": 4})
options = dict(start=-60, search_every=2, workers=1, progress=False)
dd.backtest(y, [model], **options).save("whole.nc")
while True:
    try:
        print("running", flush=True)
        dd.backtest(y, [model], checkpoint="work", **options).save("resumed.nc")
        break
    except KeyboardInterrupt:
        print("stopped", flush=True)
        sys.stdin.readline()
"""
LONG_COMMAND = "-m ddms_bayes backtest -m garch -m gjr --start -1000 --search-every 5 --workers 2"


@contextmanager
def started(arguments, folder):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with psutil.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        text=True,
        start_new_session=True,
        # A shell's background jobs ignore Ctrl-C, and hand that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def workers_of(process):
    workers = []
    for child in process.children():
        # Other children come and go while libraries load.
        with suppress(psutil.NoSuchProcess):
            if "LokyProcess" in " ".join(child.cmdline()):
                workers.append(child)
    return workers


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_ten_interruptions_are_obeyed_and_change_nothing(tmp_path):
    records = tmp_path / "work" / "records.jsonl"

    def finished():
        return records.read_bytes().count(b"\n") if records.exists() else 0

    with started(["-c", RESUMER], tmp_path) as process:
        for attempt in range(10):
            assert process.stdout.readline() == "running\n"
            # Of 30 searches and then 30 blocks, so that both kinds are interrupted.
            wait_until(lambda goal=1 + 4 * attempt: finished() >= goal)
            time.sleep(0.003 * attempt)
            process.send_signal(signal.SIGINT)
            at_signal = finished()
            assert process.stdout.readline() == "stopped\n"
            assert finished() <= at_signal + 1
            print(file=process.stdin, flush=True)
        _, messages = process.communicate(timeout=120)
    assert messages.count("Run the same again to resume") == 10
    assert "Traceback" not in messages
    assert "Error" not in records.read_text()
    whole, resumed = (dd.load(tmp_path / f"{name}.nc") for name in ("whole", "resumed"))
    (name,) = whole.models
    assert_frame_equal(resumed.predictions(name), whole.predictions(name), check_exact=True)
    assert_frame_equal(resumed.estimates(name), whole.estimates(name), check_exact=True)


def test_ctrl_c_at_a_terminal_ends_the_command_and_workers_that_are_still_loading(tmp_path):
    with started(LONG_COMMAND.split(), tmp_path) as process:
        wait_until(lambda: len(workers_of(process)) == 2)
        workers = workers_of(process)
        time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        output, messages = process.communicate(timeout=60)
        assert all(map(has_ended, workers))
    assert (process.returncode, output) == (130, "")
    assert "Nothing was kept" in messages and "--checkpoint" in messages
    assert "Traceback" not in messages


def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    with started([*LONG_COMMAND.split(), "--checkpoint", "work"], tmp_path) as process:
        wait_until((tmp_path / "work" / "records.jsonl").exists)
        workers = workers_of(process)
        assert len(workers) == 2
        process.kill()
        wait_until(lambda: all(map(has_ended, workers)))
