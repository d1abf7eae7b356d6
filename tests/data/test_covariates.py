import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ddms_bayes as dd
from ddms_bayes.data.calendar import following_labels
from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.data.series import as_series
from tests.data.forms import indexes, noise, write

MONTHS = pd.date_range("2010", periods=24, freq="MS")
Y = noise(MONTHS[2:20])
X = pd.DataFrame({"gap": np.arange(24.0), "war": np.arange(24) > 9}, MONTHS)


def test_rows_are_matched_by_period_in_every_form_and_order():
    for form, index in indexes(MONTHS, "monthly").items():
        table = match_covariates(write(np.arange(24)[::-1], index[::-1], form), Y[::-1])
        assert table.index.equals(Y.index), form
        assert table.to_dict("list") == {"x1": list(range(2, 20))}, form


@pytest.mark.parametrize(
    "values", [X, dict(X), xr.DataArray(X.astype(float)), X.convert_dtypes(dtype_backend="pyarrow")]
)
def test_a_table_keeps_its_names_and_becomes_floats(values):
    assert match_covariates(values, Y).equals(X[2:20].astype(float))


def test_rows_without_dates_follow_y_as_it_was_given():
    y = Y.mask(Y.index == MONTHS[2])[::-1]
    rows = [*range(19, 2, -1), None]
    for values in (rows, np.array(rows, float)[:, None], pd.Series(rows)):
        table = match_covariates(values, y)
        assert table.index.equals(as_series(y).index)
        assert table["x1"].tolist() == list(range(3, 20))


def test_a_series_without_dates_takes_rows_by_position():
    assert match_covariates(X[:4], [np.nan, 0.1, 0.2, 0.3])["gap"].to_dict() == {1: 1, 2: 2, 3: 3}
    assert match_covariates([5, 6], [np.nan, 0.1, 0.2])["x1"].to_dict() == {1: 5, 2: 6}


def test_row_numbers_are_matched_where_y_has_them():
    y, x = Y.reset_index(drop=True), X.reset_index(drop=True)
    assert match_covariates(x, y[5:8])["gap"].tolist() == [5, 6, 7]
    with pytest.raises(dd.DataError, match="no value at 3"):
        match_covariates(x[:3], y[1:4])


def test_future_rows_take_the_models_columns():
    ahead, columns = following_labels(Y.index, 2), ["war", "gap"]
    for values in (X, [[1, 20], [1, 21]], X[20:22].reset_index(drop=True)):
        table = match_covariates(values, ahead, columns=columns)
        assert (list(table), table.to_numpy().tolist()) == (columns, [[1, 20], [1, 21]])
    for unknown in (pd.DatetimeIndex([pd.NaT] * 2), pd.Index([None] * 2), pd.Index([50, 51])):
        assert match_covariates(pd.Series([7, 8]), unknown)["x1"].tolist() == [7, 8]
    with pytest.raises(dd.DataError, match="lacks the model's column 'war'"):
        match_covariates(X["gap"], ahead, columns=columns)
    with pytest.raises(dd.DataError, match="has 1 column"):
        match_covariates([1, 2], ahead, columns=columns)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (X[2:].shift(), "exog's column 'gap' has no value at 2010-03-01.*start y at 2010-04-01"),
        (X.drop(MONTHS[7]), r"'gap' has no value at 2010-08-01 \(1 of 18"),
        (X.replace(5.0, np.inf), "'gap' is infinite at 2010-06-01"),
        (X.assign(party="left"), "'party' must be numeric, but holds 'left' at 2010-03-01"),
        (X.assign(due=MONTHS), "'due' must be numeric.*Dates belong in the index"),
        (X.astype(str), "'gap' must be numeric, but holds '2.0'"),
        (X.to_numpy(), "has 24 row.* needs 18"),
        (X[::3], "y has a row a month, and exog a row a quarter"),
        (pd.concat([X, X]), "exog has two values at 2010-01-01"),
        (X[["gap", "gap"]], "different names"),
        (X[[]], "no columns"),
        ("gap", "table of numbers"),
    ],
)
def test_the_column_and_the_date_of_a_fault_are_named(values, cause):
    with pytest.raises(dd.DataError, match=cause):
        match_covariates(values, Y)
