import os
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from tests.reference import GENERAL, VOLATILITY, Dense

FIXTURE = Path(__file__).parents[1] / "fixtures" / "fit_v1.nc"
Y = np.random.default_rng(0).normal(size=12)
DAYS = pd.date_range("2020-03-02", periods=12, freq="B", name="day")


@pytest.fixture
def saved(sp500_fit, tmp_path):
    sp500_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def assert_same(first, second):
    pd.testing.assert_series_equal(first.y, second.y, check_exact=True)
    for name in ("params", "stderr"):
        pd.testing.assert_series_equal(getattr(first, name), getattr(second, name))
    for name in ("starts", "maxima"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name))
    pd.testing.assert_frame_equal(first.forecast(), second.forecast(), check_exact=True)
    assert (first.spec, str(first.summary())) == (second.spec, str(second.summary()))


def test_a_fit_survives_saving_and_pickle(sp500_fit, saved):
    assert_same(dd.load(saved), sp500_fit)
    assert_same(pickle.loads(pickle.dumps(sp500_fit)), sp500_fit)


def test_a_new_process_forecasts_the_same(sp500_fit, saved):
    script = "import sys, ddms_bayes as dd; print(dd.load(sys.argv[1]).forecast().to_csv(), end='')"
    printed = subprocess.check_output([sys.executable, "-c", script, saved], text=True)
    assert printed == sp500_fit.forecast().to_csv(lineterminator="\n")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(12),
        DAYS,
        DAYS.tz_localize("America/New_York"),
        DAYS.as_unit("s").to_period("D"),
        pd.Index(DAYS.date),
        pd.Index(list("abcdefghijkλ")),
        pd.Index(np.linspace(0, 1, 12)),
        pd.MultiIndex.from_product([[2019, 2020, 2021], list("abcd")], names=["year", None]),
    ],
)
def test_any_index_is_kept(tmp_path, index):
    y = pd.Series(np.where(np.arange(12) == 4, np.nan, Y), index, name=("close", "é"))
    fixed = dd.DDMS(y, link="logit").fix(VOLATILITY)
    fixed.save(tmp_path / "fixed")
    loaded = dd.load(tmp_path / "fixed")
    pd.testing.assert_series_equal(loaded.y, y)
    assert str(loaded.summary()) == str(fixed.summary())
    assert list(loaded.forecast()["target"]) == list(fixed.forecast()["target"])


def test_a_failed_write_leaves_the_old_file_whole(sp500_fit, saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(dd.StorageError, match="No space left"):
        sp500_fit.update(1.0).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(dd.StorageError, match="truncated"):
        dd.load(saved)


def test_a_changed_specification_is_caught(saved):
    saved.write_bytes(saved.read_bytes().replace(b'"tau": 5', b'"tau": 4'))
    with pytest.raises(dd.StorageError, match="damaged"):
        dd.load(saved)


def test_a_changed_number_is_caught(sp500_fit, saved):
    content = bytearray(saved.read_bytes())
    content[content.index(sp500_fit.y.to_numpy()[:4].tobytes()) + 3] ^= 1
    saved.write_bytes(content)
    with pytest.raises(dd.StorageError, match="damaged"):
        dd.load(saved)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.attrs.modify("ddms_format_version", 99), "version 99.*Upgrade"),
        (lambda file: file.attrs.pop("ddms_format_version"), "not saved by ddms_bayes"),
        (lambda file: file.pop("params"), "missing or damaged"),
    ],
)
def test_other_files_are_refused_by_name(saved, damage, message):
    with h5py.File(saved, "r+") as file:
        damage(file)
    with pytest.raises(dd.StorageError, match=message):
        dd.load(saved)


def test_missing_files_and_folders_are_named(sp500_fit, tmp_path):
    with pytest.raises(dd.StorageError, match="no such file"):
        dd.load(tmp_path / "absent.nc")
    with pytest.raises(dd.StorageError, match="folder does not exist"):
        sp500_fit.save(tmp_path / "absent" / "fit.nc")


def test_a_file_of_format_version_1_opens_whole():
    fit = dd.load(FIXTURE)
    assert fit.spec == dd.Spec(4, "aranda-ordaz", "switching", "duration")
    assert (fit.n, fit.converged, fit.strategy) == (299, True, "thorough")
    assert (fit.y.name, fit.y.index[0]) == ("simulated", pd.Timestamp("2020-01-01"))
    # The file holds the log-likelihood that its own release computed.
    assert fit.loglik == pytest.approx(fit.maxima["loglik"][0], abs=1e-6)
    assert set(fit.starts["link"]) == {"logit", "cloglog", "aranda-ordaz"}
    dense = Dense(fit.y, 4, {name: fit.params.filter(like=name).squeeze() for name in GENERAL})
    assert fit.forecast(1)["mean"][1] == pytest.approx(
        dense.filtered[-1] @ dense.matrix @ dense.mean, abs=1e-5
    )
