import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.cli.files import FILES_IN_FOLDER
from ddms_bayes.studies.monte_carlo.design import Design
from tests.reference import BULL_BEAR, Dense

SMALL = """
tau = 8
link = "logit"
mean = "switching"
scale = "switching"
params = {mu = [-0.5, 1.5], sigma = [6, 2], gamma1 = [-1.8, -0.8], gamma2 = [0.7, 0.6]}
simulation = {n = 300, burn_in = 20}
study = {taus = [3, 8], horizon = 4}
search = {starts = 6}
"""
REPLICATIONS = 10


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("design") / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="module")
def serial(small):
    return dd.bull_bear_study(small, replications=REPLICATIONS, workers=1)


def records(out):
    path = out / "journal" / "records.jsonl"
    return path.read_text().splitlines() if path.exists() else []


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def start(stack, *arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = stack.enter_context(
        subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **quiet)
    )
    stack.callback(process.kill)
    return process


def estimates(row):
    names = [*BULL_BEAR, "lam"] if row.name[-1] == "aranda-ordaz" else BULL_BEAR
    return {name: row.filter(regex=f"^{name}").to_numpy(float).squeeze() for name in names}


def test_probability_errors_match_a_dense_filter_with_the_regimes_matched(small, serial):
    y = Design.of("bull-bear", small, "thorough", 0).series(8, 2)["y"][:300]
    row = serial.fits.loc[8, 3, 2, "logit"]
    true = Dense(y, 8, BULL_BEAR, "logit").filtered[:, :8].sum(axis=1)
    # The true regime 0 is the bear, which a fit labels 1.
    fitted = Dense(y, 3, estimates(row), "logit")
    gap = abs(fitted.filtered[:, 3:].sum(axis=1) - true)
    assert row["loglik"] == pytest.approx(fitted.loglik, abs=1e-5)
    assert row["mape_filtered"] == pytest.approx(np.mean(gap / true))
    assert row["mae_filtered"] == pytest.approx(gap.mean())


def test_forecast_errors_are_the_papers_mape(small, tmp_path):
    study = dd.volatility_study(small, replications=2, workers=1, strategy="paper", out=tmp_path)
    series = Design.of("volatility", small, "paper", 0).series(8, 1)
    row = study.fits.loc[8, 8, 1, "logit"]
    dense, errors = Dense(series["y"][:300], 8, estimates(row), "logit"), []
    for h in (1, 2, 3):
        states = dense.filtered[-1] @ np.linalg.matrix_power(dense.matrix, h)
        forecast = states @ (dense.sd**2 + dense.mean**2) - (states @ dense.mean) ** 2
        errors.append(abs(forecast / series["variance"][299 + h] - 1))
    assert row["mape_3"] == pytest.approx(np.mean(errors))
    assert "D(h)" in (tmp_path / "summary.txt").read_text()
    written = {path.name for path in tmp_path.glob("*.*")}
    assert written == set(FILES_IN_FOLDER["volatility"].split())
    assert (tmp_path / "figure.png").stat().st_size > 10_000


def test_tables_are_means_with_standard_errors_over_every_replication(serial):
    errors = serial.fits.loc[8, 3]["mae_smoothed"].unstack("link")
    difference = errors["logit"] - errors["aranda-ordaz"]
    row = serial.accuracy().loc["mae", "smoothed", 8, 3]
    assert row["difference"] == pytest.approx(difference.mean())
    assert row["difference_se"] == pytest.approx(difference.std() / np.sqrt(REPLICATIONS))
    assert row["better"] == (difference > 0).mean()
    assert list(serial.counts()["replications"]) == [REPLICATIONS] * 2
    assert list(serial.likelihood()["lower"]) == [0, 0]


def test_failed_fits_are_counted_and_kept(tmp_path):
    (tmp_path / "tight.toml").write_text(
        SMALL.replace("starts = 6", "starts = 1, radii = [0.01, 0.02, 0.03]")
    )
    study = dd.bull_bear_study(
        tmp_path / "tight.toml", replications=2, strategy="paper", workers=1, out=tmp_path
    )
    assert list(study.counts()["logit failed"]) == [2, 2]
    assert study.accuracy().notna().all(axis=None)
    assert study.accuracy(only_regular=True).empty


def test_a_killed_run_resumes_and_extends_without_loss_or_repeats(small, serial, tmp_path):
    with ExitStack() as stack:
        options = ["--model", small, "--out", tmp_path, "--workers", 1, "--replications", 8]
        process = start(stack, "ddms_bayes", "study", "bull-bear", *options)
        wait_until(lambda: len(records(tmp_path)) >= 2 or process.poll() is not None)
    before = records(tmp_path)
    assert 2 <= len(before) < 16
    resumed = dd.bull_bear_study(small, replications=REPLICATIONS, out=tmp_path, workers=2)
    assert records(tmp_path)[: len(before)] == before
    assert len(records(tmp_path)) == 2 * REPLICATIONS
    pd.testing.assert_frame_equal(resumed.fits, serial.fits, check_exact=True)
    for other in ({"seed": 1}, {"strategy": "paper"}, {"starts": 7}):
        with pytest.raises(dd.StorageError, match=f"other settings: .*{next(iter(other))}"):
            dd.bull_bear_study(small, out=tmp_path, **other)


def test_a_cluster_that_loses_a_worker_gives_the_serial_results(small, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    address_file, out = tmp_path / "scheduler.json", tmp_path / "out"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared = [*loopback, "--scheduler-file", address_file]
    with ExitStack() as stack:
        start(stack, "dask", "scheduler", "--port", 0, *shared)
        solo = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
        workers = [start(stack, "dask", "worker", *solo, *shared) for _ in range(2)]
        client = stack.enter_context(
            distributed.Client(scheduler_file=str(address_file), timeout=120, set_as_default=False)
        )
        client.wait_for_workers(2, timeout=120)
        options = ["--model", small, "--out", out, "--replications", REPLICATIONS]
        options += ["--scheduler", client.scheduler.address]
        run = start(stack, "ddms_bayes", "study", "bull-bear", *options)
        wait_until(lambda: len(records(out)) >= 2 or run.poll() is not None)
        assert sum(map(bool, client.processing().values())) == 2
        workers[0].kill()
        assert len(records(out)) < 2 * REPLICATIONS
        assert run.wait(300) == 0
        assert len(client.nthreads()) == 1
    assert len(records(out)) == 2 * REPLICATIONS
    finished = dd.bull_bear_study(small, replications=REPLICATIONS, out=out)
    pd.testing.assert_frame_equal(finished.fits, serial.fits, check_exact=True)


def test_a_design_needs_parameters_and_possible_taus():
    with pytest.raises(dd.SpecError, match=r"\[params\]"):
        dd.bull_bear_study(dd.ModelFile())
    model = dd.ModelFile(
        dd.Spec(3, "logit", "switching", "switching"), BULL_BEAR, study={"tau_offsets": [-5]}
    )
    with pytest.raises(dd.SpecError, match="true one is 3"):
        dd.volatility_study(model)
