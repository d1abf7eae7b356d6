"""Files laid out as programs and data services write them. The numbers are made up."""

import pytest

from ddms_bayes.data.readers import read_returns
from ddms_bayes.errors import DataError
from tests.data.readers.samples import DAYS, PRICES, assert_clean, file, rows

OHLC = "{o},{h},{l},{p}"


def newest_first(template):
    return "".join(rows(template).splitlines(keepends=True)[::-1])


EXPORTS = {
    "yahoo": "Date,Open,High,Low,Close,Adj Close,Volume\n"
    + rows("{d:%F},{o},{h},{l},{x},{p},91{i}"),
    "yahoo page": "Date\tOpen\tHigh\tLow\tClose*\tAdj Close**\tVolume\n"
    + "Mar 17, 2021\t0.24 Dividend\n"
    + newest_first("{d:%b %-d, %Y}\t{o:,}\t{h:,}\t{l:,}\t{x:,}\t{p:,}\t1,234,50{i}")
    + "*Close price adjusted for splits.\n",
    "yahoo page with tips": "Date\tOpen\tClose Close price adjusted for splits.\tAdj Close "
    "Adjusted close price adjusted for splits and dividend distributions.\tVolume\n"
    + newest_first("{d:%b %-d, %Y}\t{o:,}\t{x:,}\t{p:,}\t1,234,50{i}"),
    "yfinance history": "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits,Capital Gains\n"
    + rows("{d:%F} 00:00:00-05:00," + OHLC + ",10{i},0.0,0.0,0.0"),
    "yfinance Tokyo": "Date,Close\n" + rows("{d:%F} 00:00:00+09:00,{p}"),
    "yfinance three rows": "Price,Adj Close,Close,High\nTicker,LOW,LOW,LOW\nDate,,,\n"
    + rows("{d:%F},{p},{x},{h}"),
    "yfinance by ticker": "Ticker,SPY,SPY,SPY\nPrice,Open,Close,Volume\nDate,,,\n"
    + rows("{d:%F},{o},{p},100"),
    "yfinance tuples": "Date,\"('Close', 'SPY')\",\"('Open', 'SPY')\"\n" + rows("{d:%F},{p},{o}"),
    "wsj": "Date, Open, High, Low, Close\n" + newest_first("{d:%m/%d/%y}, {o}, {h}, {l}, {p}"),
    "marketwatch": "Date,Open,High,Low,Close\n"
    + newest_first('{d:%m/%d/%Y},"{o:,}","{h:,}","{l:,}","{p:,}"'),
    "nasdaq": "Date,Close/Last,Volume,Open,High,Low\n"
    + newest_first("{d:%m/%d/%Y},${p},N/A,${o},${h},${l}"),
    "investing": '"Date","Price","Open","High","Low","Vol.","Change %"\n'
    + newest_first('"{d:%b %d, %Y}","{p:,}","{o:,}","{h:,}","{l:,}","1.{i}M","-0.{i}%"')
    + '\n"","Highest:1,044.16","Lowest:997.25","Difference:46.91","Average:1,020","Change %:2.9"\n',
    "investing de": '"Datum","Zuletzt","Eröffn.","Hoch","Tief","Vol.","+/- %"\n'
    + newest_first('"{d:%d.%m.%Y}","{grouped}","{oc}","{hc}","{lc}","1,{i}M","-0,{i}%"'),
    "investing es": '"Fecha","Último","Apertura","Máximo","Mínimo","Vol.","% var."\n'
    + newest_first('"{d:%d.%m.%Y}","{grouped}","{oc}","{hc}","{lc}","","-0,{i}%"'),
    "stooq pl": "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\n"
    + rows("{d:%F}," + OHLC + ",10{i}"),
    "stooq bulk": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\n"
    + rows("SPY.US,D,{d:%Y%m%d},000000," + OHLC + ",10{i},0"),
    "metastock": "<TICKER>,<DTYYMMDD>,<CLOSE>\n" + rows("SPY,{d:%y%m%d},{p}"),
    "fred": "observation_date,SP500\n2021-03-05,\n" + rows("{d:%F},{p}"),
    "fred text": "Title:               An index\nSeries ID:           IDX\n"
    "Date Range:          2021-03-08 to 2021-03-17\nLast Updated:        2021-03-18 7:11 PM CDT\n"
    "Notes:               Values, at the close.\n\nDATE          VALUE\n" + rows("{d:%F}  {p:9}"),
    "ecb portal": '"DATE","TIME PERIOD","US dollar/Euro (EXR.D.USD.EUR.SP00.A)"\n'
    + rows('"{d:%F}","{d:%d %b %Y}","{p}"'),
    "ecb sdmx": "KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,TITLE,UNIT_MULT\n"
    + rows('EXR.D.USD,D,USD,{d:%F},{p},A,4,"Reference rate, 2.15 pm",0'),
    "ecb warehouse": "Data Source in SDW: null\n,EXR.D.USD.EUR.SP00.A\n"
    ',"Reference exchange rate, US dollar/Euro, 2:15 pm (C.E.T.)"\n'
    "Collection:,Average of observations through period (A)\nPeriod\\Unit:,[US dollar ]\n"
    + newest_first("{d:%F},{p}"),
    "bundesbank": '"";BBEX3.D.USD.EUR.BB.AC.000;BBEX3.D.USD.EUR.BB.AC.000_FLAGS\n'
    '"";Euro-Referenzkurs / 1 EUR = ... USD;\nDezimalstellen;4;\nDimension;Eins;\nEinheit;USD;\n'
    "Stand vom;17.03.2021 15:59:01 Uhr;\n2021-03-07;.;Kein Wert vorhanden\n"
    + rows("{d:%F};{pc};")
    + '"";Bemerkung: Die Kurse werden um 14.15 Uhr ermittelt.\n',
    "bundesbank en": '"",BBEX3.D.USD,BBEX3.D.USD_FLAGS\n"",Euro reference rate,\nDecimals,4,\n'
    "unit,USD,\nunit multiplier,one,\nlast update,2021-03-17 15:59:01,\n" + rows("{d:%F},{p},"),
    "federal reserve": '"Series Description","UK -- SPOT EXCHANGE RATE"\n"Unit:","Currency"\n'
    '"Multiplier:","1"\n"Currency:","USD"\n"Unique Identifier: ","H10/H10/RXI$US_N.B.UK"\n'
    '"Time Period","RXI$US_N.B.UK"\n2021-03-05,ND\n' + rows("{d:%F},{p}"),
    "bank of england": '"Date","Spot exchange rate, US$ into Sterling [a] XUDLUSS"\n'
    + newest_first('"{d:%d %b %y}","{p}"'),
    "bank of canada": '"TERMS AND CONDITIONS"\n"See the web site"\n\n"SERIES"\n'
    '"id","label","description"\n"FXUSDCAD","USD/CAD","Daily rate"\n\n"OBSERVATIONS"\n'
    '"date","FXUSDCAD"\n' + rows('"{d:%F}","{p}"'),
    "swiss national bank": '"CubeId";"devkum"\n"PublishingDate";"2021-04-01 14:30"\n\n'
    '"Date";"D0";"D1";"Value"\n' + rows('"{d:%F}";"M0";"EUR1";"{p}"'),
    "bloomberg": "Security,SPX Index,\nStart Date,3/8/2021 0:00,\nEnd Date,3/17/2021 0:00,\n"
    "Period,D,\nCurrency,USD,\n,,\nDate,PX_LAST,PX_VOLUME\n"
    + newest_first("{d:%-m/%-d/%Y},{p},#N/A N/A"),
    "bloomberg quotes": ",SPX Index,,\nDates,PX_BID,PX_LAST,PX_ASK\n"
    + rows("{d:%d/%m/%Y},{l},{p},{h}"),
    "datastream": "Start,08/03/2021\nEnd,17/03/2021\nFrequency,D\nName,AN INDEX - PRICE INDEX\n"
    "Code,INDEX(PI)\nCURRENCY,U$\n" + rows("{d:%d/%m/%Y},{p}"),
    "refinitiv": "Exchange Date,Close,Net,%Chg,Open,Low,High,Volume\n"
    + newest_first('{d:%d-%b-%Y},"{p:,}",+1.5,+0.{i}%,{o},{l},{h},"1,000"'),
    "crsp": "PERMNO,date,TICKER,PRC,VOL,RET,SHROUT\n"
    + rows("14593,{d:%Y%m%d},XYZ,{p},10{i},0.00{i},5000"),
    "compustat": "gvkey,iid,datadate,tic,ajexdi,cshtrd,prccd,prchd\n"
    + rows("001690,01,{d:%F},XYZ,1,10{i},{p},{h}"),
    "alphavantage": "timestamp,open,close,adjusted_close,volume,dividend_amount,split_coefficient\n"
    + newest_first("{d:%F},{o},{x},{p},10{i},0.0000,1.0"),
    "tiingo": "date,close,volume,adjClose,adjHigh,adjOpen,adjVolume,divCash,splitFactor\n"
    + rows("{d:%F}T00:00:00.000Z,{x},10{i},{p},{h},{o},10{i},0.0,1.0"),
    "quandl": "Date,Close,Ex-Dividend,Split Ratio,Adj. Open,Adj. Close,Adj. Volume\n"
    + newest_first("{d:%F},{x},0.0,1.0,{o},{p},10{i}"),
    "split-adjusted": "Date,Close,Split-Adjusted Close,Adj Factor\n" + rows("{d:%F},{x},{p},1.0"),
    "polygon": "v,vw,o,c,h,l,t,n\n" + rows("10{i},{x},{o},{p},{h},{l},{unix}000,7"),
    "google sheets": "Date,Close\n" + rows("{d:%-m/%-d/%Y} 16:00:00,{p}"),
    "nse": "Date ,series ,OPEN ,PREV. CLOSE ,ltp ,close ,vwap ,52W H ,VOLUME ,VALUE \n"
    + newest_first('{d:%d-%b-%Y},EQ,"{o:,}",{x},{l},"{p:,}",{h},1100,"12,34,567","1,23,45,678.50"'),
    "euronext": '"Historical Data"\n"From 2021-03-08 to 2021-03-17"\nFR0003500008\n'
    'Date;Open;High;Low;Last;Close;"Number of Shares";Turnover\n'
    + newest_first("{d:%d/%m/%Y};{o};{h};{l};{x};{p};10{i};5000;{x}"),
    "onvista": "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke;Volumen\n"
    + newest_first("{d:%F};{oc};{hc};{lc};{grouped};1.200;12.345.678"),
    "abc bourse": rows("FR0003500008;{d:%d/%m/%y};{oc};{hc};{lc};{pc};10{i}"),
    "cboe": "Data is compiled for convenience, and without responsibility.,,,,\n"
    "Date,VIX Open,VIX High,VIX Low,VIX Close\n" + rows("{d:%-m/%-d/%Y}," + OHLC),
    "macrotrends": '"Data Download"\n\n"Note: for information only, as is."\n\n\ndate, value\n'
    + rows("{d:%F},{p}"),
    "index provider": "As of:,Mar 17 2021\n\nEffective date ,An Index (TR)\n"
    + rows("{d:%m/%d/%Y},{p}")
    + "\nSource: the provider.\n2021 The provider. All rights reserved.\n",
    "fund": "As Of,NAV per Share,Ex-Dividends,Shares Outstanding\n"
    + newest_first('"{d:%b %d, %Y}",{p},--,"1,000,000"'),
    "tushare": "ts_code,trade_date,open,close,pre_close,change,pct_chg,vol,amount\n"
    + newest_first("000001.SZ,{d:%Y%m%d},{o},{p},{x},0.1,0.2,10{i},{x}"),
    "chinese": "日期,股票代码,名称,收盘价,最高价,前收盘,涨跌幅\n"
    + newest_first("{d:%Y年%m月%d日},'000001,指数,{p},{h},{x},0.{i}"),
    "japanese": "日付,始値,高値,安値,終値,出来高,調整後終値\n"
    + rows("{d:%Y/%-m/%-d},{o},{h},{l},{x},10,{p}"),
    "binance": rows("{unix}000," + OHLC + ",12.{i},{unix}999,5{x},30{i},6.{i},{x},0"),
    "binance microseconds": rows("{unix}000000," + OHLC + ",12.{i},{unix}999999,5{x},3,6.1,{x},0"),
    "binance header": "open_time,open,high,low,close,volume,close_time,quote_volume,count,ignore\n"
    + rows("{unix}000," + OHLC + ",12.{i},{unix}999,{x},30{i},0"),
    "kraken": rows("{unix}," + OHLC + ",12.{i},30{i}"),
    "coinbase": rows("{unix},{l},{h},{o},{p},12.{i}"),
    "bitfinex": rows("{unix}000,{o},{p},{h},{l},12.{i}"),
    "crypto download": "Downloaded from a site\nunix,date,symbol,open,high,low,close,Volume BTC\n"
    + newest_first("{unix},{d:%F %T},BTC/USD," + OHLC + ",1.{i}"),
    "coingecko": "snapped_at,price,market_cap,total_volume\n" + rows("{d:%F %T} UTC,{p},{x},{x}"),
    "coinmarketcap": "timeOpen;timeClose;timeHigh;name;open;high;low;close;volume;marketCap\n"
    + newest_first(
        '"{d:%F}T00:00:00.000Z";"{d:%F}T23:59:59.999Z";"{d:%F}T10:00:00.000Z";"2781";'
        "{o};{h};{l};{p};{x};{x}"
    ),
    "tradingview": "time,open,high,low,close,Volume,Volume MA\n"
    + rows("{unix}," + OHLC + ",10{i},NaN"),
    "metatrader 4": rows("{d:%Y.%m.%d},00:00," + OHLC + ",10{i}"),
    "metatrader 5": "<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>\n"
    + rows("{d:%Y.%m.%d}\t{o}\t{h}\t{l}\t{p}\t10{i}\t0\t5"),
    "dukascopy": "Gmt time,Open,High,Low,Close,Volume\n"
    + rows("{d:%d.%m.%Y} 00:00:00.000," + OHLC + ",1.{i}"),
    "ninjatrader": rows("{d:%Y%m%d};{o};{h};{l};{p};10{i}"),
    "r write.csv": '"","date","close"\n' + rows('"{i}",{d:%F},{p}'),
    "r write.csv2": '"";"date";"close"\n' + rows('"{i}";{d:%F};{pc}'),
    "r write.table": '"date" "close"\n' + rows('"{i}" {d:%F} {p}'),
    "r row names": '"open","close"\n' + rows('"{d:%F}",{o},{p}'),
    "r one row name": '"x"\n' + rows('"{d:%F}" {p}'),
    "r quantmod": '"Index" "LOW.Open" "LOW.Low" "LOW.Close" "LOW.Volume" "LOW.Adjusted"\n'
    + rows("{d:%F} {o} {l} {x} 10{i} {p}"),
    "r tidyquant": "symbol,date,open,close,volume,adjusted\n" + rows("XYZ,{d:%F},{o},{x},10,{p}"),
    "pandas index": ",Date,Close\n" + rows("{i},{d:%F},{p}"),
    "pandas twice": ",Unnamed: 0,Date,SPX\n" + rows("{i},{i}0,{d:%F},{p}"),
    "pandas series": ",0\n" + rows("{d:%F},{p}"),
    "markdown": "| Date | Close |\n|:--|--:|\n" + rows("| {d:%F} | {p} |"),
    "psql": "    date    |  close\n------------+--------\n" + rows(" {d:%F} | {p}") + "(8 rows)\n",
    "stata": "date,close\n" + rows("{d:%d%b%Y},{p}").lower(),
    "sas": "DATE,CLOSE\n" + rows("{d:%d%b%Y}:00:00:00,{p}").upper(),
    "numpy": "# date close\n" + rows("{d:%Y%m%d} {p:.18e}"),
    "excel numbers": "Date,Close\n" + rows("{serial},{p}"),
    "excel numbers, no header": rows("{serial},{p}"),
    "excel hint": "sep=;\nDate;Close\n" + rows("{d:%F};{pc}"),
    "excel one column": '"Date,Open,Close"\n' + rows('"{d:%F},{o},{p}"'),
    "date in parts": "Year,Month,Day,Close\n" + rows("{d:%Y,%-m,%-d},{p}"),
    "date last": "Close,Volume,Date\n" + rows("{p},2021030{i},{d:%F}"),
    "weekday apart": "Day,Date,Close\n" + rows("{d:%a},{d:%F},{p}"),
    "download stamp": "Downloaded,Date,Close\n" + rows("2021-04-01,{d:%F},{p}"),
    "summary below": "Date,Close\n" + rows("{d:%F},{p}") + "Average,1020.1\nMax,1041.66\n",
    "two files joined": "Date,Close\n"
    + rows("{d:%F},{p}", DAYS[:5], PRICES[:5])
    + "\nDate,Close\n"
    + rows("{d:%F},{p}", DAYS[4:], PRICES[4:]),
}

# The text, the option that the message must name, and that option's value.
AMBIGUOUS = {
    "ecb history": ("Date,USD,JPY,CYP,\n" + newest_first("{d:%F},{x},{p},N/A,"), "column", "JPY"),
    "a ticker named C": ("Date,AAPL,C\n" + rows("{d:%F},{p},{x}"), "column", "AAPL"),
    "a ticker named V": ("Date,AAPL,V\n" + rows("{d:%F},{x},{p}"), "column", "V"),
    "a ticker named T": ("Date,T,VZ\n" + rows("{d:%F},{p},{x}"), "column", "T"),
    "a level and its change": ("Date,SPX,Change\n" + rows("{d:%F},{p},-{i}.5"), "column", "SPX"),
    "another price": ("Date,SPX,Consumer Price Index\n" + rows("{d:%F},{p},{x}"), "column", "SPX"),
    "an empty close": ("Date,Open,Close\n" + rows("{d:%F},{p},"), "column", "Open"),
    "bid and ask": ("Date,Bid,Ask\n" + rows("{d:%F},{p},{h}"), "column", "bid"),
    "no header": (rows("{d:%F},{x},{p}"), "column", 3),
    "no close": ("Date,Open,High,Low\n" + rows("{d:%F},{p},{h},{l}"), "column", "Open"),
    "close twice": ("Date,Close,Close\n" + rows("{d:%F},{x},{p}"), "column", 3),
    "suffixes": ("Date,A.Close,B.Close\n" + rows("{d:%F},{x},{p}"), "column", "B.Close"),
    "yfinance": (
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n" + rows("{d:%F},{x},{p},{x},{o}"),
        "ticker",
        "B",
    ),
    "yfinance by ticker": (
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n" + rows("{d:%F},{x},{x},{o},{p}"),
        "ticker",
        "b",
    ),
    "merged labels": (
        ",A,,B,\nDate,Open,Close,Open,Close\n" + rows("{d:%F},{x},{x},{o},{p}"),
        "ticker",
        "B",
    ),
    "side by side": (
        "A Index,,,B Index,\nDate,PX_LAST,,Date,PX_LAST\n"
        + "".join(
            f"{day:%F},{500 + i},,{DAYS[i]:%F},{PRICES[i]}\n"
            for i, day in enumerate(DAYS.shift(-1))
        ),
        "ticker",
        "B Index",
    ),
    "long": ("date,ticker,close\n" + rows("{d:%F},A,{x}\n{d:%F},B,{p}"), "ticker", "B"),
    "long, by number": (
        "permno,date,prc\n" + rows("10107,{d:%F},{x}") + rows("14593,{d:%F},{p}"),
        "ticker",
        "14593",
    ),
    "long, unknown heading": (
        "date,series,value\n" + rows("{d:%F},A,{x}\n{d:%F},B,{p}"),
        "ticker",
        "B",
    ),
    "long, no header": (rows("A,{d:%F},{x}") + rows("B,{d:%F},{p}"), "ticker", "B"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_reads_with_no_options(name):
    assert_clean(read_returns(file(EXPORTS[name])))


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_asks_for_the_option_that_settles_it(name):
    text, option, value = AMBIGUOUS[name]
    with pytest.raises(DataError, match=f"{option}=.*--{option}"):
        read_returns(file(text))
    assert_clean(read_returns(file(text), **{option: value}))
