import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from ddms_bayes.errors import DataError, DataWarning, SpecError
from ddms_bayes.evaluation.scoring.losses import loss

DAYS = pd.bdate_range("2020-01-06", periods=8)
ONES = pd.Series(1.0, DAYS)


@pytest.mark.parametrize(
    ("kind", "expected"), [("mse", 2), ("qlike", 2 - np.log(3)), ("rlf", 3 * np.log(3) - 2)]
)
def test_values_by_hand(kind, expected):
    np.testing.assert_allclose(loss([3, 2], [1, 2], kind), [expected, 0], atol=1e-15)


@pytest.mark.parametrize("kind", ["mse", "qlike", "rlf"])
def test_the_best_constant_forecast_is_the_mean_of_the_proxy(kind):
    proxy = np.random.default_rng(0).chisquare(1, 200)
    best = optimize.minimize_scalar(
        lambda h: loss(proxy, np.full(200, h), kind).mean(), bounds=(0.1, 5)
    )
    assert best.x == pytest.approx(proxy.mean(), rel=1e-4)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS + pd.Timedelta(hours=16),
        DAYS.to_period("D"),
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
    ],
)
def test_series_are_matched_by_date_and_the_rest_counted(index):
    proxy = pd.Series([1, 2, 3, np.nan, 5, 6, 7, 8], index).iloc[:0:-1]
    losses = loss(proxy, ONES.iloc[:6], "mse")
    assert losses.to_dict() == {DAYS[1]: 0.5, DAYS[2]: 2, DAYS[4]: 8, DAYS[5]: 12.5}
    assert losses.attrs["dropped"] == 4


@pytest.mark.parametrize(("factor", "mend"), [(1e-4, "10000"), (1e4, "0.0001")])
def test_a_proxy_in_other_units_is_refused(factor, mend):
    with pytest.raises(DataError, match=f"units differ.*multiply the proxy by {mend}"):
        loss(factor * ONES, 1.7 * ONES)


def test_an_annualised_proxy_gets_a_warning():
    with pytest.warns(DataWarning, match="annualised"):
        loss(252 * ONES, ONES)


def test_a_zero_proxy_is_left_out_of_qlike_only():
    with pytest.warns(DataWarning, match="zero on 1 date"):
        assert loss([0, 1], [2, 1]).attrs["dropped"] == 1
    assert loss([0, 1], [2, 1], "rlf").tolist() == [2, 0]


@pytest.mark.parametrize(
    ("proxy", "forecast", "cause"),
    [
        (-ONES, ONES, "negative"),
        (ONES, 0 * ONES, "not positive"),
        (ONES, np.inf * ONES, "infinite"),
        (ONES[:4], ONES[4:], "no date in common"),
        ([1, 2], ONES, "lengths must be equal"),
        (ONES.reset_index(drop=True), ONES, "indexed by date"),
        (pd.concat([ONES, ONES]), ONES, "two values"),
        (pd.DataFrame({"a": ONES, "b": ONES}), ONES, "one series"),
        (["a"], [1], "must hold numbers"),
    ],
)
def test_bad_input(proxy, forecast, cause):
    with pytest.raises(DataError, match=cause):
        loss(proxy, forecast)


def test_unknown_loss():
    with pytest.raises(SpecError, match="'qlike'"):
        loss(ONES, ONES, "mae")
