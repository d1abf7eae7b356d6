import numpy as np
import pandas as pd
import pytest

from ddms_bayes.data.readers import read_intraday, read_returns
from ddms_bayes.errors import DataError
from tests.data.readers.samples import CLEAN, PRICES, RETURNS, file, rows

# The clocks go forward between the two days.
TIMES = pd.DatetimeIndex(
    [f"2021-03-{day} {time}" for day in (12, 15) for time in ("09:30", "09:35", "12:00", "15:55")]
)
NEW_YORK = TIMES.tz_localize("America/New_York")
OHLCV = "{o},{h},{l},{p},10{i}"


def assert_bars(bars):
    assert list(bars.index) == list(TIMES)
    assert list(bars.columns) == ["open", "high", "low", "close", "volume"]
    np.testing.assert_array_equal(bars["close"], PRICES)
    np.testing.assert_allclose(bars["open"].iloc[1:], PRICES[:-1] + 0.31)
    np.testing.assert_array_equal(bars["volume"], 101 + np.arange(8))


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("timestamp", "%F %T"),
        ("Datetime", "%F %T%z"),
        ("", "%FT%T.000%z"),
        ("Time", "%m/%d/%Y %-I:%M %p"),
        ("Local time", "%d.%m.%Y %T.000 GMT%z"),
        ("date", "%Y%m%d  %T US/Eastern"),
        ("date", "%Y%m%d%H%M"),
        ("Date,Time", "%m/%d/%Y,%H:%M"),
        ("Time,Date", "%I:%M:%S %p,%F"),
        ("<DATE>,<TIME>", "%Y%m%d,%H%M%S"),
        ("Date,Time", "%Y%m%d,%-H%M"),
        ("Year,Month,Day,Time", "%Y,%m,%d,%H:%M"),
        (None, "%F %T"),
        (None, "%Y.%m.%d,%H:%M"),
        (None, "%Y%m%d %H%M%S"),
        (None, "%Y%m%d,%-H%M"),
    ],
)
def test_stamps_keep_the_exchanges_clock(header, stamp):
    top = "" if header is None else f"{header},Open,High,Low,Close,Volume\n"
    assert_bars(read_intraday(file(top + rows("{d:" + stamp + "}," + OHLCV, NEW_YORK))))


def test_excel_numbers_without_a_header():
    serials = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    lines = map("{:.8f},{}".format, serials, rows(OHLCV).splitlines())
    assert_bars(read_intraday(file("\n".join(lines))))


@pytest.mark.parametrize("stamp", ["{unix}", "{unix}000", "{d:%FT%TZ}", "{d:%F %T}+00:00"])
def test_utc_needs_the_exchanges_zone(stamp):
    text = "time,o,h,l,c,v\n" + rows(f"{stamp},{OHLCV}", NEW_YORK.tz_convert("UTC"))
    with pytest.raises(DataError, match=r"line 2: the times are in UTC.*--timezone"):
        read_intraday(file(text))
    assert_bars(read_intraday(file(text), timezone="America/New_York"))


def test_one_tickers_bars_are_kept_together():
    header = "Price,Open,High,Low,Close,Volume,Open,Close\nTicker,B,B,B,B,B,A,A\nDatetime,,,,,,,\n"
    text = header + rows("{d:%F %T}," + OHLCV + ",{x},{x}", TIMES)
    assert_bars(read_intraday(file(text), ticker="B"))
    assert_bars(read_intraday(file(text), column="Close B"))


def test_a_close_does_not_take_another_tickers_open():
    text = "time,A.Open,A.Close,B.Close\n" + rows("{d:%F %T},{x},{x},{p}", TIMES)
    assert read_intraday(file(text), column="B.Close").to_dict("list") == {"close": list(PRICES)}


def test_prices_alone_are_closes():
    bars = read_intraday(file("time,SPY\n" + rows("{d:%F %T},{p}", TIMES)))
    assert bars.to_dict("list") == {"close": list(PRICES)}


def test_read_returns_runs_from_bar_to_bar(caplog):
    with caplog.at_level("INFO", "ddms_bayes"):
        returns = read_returns(file(rows("{d:%F %T}," + OHLCV, TIMES)))
    np.testing.assert_allclose(returns, RETURNS)
    assert list(returns.index) == list(TIMES[1:])
    assert "from bar to bar" in caplog.text


def test_daily_rows_are_refused():
    with pytest.raises(DataError, match="not intraday"):
        read_intraday(file(CLEAN))


def test_two_prices_at_one_time_are_refused():
    text = rows("{d:%F %T},{p}", TIMES) + "2021-03-12 09:35:00,1000\n"
    with pytest.raises(DataError, match=r"09:35:00 appears twice.*line 2.*line 9"):
        read_intraday(file(text))
