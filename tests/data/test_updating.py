import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ddms_bayes as dd
from ddms_bayes.cli.app import app
from ddms_bayes.data.joining import extend_series
from tests.data.forms import PARAMS, noise


@pytest.fixture
def y(sp500):
    return sp500[-400:]


def test_an_overlap_is_taken_once_whatever_the_labels(y):
    years = pd.Series(y.to_numpy()[:120], range(1900, 2020))
    rows, text = y.reset_index(drop=True), y.set_axis(y.index.strftime("%Y-%m-%d"))
    names = y.set_axis([f"row {k}" for k in range(400)])
    for whole in (years, rows, text, names):
        joined = extend_series(whole.iloc[:-5], whole.iloc[-10:])
        pd.testing.assert_series_equal(joined, whole, check_index_type=False)


def test_a_few_doubtful_dates_are_read_like_the_old_ones(y):
    text = y[:"2018-12-07"].set_axis(y[:"2018-12-07"].index.strftime("%d/%m/%Y"))
    pd.testing.assert_series_equal(extend_series(text[:-2], text[-3:]), text)


def test_another_stamp_for_the_same_day_is_the_same_day(y):
    utc, berlin = y.tz_localize("UTC"), y.tz_localize("Europe/Berlin")
    assert extend_series(utc[:-5], y[-6:].tz_localize("America/New_York")).equals(utc)
    assert extend_series(berlin[:-5], berlin[-5:].tz_convert("UTC")).equals(berlin)
    assert extend_series(y[:-5], y[-6:].shift(16, freq="h")).tolist() == y.tolist()


def test_a_month_given_as_a_number_is_matched_when_its_date_arrives(sp500):
    months = sp500.index.to_period("M")
    monthly = sp500.groupby(months).sum().set_axis(sp500.index[~months.duplicated(keep="last")])
    october = extend_series(monthly[:"2018-09"], monthly["2018-10"].item())
    assert extend_series(october, monthly["2018-10":]).equals(monthly)


def test_hours_are_told_apart_when_summer_time_ends():
    hours = noise(pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/Berlin"))
    assert extend_series(hours[:20], hours[15:].tz_convert("UTC")).equals(hours)


def test_a_missing_value_or_row_is_filled(y):
    assert extend_series(y[:-1].mask(y == y.iloc[-2]), y).equals(y)
    assert extend_series(y[:-1].drop(y.index[-4]), y).equals(y)
    assert extend_series(y[:-1], y.mask(y == y.iloc[-2])).equals(y)


def test_a_revised_value_is_taken_only_on_request(y):
    fit = dd.DDMS(y[:-5]).fix(PARAMS).update(y[:-1].mask(y == y.iloc[-2], 0.3))
    with pytest.raises(dd.DataError, match=r"2018-12-28: -0.124235 against 0.3.*revise=True"):
        fit.update(y)
    assert fit.update(y, revise=True).y.equals(y)


def test_a_revised_copy_of_a_numbered_series_is_not_appended(y):
    rows = y.reset_index(drop=True)
    for copy in (rows.mask(rows.index == 7, 9.0), rows / 100):
        with pytest.raises(dd.DataError, match="disagree"):
            extend_series(rows[:-5], copy)


def test_revising_a_month_drops_its_live_row():
    months = noise(pd.date_range("2015", periods=40, freq="MS"))
    live = pd.concat([months[:-1], pd.Series(0.2, [months.index[-2] + pd.Timedelta(days=11)])])
    assert extend_series(live, months, revise=True).equals(months)


def test_the_command_revises(y, tmp_path):
    dd.DDMS(y[:-1].mask(y == y.iloc[-2], 0.3)).fix(PARAMS).save(tmp_path / "fit.nc")
    y.rename("return").to_csv(tmp_path / "new.csv")
    words = ["forecast", str(tmp_path / "fit.nc"), "--update", str(tmp_path / "new.csv")]
    assert CliRunner().invoke(app, words).exit_code
    assert "made at 2018-12-31" in CliRunner().invoke(app, [*words, "--revise"]).stdout


def test_a_gap_before_the_new_values_is_named(y):
    with pytest.warns(dd.DataWarning, match="gap.*2018-08-07 to 2018-12-24"):
        extend_series(y[:-100], y[-5:])
    with pytest.warns(dd.DataWarning, match="gap.*299 to 395"):
        extend_series(y.reset_index(drop=True)[:-100], y.reset_index(drop=True)[-5:])
    months = noise(pd.period_range("2015", periods=40, freq="M"))
    with pytest.warns(dd.DataWarning, match="gap.*2018-02 to 2018-04"):
        extend_series(months[:-2], months[-1:])


def test_a_price_for_a_return_is_named_but_a_crash_is_not(y):
    with pytest.warns(dd.DataWarning, match="2510 at 2019-01-02.*standard deviations"):
        extend_series(y, 2510.0)
    assert extend_series(y, -22.9).iloc[-1] == -22.9


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (noise(pd.date_range("2019", periods=9, freq="MS")), "a row a day.*a row a month"),
        (noise(pd.date_range("2019", periods=9, freq="h")), "intraday"),
        (noise(pd.to_datetime(["2019-01-02"] * 2)), "two values at 2019-01-02"),
        ([np.inf], "new data has 1 infinite"),
    ],
)
def test_what_cannot_follow_is_refused(y, new, cause):
    with pytest.raises(dd.DataError, match=cause):
        extend_series(y, new)


def test_a_reversed_download_with_new_row_numbers_is_taken_once(y):
    old, new = (part[::-1].reset_index(drop=True)[::-1] for part in (y[:-5], y))
    assert extend_series(old, new).tolist() == y.tolist()


def test_dates_in_levels_are_extended():
    quarters = noise(pd.MultiIndex.from_product([range(1990, 2000), [1, 2, 3, 4]]))
    assert extend_series(quarters.iloc[:-2], quarters.iloc[-5:]).equals(quarters)
    assert extend_series(quarters, 0.5).index[-1] == pd.Timestamp("2000-01-01")
