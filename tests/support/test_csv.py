import csv
import io

import pandas as pd
import pytest

from ddms_bayes.errors import StorageError
from ddms_bayes.support.export import to_csv


def written(frame):
    buffer = io.StringIO()
    to_csv(frame, buffer)
    return list(csv.reader(io.StringIO(buffer.getvalue(), newline="")))


def test_formulas_become_text_and_numbers_stay():
    frame = pd.DataFrame(
        {"=name": ["=1+1", "-1.5", "a\r=b"], "x": [-1.5, 2.0, 3.0]},
        index=pd.Index(["@a", " +b", "c"], name="-i"),
    )
    before = frame.copy()
    assert written(frame) == [
        ["'-i", "'=name", "x"],
        ["'@a", "'=1+1", "-1.5"],
        ["' +b", "-1.5", "2.0"],
        ["c", "a =b", "3.0"],
    ]
    pd.testing.assert_frame_equal(frame, before)


def test_formulas_in_several_levels_and_categories():
    index = pd.MultiIndex.from_tuples([("=a", -1)], names=["=n", "k"])
    series = pd.Series(["=b"], index=index, dtype="category", name="v")
    assert written(series) == [["'=n", "k", "v"], ["'=a", "-1", "'=b"]]


def test_unwritable_path_is_named(tmp_path):
    with pytest.raises(StorageError, match="missing"):
        to_csv(pd.DataFrame({"x": [1]}), tmp_path / "missing" / "a.csv")
