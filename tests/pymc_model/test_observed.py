"""Data reach a PyMC variable with time on its own axis, oldest first, and with their labels."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import xarray as xr

import ddms_bayes as dd
from ddms_bayes.pymc_model.observed import read_observed

DATES = pd.date_range("2001-01-01", periods=12, freq="QS")
NAMES = ["b", "a", "c"]
VALUES = np.random.default_rng(0).normal(size=(12, 3))
TABLE = pd.DataFrame(VALUES, DATES, NAMES)
PANEL = xr.DataArray(VALUES, {"date": DATES, "unit": NAMES}, name="growth")
SHUFFLED = np.random.default_rng(1).permutation(12)
LONG = TABLE.rename_axis(index="date", columns="unit").stack()

TIMES = {
    "dates": DATES,
    "zoned": DATES.tz_localize("Asia/Tokyo"),
    "periods": DATES.to_period("Q"),
    "quarters as text": DATES.to_period("Q").astype(str),
    "days as text": DATES.strftime("%d %b %Y"),
    "years": pd.Index(range(1990, 2002)),
    "year and quarter": pd.MultiIndex.from_arrays([DATES.year, DATES.quarter]),
}
CONTAINERS = {
    "index": lambda table: table,
    "across": lambda table: table.T,
    "column": lambda table: table.reset_index(),
    "Polars": lambda table: pl.from_pandas(table.reset_index()),
    "Arrow": lambda table: pa.Table.from_pandas(table.reset_index()),
    "xarray": lambda table: xr.DataArray(table),
    "Dataset": lambda table: table.to_xarray(),
    "list": lambda table: [column for _, column in table.items()],
}


def read(observed, n_event_axes=0, has_rows=False, dims=None, **coords):
    with pm.Model(coords=coords):
        return read_observed(observed, n_event_axes, has_rows=has_rows, dims=dims)


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1), SHUFFLED])
def test_dates_of_any_form_are_time_and_are_sorted(times, rows):
    table = TABLE.set_axis(times).iloc[rows]
    panel = read(table)
    assert panel.dims == ("series", "time")
    np.testing.assert_array_equal(panel, VALUES.T)
    assert list(panel.indexes["time"]) == list(times)
    assert list(panel.indexes["series"]) == NAMES

    series = read(table["a"])
    assert (series.dims, series.name) == (("time",), "a")
    np.testing.assert_array_equal(series, VALUES[:, 1])


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_gives_the_same_series_or_variables(container):
    observed = container(TABLE.iloc[SHUFFLED])
    np.testing.assert_array_equal(read(observed), VALUES.T)
    variables = read(observed, 1)
    np.testing.assert_array_equal(variables, VALUES)
    assert list(variables.indexes[variables.dims[0]]) == list(DATES)


def test_columns_of_years_and_of_names_are_labels():
    by_quarter = TABLE.reset_index(drop=True).assign(Year=DATES.year, quarter=DATES.quarter)
    np.testing.assert_array_equal(read(by_quarter[::-1]), VALUES.T)
    np.testing.assert_array_equal(read(pl.DataFrame({"year": [2001, 2000], "y": [1, 2]})), [2, 1])

    wide = TABLE.set_axis(TIMES["years"].astype(str)).T.reset_index(names="country")
    panel = read(pl.from_pandas(wide))
    np.testing.assert_array_equal(panel, VALUES.T)
    assert list(panel.indexes["series"]) == NAMES


@pytest.mark.parametrize(
    "column",
    [VALUES[:, :1], TABLE[["b"]], pl.DataFrame({"b": VALUES[:, 0]}), VALUES[:, :1].tolist()],
)
def test_a_column_is_one_series(column):
    np.testing.assert_array_equal(read(column), VALUES[:, 0], strict=True)
    assert read(column, 1).shape == (12, 1)


def test_arrays_and_undated_tables_keep_their_axes():
    waves = pd.DataFrame(VALUES, columns=["wave 1", "wave 2", "wave 3"])
    for observed in (VALUES, pd.DataFrame(VALUES), xr.DataArray(VALUES), waves):
        assert read(observed).sizes == {"series": 12, "time": 3}
    assert not read(VALUES).coords
    assert read(np.ones((2, 3, 4, 5)), 1).dims == ("series_0", "series_1", "time", "variable")
    assert read(np.ones((2, 9, 1))).shape == (2, 9)
    assert read(TABLE[["a"]], dims=("unit", "time")).shape == (1, 12)


def test_xarray_keeps_its_names_and_follows_dims():
    panel = read(PANEL)
    assert (panel.dims, panel.name) == (("unit", "date"), "growth")
    cube = xr.concat([PANEL, 2 * PANEL, 3 * PANEL], "measure")
    assert read(cube, 1).dims == ("measure", "date", "unit")
    order = ("unit", "date", "measure")
    xr.testing.assert_identical(read(cube, 1, dims=order), cube.transpose(*order))
    assert read(xr.Dataset({"x": PANEL, "y": PANEL}), 1).dims == ("unit", "date", "variable")
    assert read(xr.DataArray(VALUES, dims=("time", "unit"))).shape == (3, 12)


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (TABLE[::-1], {"has_rows": True}, "not oldest first.*Sort it and them"),
        (TABLE["a"][::-1], {"dims": "t", "t": DATES[::-1]}, "coord 't' is not oldest first"),
        (VALUES[:, 0], {"dims": "t", "t": DATES[::-1]}, "coord 't' is not oldest first"),
        ([TABLE["a"][:6], TABLE["a"][:5:-1]], {}, r"observed\[1\] is not oldest first"),
        (TABLE, {"dims": ("t", "u"), "t": DATES, "u": NAMES}, r"Pass dims=\('u', 't'\)"),
        (VALUES, {"dims": ("time", "u")}, r"Pass dims=\('u', 'time'\)"),
        (TABLE.iloc[[0, 1, 1, 2]], {}, "two values at 2001-04-01"),
        (LONG, {}, "MultiIndex.*unstack"),
        (LONG.reset_index(), {}, "column 'unit'.*pivot"),
        (TABLE.assign(again=DATES), {}, "column 'again'"),
        (pd.Series(DATES), {}, "holds datetime64"),
        (DATES.to_numpy(), {}, "holds datetime64"),
        ([[1, 2], [3]], {}, "Pad series"),
    ],
)
def test_what_cannot_be_lined_up_is_refused(observed, options, message):
    with pytest.raises(dd.DataError, match=message):
        read(observed, **options)


MONTHS = pd.Series(VALUES[:, 0], pd.period_range("2001-01", periods=12, freq="M"))


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (MONTHS.drop(MONTHS.index[4]), {}, "gap in observed from 2001-04 to 2001-06"),
        (pd.Series(VALUES[:, 0])[::-1], {}, "row numbers do not rise"),
        (TABLE.reset_index(drop=True), {}, "12 series of 3 period"),
        (pd.DataFrame(VALUES.T, [2001, 2002, 2003]), {}, "3 series of 12 period"),
        (VALUES, {"dims": ("day", "hour"), "day": DATES}, "12 series of 3 period"),
        (VALUES[:, :1], {"dims": ("a", "b")}, "12 series of 1 period"),
        (pd.DataFrame(VALUES).stack(), {}, "MultiIndex.*one series"),
        (TABLE, {"dims": ("u", "t"), "u": sorted(NAMES), "t": DATES}, "coord 'u'"),
        (TABLE["a"], {"dims": "t", "t": DATES.shift(1)}, "coord 't'"),
    ],
)
def test_what_may_be_misread_is_warned_of(observed, options, message):
    with pytest.warns(dd.DataWarning, match=message):
        read(observed, **options)


@pytest.mark.parametrize("times", [DATES, DATES.to_numpy(), DATES.to_period("Q"), range(12)])
def test_coords_of_the_same_periods_pass(times):
    panel = read(TABLE[::-1], dims=("u", "t"), u=NAMES, t=times)
    np.testing.assert_array_equal(panel, VALUES.T)
