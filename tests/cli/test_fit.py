import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.cli import main

MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture
def ddms(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, more)])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def prices(sp500, tmp_path):
    (100 * np.exp(sp500[:400].cumsum() / 100)).rename("close").to_csv(tmp_path / "prices.csv")
    return dd.read_returns(tmp_path / "prices.csv")


def test_with_no_file_it_prints_the_built_in_fit(ddms, sp500_fit):
    status, out, err = ddms("fit")
    assert (status, out) == (0, f"{sp500_fit.summary()}\n")
    assert "built-in" in err


def test_flags_override_the_model_file_and_results_are_written(ddms, prices):
    line = "fit prices.csv --json --tau 3 --starts 9 --seed 2 --plot a.png --save a.nc --model"
    status, out, _ = ddms(line, MODELS / "bull_bear.toml")
    expected = dd.DDMS(prices, 3, "logit", "switching", "switching").fit(2, search={"starts": 9})
    printed = json.loads(out, parse_constant=pytest.fail)
    assert (status, printed["n"], printed["converged"]) == (0, 399, True)
    assert (printed["loglik"], printed["params"]) == (expected.loglik, expected.params.to_dict())
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert dd.load("a.nc").params.equals(expected.params)


@pytest.mark.filterwarnings("always::ddms_bayes.ConvergenceWarning")
def test_a_failed_fit_exits_with_status_1(ddms, prices):
    Path("tight.toml").write_text("[search]\nstarts = 1\nradii = [0.01, 0.02, 0.03]")
    status, out, err = ddms("fit prices.csv --json --strategy paper --model tight.toml")
    assert "Warning: The fit failed" in err
    assert (status, json.loads(out)["converged"]) == (1, False)


def test_a_saved_fit_forecasts_and_takes_in_new_data(ddms, prices, sp500_fit):
    dd.DDMS(prices[:-3]).fix(sp500_fit.params).save("a.nc")
    expected = dd.DDMS(prices).fix(sp500_fit.params).forecast(2, levels=[0.1])
    line = "forecast a.nc --horizon 2 --level 0.1 --update prices.csv --out f.csv --plot f.png"
    status, out, _ = ddms(line)
    assert status == 0
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert f"made at {prices.index[-1]:%Y-%m-%d}" in out
    np.testing.assert_allclose(pd.read_csv("f.csv")["VaR_0.1"], expected["VaR_0.1"])
    rows = json.loads(ddms("forecast a.nc --json")[1])["forecasts"]
    assert rows[0]["target"] == f"{prices.index[-3]:%Y-%m-%d}"


def test_a_simulated_series_can_be_piped_to_forecast(ddms, monkeypatch):
    status, out, _ = ddms(
        "simulate -n 300 --seed 4 --param mu=-1,2 --model", MODELS / "bull_bear.toml"
    )
    contents = dd.ModelFile.read(MODELS / "bull_bear.toml")
    expected = dd.simulate(contents.spec, contents.params | {"mu": [-1, 2]}, 300, 4, burn_in=200)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out), index_col="t"), expected)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(out.encode())))
    status, out, _ = ddms("forecast - --tau 1 --json")
    assert status == 0
    in_python = dd.DDMS(expected["y"], tau=1).fit().forecast(10)
    variances = [row["variance"] for row in json.loads(out)["forecasts"]]
    assert variances == pytest.approx(in_python["variance"].tolist(), rel=1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit --tau 0", "tau must be"),
        ("fit --link probit", "probit"),
        ("fit --scale constant", "nothing switches"),
        ("fit --model absent.toml", "absent.toml"),
        ("fit --save nowhere/a.nc", "does not exist"),
        ("fit --plot a.doc", ".png"),
        ("fit --column close", "only be used with a FILE"),
        ("forecast --horizon 0", "horizon"),
        ("simulate --param lam", "NAME=A"),
        ("simulate --param lam=-1", "lam must be"),
        ("simulate -n 0", "n must be"),
        ("study bull-bear --replications 0", "replications"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(ddms, line, message):
    status, out, err = ddms(line)
    assert (status, out) == (2, "")
    assert message in err


def test_help_loads_none_of_the_slow_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "ddms_bayes", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in ("fit", "forecast", "sample", "compare", "backtest"))
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"scipy", "pandas", "pymc", "matplotlib"}
