import numpy as np
import pandas as pd
import pytest
from arch.data import sp500 as bars
from pandas.testing import assert_frame_equal

import ddms_bayes as dd

DAYS = pd.bdate_range("2020-01-06", periods=110)
# The returns are -5, ..., 94, and each covariate has its day's return plus 1,000.
Y = pd.Series(np.arange(110.0) - 10, DAYS)[5:105]
X = pd.Series(np.arange(110.0) + 990, DAYS)


class Witness:
    """Checks the rows that it is given against the window's returns."""

    def __init__(self, data):
        self._data = data

    def dated_covariates(self):
        table = self._data.to_frame() if hasattr(self._data, "index") else self._data[:, None]
        return {"now": dd.Covariate(self._data), "known": dd.Covariate(table, lagged=True)}

    def estimate(self, y, previous, *, search, seed, now, known):
        np.testing.assert_array_equal(now, y + 1_000)
        np.testing.assert_array_equal(known, y[:, None] + 1_000)
        now[:] = known[:] = 0
        return dd.Estimate({}, 0.0)

    def predict(self, y, estimate, horizon, levels, now, known):
        assert now.base is None and known.base is None
        np.testing.assert_array_equal(now, y + 1_000)
        np.testing.assert_array_equal(known[:, 0], np.append(y, y[-1] + 1) + 1_000)
        return dd.Prediction(0, now[-1], 1, levels, levels)


def run(y, model, **options):
    return dd.backtest(y, {"m": model}, **{"start": -30, "workers": 1} | options)


@pytest.mark.parametrize("options", [{}, {"horizon": 3, "window": 25, "refit_every": 4}])
@pytest.mark.parametrize(
    ("y", "data"),
    [
        (Y, X[::-1]),
        (Y[::-1], X[5:105].to_numpy()[::-1]),
        (np.append(np.nan, Y), X[4:105].to_numpy()),
        (Y.to_numpy(), X[5:105]),
    ],
    ids=["by date", "newest first", "trimmed", "undated returns"],
)
def test_a_window_gets_its_own_rows_and_a_lagged_one_more(y, data, options):
    result = run(y, Witness(data), search_every=8, **options)
    assert result.failures.empty
    assert result.forecasts["m"].iloc[-1] == 1_094 - options.get("horizon", 1)


@pytest.mark.parametrize("options", [{}, {"window": 100, "horizon": 3, "refit_every": 2}])
def test_returns_and_measures_after_an_origin_change_no_earlier_forecast(sp500, options):
    y, rv = sp500[-200:], dd.range_variance(bars.load())
    day = y.index[-6]
    options |= {"start": -10, "search_every": 4}
    before = run(y, dd.HAR(rv), **options)
    for later_y, later_rv in [(y.where(y.index <= day, 9), rv), (y, rv.where(rv.index <= day, 50))]:
        after = run(later_y, dd.HAR(later_rv), **options)
        old, new = before.predictions("m"), after.predictions("m")
        earlier = old["origin"] <= day
        assert_frame_equal(old[earlier], new[earlier], check_exact=True)
        assert_frame_equal(before.log_scores[:day], after.log_scores[:day], check_exact=True)
        assert old["variance"].iloc[-1] != new["variance"].iloc[-1]


def test_a_checkpoint_of_other_covariates_is_refused(tmp_path):
    run(Y, Witness(X), checkpoint=tmp_path)
    run(Y, Witness(X[1:-1]), checkpoint=tmp_path)
    with pytest.raises(dd.StorageError, match=r"covariates\.m\.now"):
        run(Y, Witness(X.mask(X == 1_050, 0)), checkpoint=tmp_path)


def test_covariates_that_cannot_be_matched():
    with pytest.raises(dd.DataError, match="now has 110 row"):
        run(Y, Witness(X.to_numpy()))
    with pytest.raises(dd.DataError, match="no date in common"):
        run(Y, Witness(X[:3]))
