"""What editors, type checkers and unusual set-ups see."""

import os
import subprocess
import sys

import pytest

import ddms_bayes as dd


def run_python(*arguments, **environment):
    command, environment = [sys.executable, *map(str, arguments)], os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


def test_completion_offers_the_interface_and_nothing_else():
    assert "DDMS" in dir(dd) and "sys" not in dir(dd)
    assert all(getattr(dd, name) for name in dd.__all__)


def test_mypy_rejects_a_misspelt_argument_and_method(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import ddms_bayes as dd\ndd.DDMS([1.0], tua=5).fitt()\ndd.DDMS([1.0]).fit()\n"
    )
    errors = [x for x in run_python("-m", "mypy", script).stdout.splitlines() if "error:" in x]
    assert len(errors) == 2
    assert 'keyword argument "tua"' in errors[0] and 'no attribute "fitt"' in errors[1]


def test_the_help_loads_nothing_heavy():
    code = "import sys, ddms_bayes.cli; print({'numpy', 'pandas', 'pymc'} & set(sys.modules))"
    assert run_python("-c", code).stdout == "set()\n"


SCRIPT = """
import multiprocessing
import ddms_bayes as dd
multiprocessing.set_start_method("spawn", force=True)
model = dd.DDMS(dd.datasets.sp500().iloc[:100], tau=2)
post = model.sample(draws=20, tune=20, chains=2, cores=2, sampler="pymc", progress=False)
print(model.fit().loglik, post.params.to_numpy().sum())
"""


@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_an_unguarded_script_in_single_precision_gives_the_same_results(tmp_path, sp500):
    (tmp_path / "script.py").write_text(SCRIPT)
    flags = os.environ.get("PYTENSOR_FLAGS", "") + ",floatX=float32"
    result = run_python(tmp_path / "script.py", PYTENSOR_FLAGS=flags)
    model = dd.DDMS(sp500.iloc[:100], tau=2)
    post = model.sample(draws=20, tune=20, chains=2, cores=1, sampler="pymc")
    expected = [model.fit().loglik, post.params.to_numpy().sum()]
    assert list(map(float, result.stdout.split())) == pytest.approx(expected), result.stderr
