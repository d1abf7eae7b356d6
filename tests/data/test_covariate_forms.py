"""Covariates from any library, of any type and name, in a model and in its future."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ddms_bayes as dd
from ddms_bayes.cli.arguments import parse_parameters
from ddms_bayes.data.readers.values import read_column

ONE_REGIME = {"k_regimes": 1, "tau": 1, "scale": "constant"}
# The series ends on the Friday before Thanksgiving.
Y = dd.datasets.sp500()[:"2018-11-16"][-300:]
DAYS = pd.date_range(Y.index[0], "2018-12-31", name="date")
X = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DAYS), 2)), DAYS, ["spread", "oil"])
WEEKDAYS = pd.Series(DAYS.strftime("%a"), DAYS, name="day")

FORMS = {
    "date column": lambda x: x.reset_index(),
    "dates as text": lambda x: x.reset_index().astype({"date": str}),
    "polars": lambda x: pl.from_pandas(x.reset_index()).with_columns(pl.col("date").dt.date()),
    "lazy polars": lambda x: pl.from_pandas(x.reset_index()).lazy(),
    "arrow": lambda x: pa.table(x.reset_index().to_dict("list")),
    "arrow from pandas": pa.Table.from_pandas,
    "arrow batch": lambda x: pa.record_batch(x.reset_index().to_dict("list")),
    "dataset": lambda x: x.to_xarray(),
    "time last": lambda x: x.to_xarray().to_dataarray(),
    "dict of lists": lambda x: x.reset_index().to_dict("list"),
    "dict of series": dict,
    "records": lambda x: x.to_records(),
    "decimals": lambda x: x.map(Decimal),
}


def fixed(exog, beta=(1.0, 10.0), y=Y):
    return dd.DDMS(y, exog=exog, **ONE_REGIME).fix({"beta": list(beta), "sigma": 1.0})


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_is_matched_by_date_and_by_name(form):
    fit = fixed(form(X[::-1]))
    assert fit.covariates["exog"].to_dict("list") == X.loc[Y.index].to_dict("list")

    targets = pd.to_datetime(["2018-11-19", "2018-11-20", "2018-11-21", "2018-11-23", "2018-11-26"])
    ahead = fit.forecast(5, levels=[], exog=form(X.loc["2018-11-17":, ["oil", "spread"]]))
    assert list(ahead["target"]) == list(targets)
    np.testing.assert_allclose(ahead["mean"], X.loc[targets] @ [1, 10])

    updated = fit.update(pd.Series(0.5, targets[:1]), exog=form(X))
    assert updated.covariates["exog"].iloc[-1].tolist() == X.loc[targets[0]].tolist()


def test_a_table_without_an_index_is_matched_by_position():
    y = Y.set_axis(range(1, 301))
    x = X[:300].reset_index(drop=True)
    for form in (pl.from_pandas(x), pa.table(x.to_dict("list")), dict(pl.from_pandas(x).to_dict())):
        np.testing.assert_array_equal(fixed(form, y=y).covariates["exog"], x)


def test_y_may_come_from_any_library():
    table = Y.rename_axis("date").rename("y").reset_index()
    for form in (table, pl.from_pandas(table), pa.Table.from_pandas(table), Y.to_xarray()):
        assert dd.DDMS(form).y.to_dict() == Y.to_dict()
    for form in (pl.Series(Y.to_numpy()), pa.array(Y.to_numpy())):
        assert dd.DDMS(form).y.tolist() == Y.tolist()


def test_future_business_days_lose_the_holiday_and_a_hole_is_warned_of():
    fit = fixed(X)
    business_days = X.loc[pd.bdate_range("2018-11-19", "2018-12-31")]
    assert fit.forecast(4, levels=[], exog=business_days)["target"].iloc[-1].day == 23
    with pytest.warns(dd.DataWarning, match="no row for 4 day.*first 2018-11-19"):
        fit.forecast(3, levels=[], exog=business_days["2018-11-26":])
    with pytest.raises(dd.DataError, match="no value at 2018-11-19"):
        fit.forecast(3, exog=X["2018-11-20":])


@pytest.mark.parametrize(
    "categories",
    [
        WEEKDAYS,
        WEEKDAYS.astype("category"),
        pl.from_pandas(WEEKDAYS.reset_index()).with_columns(pl.col("day").cast(pl.Categorical)),
        pa.table({"date": DAYS, "day": pa.array(WEEKDAYS).dictionary_encode()}),
    ],
    ids=["text", "pandas", "polars", "arrow"],
)
def test_categories_become_dummies_and_later_rows_are_coded_alike(categories, tmp_path):
    fixed(categories, beta=[1, 4, 2, 3]).save(tmp_path / "fit.nc")
    fit = dd.load(tmp_path / "fit.nc")
    wanted = pd.get_dummies(WEEKDAYS[Y.index], drop_first=True, dtype=float)
    np.testing.assert_array_equal(fit.covariates["exog"], wanted)
    assert fit.params.index[0] == "beta.day=Mon vs Fri"

    assert fit.forecast(4, levels=[], exog=categories)["mean"].tolist() == [1, 2, 3, 0]
    assert fit.forecast(1, exog={"day": ["Thu"]})["mean"].item() == 4
    assert fit.forecast(1, exog=pd.Series({"day": "Fri"}))["mean"].item() == 0
    with pytest.raises(dd.DataError, match=r"category 'Sat'.*no coefficient"):
        fit.forecast(1, exog={"day": ["Sat"]})


def test_numbered_categories_keep_their_order_and_a_lag_leaves_out_a_row():
    weekday = pd.Series(pd.Categorical(Y.index.day_of_week, [4, 0, 1, 2, 3, 5]), Y.index)
    with pytest.warns(dd.DataWarning, match="starts later"):
        fit = fixed(weekday.shift(), beta=[1, 2, 3, 4])
    assert list(fit.covariates["exog"]) == [f"x1={day} vs 4" for day in range(4)]
    assert fit.forecast(2, levels=[], exog=[4.0, 2.0])["mean"].tolist() == [0, 3]
    with pytest.raises(dd.DataError, match="300 categories"):
        dd.DDMS(Y, exog=pd.Series(range(300), Y.index, dtype="category"))


def test_booleans_and_decimals_with_gaps_are_numbers():
    flags = [None, *(k % 3 == 0 for k in range(299))]
    table = pl.DataFrame({"flag": flags, "rate": [None, *(Decimal(k) / 4 for k in range(299))]})
    with pytest.warns(dd.DataWarning, match="starts later"):
        covariates = fixed(table).covariates["exog"]
    assert covariates[:4].to_dict("list") == {"flag": [1, 0, 0, 1], "rate": [0, 0.25, 0.5, 0.75]}


@pytest.mark.parametrize("words", [("TRUE", "FALSE"), ("True", "false"), ("yes", "no"), ("T", "F")])
def test_a_files_logical_column_is_ones_and_zeros(words):
    yes, no = words
    text = f"date,close,meeting\n2021-03-01,5,{yes}\n2021-03-02,6,{no}\n2021-03-03,7,NA\n"
    np.testing.assert_array_equal(read_column(io.StringIO(text), "meeting"), [1, 0, np.nan])


def test_any_name_is_saved_and_can_be_held(tmp_path):
    names = ["EUR/USD", "vix>=20, $ [é]"]
    fit = dd.DDMS(Y, exog=X.set_axis(names, axis=1), **ONE_REGIME).fit(progress=False)
    fit.save(tmp_path / "fit.nc")
    loaded = dd.load(tmp_path / "fit.nc")
    assert loaded.params.equals(fit.params)
    pd.testing.assert_frame_equal(loaded.starts, fit.starts)
    label = fit.params.index[1]
    assert parse_parameters("--fixed", [f"{label}=0.25"]) == {label: [0.25]}
