import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ddms_bayes.errors import StorageError
from ddms_bayes.support.journal import Journal

SETTINGS = {"seed": 0, "model": {"tau": 5}, "levels": (0.01, float("nan"))}


@pytest.mark.parametrize("on_disk", [True, False])
def test_records_come_back_exactly(tmp_path, on_disk):
    journal = Journal(tmp_path / "run" if on_disk else None, SETTINGS)
    journal.add(("ao", np.int64(3)), {"x": np.array([1 / 3, np.inf])})
    journal.add(7, "a\nb")
    if on_disk:
        journal = Journal(tmp_path / "run", SETTINGS)
    assert journal.records() == {("ao", 3): {"x": [1 / 3, np.inf]}, 7: "a\nb"}


def test_other_settings_are_refused_by_name(tmp_path):
    Journal(tmp_path, SETTINGS)
    with pytest.raises(StorageError, match=r"settings: model\.tau was 5 and is now 8\."):
        Journal(tmp_path, SETTINGS | {"model": {"tau": 8}})


def test_a_torn_write_loses_only_its_own_record(tmp_path):
    journal = Journal(tmp_path, SETTINGS)
    journal.add("a", 1)
    journal.add("b", 22222)
    path = tmp_path / "records.jsonl"
    path.write_bytes(path.read_bytes()[:-4])
    journal.add("c", 3)
    assert Journal(tmp_path, SETTINGS).records() == {"a": 1, "c": 3}


def test_two_runs_at_once_lose_nothing(tmp_path):
    def run(name):
        journal = Journal(tmp_path, SETTINGS)
        for k in range(10):
            journal.add((name, k), name * 20_000)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, "ab"))
    expected = {(name, k): name * 20_000 for name in "ab" for k in range(10)}
    assert Journal(tmp_path, SETTINGS).records() == expected


def test_newer_damaged_and_orphaned_journals_are_refused(tmp_path):
    Journal(tmp_path, SETTINGS).add("a", 1)
    path = tmp_path / "settings.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    with pytest.raises(StorageError, match="newer version"):
        Journal(tmp_path, SETTINGS)
    path.write_text("{")
    with pytest.raises(StorageError, match="damaged"):
        Journal(tmp_path, SETTINGS)
    path.unlink()
    with pytest.raises(StorageError, match="without their settings"):
        Journal(tmp_path, SETTINGS)


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="Cannot keep results"):
        Journal(tmp_path / "file", SETTINGS)
