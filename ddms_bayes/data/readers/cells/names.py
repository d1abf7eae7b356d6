"""What a column's name says about its content, which is called its role."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from ddms_bayes.data.spelling.patterns import fold

type Role = Literal[
    "date",
    "time",
    "year",
    "quarter",
    "month",
    "day",
    "counter",
    "ticker",
    "adjusted",
    "close",
    "price",
    "level",
    "open",
    "high",
    "low",
    "quote",
    "return",
    "change",
    "volume",
    "measure",
    "other",
]

TIME_ROLES: tuple[Role, ...] = ("date", "time", "year", "quarter", "month", "day")
# The columns that say when a row is, by its date or by its number.
INDEX_ROLES: tuple[Role, ...] = (*TIME_ROLES, "counter")
# The columns that give a series of prices, the best first.
PRICE_ROLES: tuple[Role, ...] = ("adjusted", "close", "price", "level")
# The prices of a bar, other than its close.
OPEN_HIGH_LOW: tuple[Role, ...] = ("open", "high", "low")

# These match a run of whole words in `split_words` of a name, and with ^ and $ the whole name.
# The first to match gives the role.
_ROLE_PATTERNS: dict[Role, str] = {
    # What only resembles the series: "Prev Close", "Open Interest", "SMA 50", "Stock Splits".
    "other": (
        r"pre|prev|previous|prior|factor|interest|openint|cap|shares|count|trades|wap|vwap"
        r"|[se]?ma ?\d+|sma|ema|lag|lagged|earnings|ratio"
        r"|^(per|weekday|regime|duration)$|^(?!.*(close|price|return)).*(dividends?|splits?|gains)"
    ),
    "time": r"^(time|hours?|hr|hh|zeit|uhrzeit|heure|hora|time of day)$",
    "year": r"^(year|yr|yy|yyyy|jahr|annee)$",
    "month": r"^(month|mon?|mth|mm|monat|mois)$",
    "quarter": r"^(quarter|qtr|quartal)$",
    "day": r"^(day|dd|tag|jour)$",
    # "Trade Date", "Open time", "YYYYMMDD".
    "date": (
        r"dates?|datetime|timestamp|time|datum|fecha|datadate|caldt|dtyy(yy)?mmdd|period|week"
        r"|^(data|dt|ds|ts|unix|epoch|日期|日付|дата)$"
        r"|^(yy(yy)?|year|yr) ?(mm?(dd)?|mo(n|nth)?|qq?|qtr|quarter)$"
    ),
    # The number of an observation.
    "counter": r"^(t|n|i|no|nr|obs|observation|index|idx|id|row|step|unnamed 0)$",
    "ticker": (
        r"tickers?|symbol|^(tic|isin|ric|cusip|permno|stock|asset|security|instrument|name"
        r"|company|code|ts code|pair|sym)$"
    ),
    "volume": r"volume|volumen|umsatz|turnover|^(tick ?)?vol$|成交量",
    # A realized measure: "rv5", "MedRV", "BPV".
    "measure": r"(med|min)?r[vkq] ?\d*|bp?v ?\d*|variance|volatility|realized|realised|bipower",
    # A level, for all that it is named for returns: "Total Return Index".
    "level": r"return index|tr index",
    # "log_ret", "DlyRet", "Var %".
    "return": (
        "returns?|(dly|mth)?ret[sx]?|logrets?|logreturns?|lret|growth|pct|percent|rendite"
        "|rendement|retorno|rendimiento|^r$|^var %$|^%$"
    ),
    "change": r"change|chg|diff|variacao|variation",
    "open": r"open|opening|eroffnung|erster|ouverture|ouv|apertura|abertura|开盘",
    "high": r"high|hoch|haut|maximo|maxima|^max$|最高",
    "low": r"low|tief|bas|minimo|minima|^min$|最低",
    "quote": r"bid|ask|offer|geld|brief",
    # An adjusted close: "Adj Close".
    "adjusted": r"adj|adjusted|ajustado|ajuste|bereinigt|bereinigter|調整後終値",
    "close": (
        "close|closing|settle|settlement|schluss|schlusskurs|cloture|cierre|fechamento|chiusura"
        "|slot|slotkoers|zamkniecie|prccd|prccm|收盘|收盘价|終値|종가"
    ),
    # Any other price: "PX_LAST".
    "price": (
        r"last|prices?|prc|px|nav|kurs|zuletzt|letzter|dernier|cours|prix|ultimo|precio"
        r"|preco|prezzo|preis"
    ),
}

# Where a word starts within "AdjClose".
_CAMEL_CASE_BREAK = re.compile(r"([a-z])([A-Z][a-z])")
# "adj", "500" or "%".
_WORD = re.compile(r"[^\W_]+|%")
# The ticker that R puts before a name: "LOW." in "LOW.Close".
_TICKER_PREFIX = re.compile(r"^(?!ADJ|PREV)[A-Z]+\.(?=[A-Z][a-z]+$)")
# The first of two words that are run together: "adj" in "adjclose".
_JOINED_WORD = re.compile(r"\b(adj|open|high|low|close|last)(?=(un)?adj|open|high|low|close|price)")
# "not adjusted".
_NOT_ADJUSTED = re.compile(r"\b(not|non|un) adj")

_BAR_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
# Only the start of a name is searched, so that a huge cell costs no more than another.
_MAX_NAME_LENGTH = 200
# A name of more words is taken for two words and their explanation. A tuning choice.
_MAX_WORDS_UNEXPLAINED = 5
# A cell of more words is taken for prose, whatever it mentions. A tuning choice.
_MAX_WORDS_IN_HEADER = 4


def split_words(name: str) -> str:
    """Split a name such as ``AAPL.AdjClose`` into lower-case words: "aapl adj close"."""
    spaced = _CAMEL_CASE_BREAK.sub(r"\1 \2", name)
    return " ".join(_WORD.findall(fold(spaced)))


def expand_bar_initials(names: list[str]) -> list[str]:
    """Write o, h, l and c in full where all four appear. One of them alone may be a ticker."""
    if not set("ohlc") <= {name.lower() for name in names}:
        return names
    return [_BAR_INITIALS.get(name.lower(), name) for name in names]


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    """Return what a column of this name holds, if the name says."""
    name = _TICKER_PREFIX.sub("", name[:_MAX_NAME_LENGTH])

    readings = []
    if len(name.split()) > _MAX_WORDS_UNEXPLAINED:
        readings.append(" ".join(name.split()[:2]))
    readings.append(name)
    # Capitals need not start words: "cLoSe".
    readings.append(name.lower())

    for words in dict.fromkeys(map(split_words, readings)):
        role = _role_of_words(words)
        if role is not None:
            return role
    return None


def _role_of_words(words: str) -> Role | None:
    words = _JOINED_WORD.sub(r"\1 ", words)
    if _NOT_ADJUSTED.search(words):
        words = words.replace("adj", "")

    for role, pattern in _ROLE_PATTERNS.items():
        as_whole_words = rf"(?<!\S)(?:{pattern})(?!\S)"
        if re.search(as_whole_words, words):
            return role
    return None


def count_roles(cells: Iterable[str], ignoring: Iterable[Role] = ()) -> int:
    """Count the different roles that a row's cells name. The more, the likelier it is a header."""
    roles = {role_of(cell) for cell in cells if len(cell.split()) <= _MAX_WORDS_IN_HEADER}
    return len(roles - {None, *ignoring})
