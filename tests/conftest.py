import signal
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import ddms_bayes as dd
from ddms_bayes.cli import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the third-party reference data is not beside this checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def paper_sample(shared_data):
    return dd.read_returns(shared_data / "sp500_2015_2020.csv")


@pytest.fixture(scope="session")
def sp500():
    return dd.datasets.sp500()


@pytest.fixture(scope="session")
def sp500_fit(sp500):
    return dd.DDMS(sp500).fit(progress=False)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, check its exit status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        output = capsys.readouterr()
        assert (stop.value.code or 0) == status, output.err
        return output

    return run


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_interrupts():
    """A suite that is started in the background inherits a SIGINT that is ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
