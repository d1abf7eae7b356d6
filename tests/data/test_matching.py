import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.data.matching import match_rows

DAYS = pd.bdate_range("2021-03-01", periods=40)
MONTHS = pd.date_range("2010", periods=40, freq="MS")


@pytest.mark.parametrize("days", [DAYS, MONTHS])
def test_the_same_instants_match_in_any_zone(days):
    berlin = days.tz_localize("Europe/Berlin")
    for utc in (berlin.tz_convert("UTC"), berlin.tz_convert("UTC").astype(str)):
        assert match_rows(berlin, utc[2:]).tolist() == [-1, -1, *range(38)]
        assert match_rows(utc[2:], berlin).tolist() == list(range(2, 40))
    with pytest.warns(dd.DataWarning, match="time zones.*a day out.*tz_convert"):
        match_rows(days, berlin.tz_convert("UTC"))


def test_a_close_in_utc_matches_its_own_day():
    closes = (DAYS + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("UTC")
    for days in (DAYS, DAYS.tz_localize("America/New_York")):
        assert match_rows(days, closes).tolist() == list(range(40))


def test_dates_fall_within_fiscal_periods():
    fiscal = pd.period_range("2011", periods=6, freq="Y-JUN")
    assert match_rows(fiscal, fiscal.start_time).tolist() == list(range(6))
    assert match_rows(fiscal.end_time.normalize(), fiscal).tolist() == list(range(6))


def test_undated_rows_match_by_label():
    assert match_rows(pd.RangeIndex(3), pd.Index([2, 0])).tolist() == [1, -1, 0]
    assert match_rows(pd.Index(list("abc")), pd.Index(list("ca"))).tolist() == [1, -1, 0]


@pytest.mark.parametrize(
    ("index", "other", "cause"),
    [
        (MONTHS, DAYS, "y has a row a month, and exog a row a day"),
        (MONTHS, MONTHS[::3], "y has a row a month, and exog a row a quarter"),
        (MONTHS, MONTHS.union(["2010-02-12"]), "exog has two values in one month.*2010-02-12"),
        (DAYS, DAYS.append(DAYS[:1]), "exog has two values at 2021-03-01"),
        (DAYS, pd.RangeIndex(40), "Of y and exog, only the first is indexed by date"),
        (DAYS, pd.RangeIndex(1990, 2030), "a row a year"),
        (DAYS, pd.MultiIndex.from_product([DAYS, ["A", "B"]]), "exog stacks 2 series"),
    ],
)
def test_what_cannot_be_matched_is_refused(index, other, cause):
    with pytest.raises(dd.DataError, match=cause):
        match_rows(index, other, "exog")


def test_weeks_dated_by_sundays_may_start_or_end_then():
    fridays = pd.date_range("2021", periods=9, freq="W-FRI")
    assert match_rows(fridays, fridays - pd.Timedelta(days=4)).tolist() == list(range(9))
    with pytest.warns(dd.DataWarning, match="Sundays, which are taken to end them"):
        assert match_rows(fridays, fridays + pd.Timedelta(days=2)).tolist() == list(range(9))
