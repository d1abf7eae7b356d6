"""A damaged or unusable cache costs only time, and a setting that stops the kernels is named."""

import os
import pickle
import subprocess
import sys

import pytest
from pytensor import config

from ddms_bayes.compiling import cache
from ddms_bayes.compiling.jit import kernel

LOGLIK = """
import ddms_bayes as dd
model = dd.DDMS(dd.datasets.sp500()[-300:], 3, "logit", scale="switching", backend={backend!r})
print(model.loglik({{"sigma": [0.5, 1.5], "gamma1": [-1.0, 1.0], "gamma2": [0.3, 0.1]}}))
"""


def double(x):
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache._PYTENSOR_CACHE, "NUMBA_CACHE_PATH", tmp_path)
    cache._notice_unusable.cache_clear()
    return tmp_path


def is_found_in_cache():
    """Run a kernel as a new process would."""
    doubled = kernel(double)
    assert doubled(21) == 42
    return bool(doubled.stats.cache_hits)


def cut_short(content):
    return content[: len(content) // 2]


def one_byte_changed(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 0xFF]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [cut_short, one_byte_changed, lambda content: b""])
@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
def test_a_damaged_entry_is_compiled_again_and_replaced(folder, pattern, damage):
    assert not is_found_in_cache()
    (file,) = folder.glob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert not is_found_in_cache()
    assert is_found_in_cache()


def test_a_cache_that_cannot_be_written_is_done_without(folder, caplog):
    # A file in the folder's place stops root too, as permissions would not.
    folder.rmdir()
    folder.write_text("")
    assert not is_found_in_cache()
    assert not is_found_in_cache()
    assert caplog.text.count("base_compiledir=DIR") == 1


def test_pytensor_compiles_again_without_a_cache_that_fails(folder):
    def compile_and_run():
        if config.numba__cache:
            raise pickle.UnpicklingError("pickle data was truncated")
        return 42

    assert cache.despite_cache(compile_and_run) == 42
    assert config.numba__cache


def run_loglik(backend="numba", **environment):
    command = [sys.executable, "-c", LOGLIK.format(backend=backend)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_model_works_where_the_caches_folder_cannot_be_made(tmp_path):
    (tmp_path / "numba").write_text("")
    done = run_loglik(PYTENSOR_FLAGS=f"base_compiledir={tmp_path}")
    assert float(done.stdout) == pytest.approx(float(run_loglik().stdout))
    assert str(tmp_path) in done.stderr


@pytest.mark.slow
def test_the_scan_works_with_pytensors_own_cache_damaged(tmp_path):
    flags = f"base_compiledir={tmp_path}"
    expected = float(run_loglik("scan", PYTENSOR_FLAGS=flags).stdout)
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(cut_short(file.read_bytes()))
    done = run_loglik("scan", PYTENSOR_FLAGS=flags)
    assert float(done.stdout) == pytest.approx(expected)
    assert str(tmp_path) in done.stderr


def test_the_setting_that_forbids_compiling_is_named():
    error = run_loglik(NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert "SpecError" in error
    assert "NUMBA_DISABLE_JIT" in error
