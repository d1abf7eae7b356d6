"""What a column's name says about its content."""

import re
from functools import lru_cache

from ddms_bayes.data.spelling.patterns import fold

_CLOSE = (
    "close|closing|settle|settlement|schluss|schlusskurs|cloture|cierre|fechamento|chiusura|slot"
    "|slotkoers|zamkniecie|prccd|prccm|收盘|收盘价|終値|종가"
)
_RETURN = (
    "returns?|(dly|mth)?ret[sx]?|logrets?|logreturns?|lret|growth|pct|percent|rendite"
    "|rendement|retorno|rendimiento"
)
# The first pattern to match a run of whole words gives the role.
_ROLES = {
    "other": r"pre|prev|previous|prior|factor|interest|openint|cap|shares|count|trades|wap|vwap"
    r"|[se]?ma ?\d+|sma|ema|lag|lagged|earnings|ratio"
    r"|^(per|weekday|regime|duration)$|^(?!.*(close|price|return)).*(dividends?|splits?|gains)",
    "time": r"^(time|hours?|hr|hh|zeit|uhrzeit|heure|hora|time of day)$",
    "year": r"^(year|yr|yy|yyyy|jahr|annee)$",
    "month": r"^(month|mon?|mth|mm|monat|mois)$",
    "quarter": r"^(quarter|qtr|quartal)$",
    "day": r"^(day|dd|tag|jour)$",
    "date": r"dates?|datetime|timestamp|time|datum|fecha|datadate|caldt|dtyy(yy)?mmdd|period|week"
    r"|^(data|dt|ds|ts|unix|epoch|日期|日付|дата)$"
    r"|^(yy(yy)?|year|yr) ?(mm?(dd)?|mo(n|nth)?|qq?|qtr|quarter)$",
    "counter": r"^(t|n|i|no|nr|obs|observation|index|idx|id|row|step|unnamed 0)$",
    "ticker": r"tickers?|symbol|^(tic|isin|ric|cusip|permno|stock|asset|security|instrument|name"
    r"|company|code|ts code|pair|sym)$",
    "volume": r"volume|volumen|umsatz|turnover|^(tick ?)?vol$|成交量",
    "measure": r"(med|min)?r[vkq] ?\d*|bp?v ?\d*|variance|volatility|realized|realised|bipower",
    "level": r"return index|tr index",
    "return": _RETURN + r"|^r$|^var %$|^%$",
    "change": r"change|chg|diff|variacao|variation",
    "open": r"open|opening|eroffnung|erster|ouverture|ouv|apertura|abertura|开盘",
    "high": r"high|hoch|haut|maximo|maxima|^max$|最高",
    "low": r"low|tief|bas|minimo|minima|^min$|最低",
    "quote": r"bid|ask|offer|geld|brief",
    "adjusted": r"adj|adjusted|ajustado|ajuste|bereinigt|bereinigter|調整後終値",
    "close": _CLOSE,
    "price": r"last|prices?|prc|px|nav|kurs|zuletzt|letzter|dernier|cours|prix|ultimo|precio"
    r"|preco|prezzo|preis",
}
_JOINED = re.compile(r"\b(adj|open|high|low|close|last)(?=(un)?adj|open|high|low|close|price)")
_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
TIME_ROLES = frozenset({"date", "time", "year", "month", "quarter", "day"})


def words(name: str) -> str:
    """Split a name such as ``AAPL.AdjClose`` into lower-case words."""
    return " ".join(re.findall(r"[^\W_]+|%", fold(re.sub(r"([a-z])([A-Z][a-z])", r"\1 \2", name))))


def spell_out(names: list[str]) -> list[str]:
    """Write o, h, l and c in full where all four appear. One of them alone may be a ticker."""
    if not set("ohlc") <= {name.lower() for name in names}:
        return names
    return [_INITIALS.get(name.lower(), name) for name in names]


@lru_cache(maxsize=4096)
def role(name: str) -> str | None:
    """Return what a column of this name holds, if the name says."""
    # R names a ticker's columns as in LOW.Close.
    name = re.sub(r"^(?!ADJ|PREV)[A-Z]+\.(?=[A-Z][a-z]+$)", "", name[:200])
    # A long name is a short one and its explanation. Capitals need not start words: "cLoSe".
    short = " ".join(name.split()[:2]) if len(name.split()) > 5 else name
    for text in dict.fromkeys((words(short), words(name), words(name.lower()))):
        text = _JOINED.sub(r"\1 ", text)
        if re.search(r"\b(not|non|un) adj", text):
            text = text.replace("adj", "")
        for found, pattern in _ROLES.items():
            if re.search(rf"(?<!\S)(?:{pattern})(?!\S)", text):
                return found
    return None
