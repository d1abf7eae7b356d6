import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.data.calendar import following_labels
from tests.reference import GENERAL, Dense

PARAMS = GENERAL | {"mu": [1.0, -1.5]}


@pytest.mark.parametrize("extra", [{}, {"nu": 9.0}])
def test_forecasts_and_tail_risk_agree_with_simulated_futures(sp500, extra):
    y, params, paths = sp500[:100], PARAMS | extra, 400_000
    model = dd.DDMS(y, tau=4, mean="switching", dist="t" if extra else "normal")
    table = model.fix(params).forecast(6, levels=[0.02])
    dense, rng = Dense(y, 4, params), np.random.default_rng(0)
    state, total = rng.choice(8, paths, p=dense.filtered[-1]), 0.0
    for _, row in table.iterrows():
        state = (dense.matrix.cumsum(axis=1)[state] < rng.random((paths, 1))).sum(axis=1)
        error = rng.standard_t(9, paths) * np.sqrt(7 / 9) if extra else rng.normal(size=paths)
        value = dense.mean[state] + dense.sd[state] * error
        total, beyond = total + value, value < -row["VaR_0.02"]
        samples = {
            "mean": value,
            "variance": (value - value.mean()) ** 2,
            "cumulative_variance": (total - total.mean()) ** 2,
            "regime_1": state >= 4,
            "ES_0.02": -value[beyond],
        }
        for name, sample in samples.items():
            assert abs(row[name] - sample.mean()) < 4.5 * stats.sem(sample), name
        assert stats.binomtest(beyond.sum(), paths, 0.02).pvalue > 1e-4


def test_origin_and_targets_follow_the_exchanges_calendar(sp500_fit):
    table = sp500_fit.forecast(14)
    assert list(table.index) == list(range(1, 15))
    assert set(table["origin"]) == {pd.Timestamp("2018-12-31")}
    # New Year's Day and Martin Luther King's are skipped.
    assert list(table["target"].dt.day) == [2, 3, 4, 7, 8, 9, 10, 11, 14, 15, 16, 17, 18, 22]


def test_a_year_of_inferred_trading_days_is_the_real_one(sp500):
    known, real = sp500.index[sp500.index < "2017"], sp500.loc["2017"].index
    assert list(following_labels(known, len(real))) == list(real)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(5), [5, 6]),
        (pd.Index([1990, 1992, 1994]), [1996, 1998]),
        (
            pd.period_range("2020Q1", periods=3, freq="Q"),
            list(pd.period_range("2020Q4", "2021Q1", freq="Q")),
        ),
        (pd.to_datetime(["2020-01-31", "2020-02-29", "2020-03-31"]), ["2020-04-30", "2020-05-31"]),
        (
            pd.to_datetime(["2020-01-03", "2020-01-10", "2020-01-16", "2020-01-24"]),
            ["2020-01-31", "2020-02-07"],
        ),
        (
            pd.DatetimeIndex(list(pd.date_range("2020-01-01", "2020-01-10"))),
            ["2020-01-11", "2020-01-12"],
        ),
        (pd.Index(["a", "b"]), [None, None]),
    ],
)
def test_other_indexes_are_continued(index, expected):
    expected = pd.to_datetime(expected) if isinstance(index, pd.DatetimeIndex) else expected
    assert list(following_labels(index, 2)) == list(expected)


def test_the_users_calendar_is_used(sp500_fit):
    by_offset = sp500_fit.forecast(2, dates="D")["target"]
    by_list = sp500_fit.forecast(2, dates=["2018-12-31", "2019-01-01", "2019-01-02"])["target"]
    assert list(by_offset) == list(by_list) == list(pd.date_range("2019-01-01", periods=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**9}, "horizon"),
        ({"levels": [5]}, "levels"),
        ({"dates": ["2019-01-02"]}, "1 follow the series"),
    ],
)
def test_bad_options_are_named(sp500_fit, options, message):
    with pytest.raises(dd.SpecError, match=message):
        sp500_fit.forecast(**options)


@pytest.mark.parametrize("new", [lambda y: y[-5:], lambda y: y, lambda y: list(y[-5:])])
def test_an_update_equals_the_same_parameters_on_the_longer_series(sp500, sp500_fit, new):
    short = dd.DDMS(sp500[:-5]).fix(sp500_fit.params)
    pd.testing.assert_frame_equal(short.update(new(sp500)).forecast(), sp500_fit.forecast())
    assert len(short.y) == len(sp500) - 5


def test_an_update_keeps_the_estimates_and_their_errors(sp500_fit):
    updated = sp500_fit.update(-4.0)
    assert updated.params.equals(sp500_fit.params)
    assert updated.stderr.equals(sp500_fit.stderr)
    assert updated.forecast(1)["variance"][1] != sp500_fit.forecast(1)["variance"][1]
    assert "added after" in str(updated.summary())


def test_an_undated_series_is_extended_once(sp500, sp500_fit):
    whole = sp500.reset_index(drop=True)
    short = dd.DDMS(whole[:1000]).fix(sp500_fit.params)
    for new in (whole[1000:], whole, whole[1000:].reset_index(drop=True), whole[1000:].to_numpy()):
        pd.testing.assert_series_equal(short.update(new).y, whole)


def test_an_update_that_contradicts_the_series_is_refused(sp500, sp500_fit):
    with pytest.raises(dd.DataError, match=r"disagree.*same units"):
        sp500_fit.update(sp500 / 100)
