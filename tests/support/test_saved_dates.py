"""Dates load as they were saved."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ddms_bayes.support.storage import dataset_to_series, read_tree, series_to_dataset, write_tree

DAYS = pd.date_range("2014-01-02", periods=5)


@pytest.mark.parametrize("offset", ["+05:30", "-03:30", "+05:45", "-05:00"])
def test_an_offset_is_kept_in_new_files_and_in_old(offset):
    y = pd.Series(1.0, DAYS.tz_localize(offset))
    saved = series_to_dataset(y)
    assert json.loads(saved.attrs["layout"])["levels"][0]["tz"] == offset
    older = saved.assign_attrs(
        layout=saved.attrs["layout"].replace(offset, offset.replace(":", ""))
    )
    for dataset in (saved, older):
        assert list(map(str, dataset_to_series(dataset).index)) == list(map(str, y.index))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("1659", periods=200, freq="YS"),
        pd.date_range("1209", periods=5, freq="YS"),
        pd.date_range("2262", periods=400),
        pd.date_range("2020", periods=5, freq="7ns"),
    ],
)
def test_a_posteriors_time_coordinate_may_be_of_any_century(times, tmp_path):
    observed = xr.Dataset({"y": ("time", np.ones(len(times)))}, {"time": times.to_numpy()})
    write_tree(tmp_path / "a.nc", "posterior", xr.DataTree.from_dict({"observed": observed}), {})
    assert list(read_tree(tmp_path / "a.nc")[1]["observed"].indexes["time"]) == list(times)
