"""No command writes over what it reads, and updates of one saved result take turns."""

import os
import subprocess
import sys
from inspect import signature
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import ddms_bayes as dd
from ddms_bayes.cli import files, forecast
from ddms_bayes.cli.app import app, studies
from ddms_bayes.errors import StorageError

UPDATE = "forecast fit.nc --update today.csv --save fit.nc --horizon 1"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def saved(run, sp500):
    prices = 100 * np.exp(sp500[-300:].cumsum() / 100).rename("Close").rename_axis("Date")
    prices.to_csv("p.csv")
    params = {"sigma": [0.5, 1.5], "gamma1": [2, 2], "gamma2": [0, 0]}
    dd.DDMS(dd.read_returns("p.csv"), 2, "logit", scale="switching").fix(params).save("fit.nc")
    Path("today.csv").write_text(f"Date,Close\n2019-01-02,{prices.iloc[-1] * 1.01}\n")


@pytest.mark.parametrize(
    "line",
    [
        "fit p.csv --save p.csv",
        "fit p.csv --out ./out/../p.csv",
        "fit p.csv --out soft.csv",
        "fit soft.csv --out hard.csv",
        "fit ~/p.csv --plot soft.png",
        "fit --reference p.csv --out p.csv",
        "fit --model p.csv --save p.csv",
        "sample p.csv --plot-lambda soft.png",
        "forecast p.csv --save p.csv",
        "forecast fit.nc --out result.csv",
        "forecast fit.nc --update p.csv --out p.csv",
        "fit fit.nc --save fit.nc",
        "compare p.csv --out p.csv",
        "backtest --proxy p.csv --out p.csv",
        "backtest --ohlc p.csv --plot-exceptions soft.png",
        "backtest --intraday p.csv --save p.csv",
        "simulate --model p.csv --out p.csv",
        "composite p.csv --out p.csv",
        "study recessions a.csv --reference b.csv --published p.csv --out p.csv",
        "study empirical --prices out/prices.csv --out out",
        "study indices p.csv --model garch --out out",
    ],
)
def test_no_output_lands_on_an_input(run, monkeypatch, line):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    Path("out").mkdir()
    # These could not be read, so the refusal must come before any work.
    for name in ("p.csv", "out/prices.csv"):
        Path(name).write_text("data")
    Path("fit.nc").write_bytes(b"\x89HDF\r\n\x1a\n")
    for name in ("soft.csv", "soft.png", "out/results.csv"):
        Path(name).symlink_to(Path("p.csv").absolute())
    os.link("p.csv", "hard.csv")
    os.link("fit.nc", "result.csv")

    before = contents()
    assert "would write over" in run(line, 2).err
    assert contents() == before


def test_redirected_streams_are_files_too(run, monkeypatch):
    Path("p.csv").write_text("data")
    with Path("p.csv").open("r+") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", stream)
        assert "would write over" in run("fit - --save p.csv", 2).err
        patch.setattr(sys, "stdout", stream)
        assert "sent into the input" in run("composite p.csv", 2).err


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_saved_result_does_not_replace_a_pipe(run, saved):
    os.mkfifo("pipe")
    assert "not an ordinary file" in run("forecast fit.nc --horizon 1 --save pipe", 2).err
    assert Path("pipe").is_fifo()


def test_two_outputs_may_not_be_one_file(run):
    assert "--save and --out both name" in run("fit --save a.csv --out ./a.csv", 2).err


def test_every_option_that_names_a_file_is_guarded():
    names = {
        name
        for command in app.registered_commands + studies.registered_commands
        for name, option in signature(command.callback).parameters.items()
        if "Path" in str(option.annotation)
        or "FILE" in (option.annotation.__metadata__[0].metavar or "")
    }
    # A checkpoint is a journal, which refuses a folder whose files are not its own.
    assert names == {*files.INPUTS, *files.OUTPUTS, "checkpoint"}


@pytest.mark.parametrize("output", ["--out table.csv", "--plot figure.png"])
def test_an_update_whose_output_fails_leaves_the_saved_result(run, saved, monkeypatch, output):
    def fail(*_):
        raise StorageError("No space left on device.")

    monkeypatch.setattr(dd, "save_table", fail)
    monkeypatch.setattr(forecast, "write_figure", fail)
    before = Path("fit.nc").read_bytes()
    assert "No space" in run(f"{UPDATE} {output}", 2).err
    assert Path("fit.nc").read_bytes() == before


def test_an_update_waits_for_another_and_then_builds_on_it(saved):
    Path("link.nc").symlink_to("fit.nc")
    Path("next.csv").write_text("Date,Close\n2019-01-03,90\n")
    line = UPDATE.replace("fit.nc", "link.nc").replace("today", "next")
    command = [sys.executable, "-m", "ddms_bayes", *line.split()]
    with FileLock(".fit.nc.lock"):
        second = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        assert b"Waiting" in second.stderr.readline()
        dd.load("fit.nc").update("today.csv").save("fit.nc")
    second.communicate()
    assert second.returncode == 0
    assert dd.load("fit.nc").y.index[-2:].equals(pd.DatetimeIndex(["2019-01-02", "2019-01-03"]))
