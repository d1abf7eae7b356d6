"""A table's columns: what their names say that they hold, and finding the one that is named."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.readers.options import list_some, quote, spell_option
from ddms_bayes.data.spelling.days import MONTH_BY_PREFIX
from ddms_bayes.data.spelling.patterns import fold
from ddms_bayes.data.spelling.stamps import MONTH_NAME, YEAR
from ddms_bayes.errors import DataError

# What a column holds, by its name.
type Role = (
    Literal["date", "time", "year", "quarter", "month", "day", "counter", "ticker"]
    | Literal["adjusted", "close", "price", "level", "open", "high", "low", "quote"]
    | Literal["return", "change", "volume", "measure", "other"]
)

DATE_PARTS: tuple[Role, ...] = ("year", "quarter", "month", "day")
TIME_ROLES: tuple[Role, ...] = ("date", "time", *DATE_PARTS)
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

# How a year's parts are numbered, by how many there are: "M01", "Q1" or "IV".
_NUMBERED_SEASONS = {
    12: r"m?\d\d?",
    4: r"(q|qtr|quarter) ?\d+|\d\w* ?(q|qtr|quarter)|[iv]+",
    2: r"half ?\d",
}
# The date at the end of a vintage's name.
_DATE_IN_TITLE = re.compile(
    rf"(?:(?:{YEAR}|\d\d)[-: ]?[QqMm]\d\d?|[Qq]\d {YEAR}"  # ROUTPUT05Q1 or Q1 2005
    rf"|(?<!\d){YEAR}[-/:]?(?:0[1-9]|1[0-2])(?:[-/]?[0-3]\d)?(?: 00:00:00)?"  # GDP_20050128
    rf"|\d\d?[-/.]\d\d?[-/.]{YEAR}|\b{MONTH_NAME} {YEAR}|\b(?=...-){MONTH_NAME}-\d\d)$"  # Jan-05
)
# The words that may go with "peak" in a title, as in "Peak month (Peak Quarter)".
_BESIDE_A_TURN = r"\(.*\)|business|cycle|reference|dates?|month|quarter|of|s$|[\W_]"


@dataclass(frozen=True)
class Column:
    """A column's place from 0, its name, and its labels in the other header rows."""

    position: int
    name: str
    labels: tuple[str, ...] = ()

    @property
    def number(self) -> int:
        """Its place as users count it, from 1."""
        return self.position + 1

    @property
    def role(self) -> Role | None:
        """What the name says that the column holds."""
        return role_of(self.name)

    @property
    def title(self) -> str:
        """The text of all its header rows."""
        return " ".join((self.name, *self.labels)).strip()

    def __str__(self) -> str:
        return quote(self.title) if self.title else str(self.number)


def split_words(name: str) -> str:
    """Split a name such as ``AAPL.AdjClose`` into lower-case words: "aapl adj close"."""
    spaced = re.sub(r"([a-z])([A-Z][a-z])", r"\1 \2", name)
    return " ".join(re.findall(r"[^\W_]+|%", fold(spaced)))


def expand_bar_initials(names: list[str]) -> list[str]:
    """Write o, h, l and c in full where all four appear. One of them alone may be a ticker."""
    if not set("ohlc") <= {name.lower() for name in names}:
        return names
    in_full = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
    return [in_full.get(name.lower(), name) for name in names]


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    """Return what a column of this name holds, if the name says."""
    # R puts the ticker first, as in "LOW.Close". The cut keeps a huge cell cheap.
    name = re.sub(r"^(?!ADJ|PREV)[A-Z]+\.(?=[A-Z][a-z]+$)", "", name[:200])
    # Capitals need not start words: "cLoSe".
    spellings = [name, name.lower()]
    # A long name is often two words and their explanation.
    if len(name.split()) > 5:
        spellings.insert(0, " ".join(name.split()[:2]))

    for words in dict.fromkeys(map(split_words, spellings)):
        # Words may be run together: "adjclose".
        first_word = r"\b(adj|open|high|low|close|last)(?=(un)?adj|open|high|low|close|price)"
        words = re.sub(first_word, r"\1 ", words)
        if re.search(r"\b(not|non|un) adj", words):
            words = words.replace("adj", "")
        for role, pattern in _ROLE_PATTERNS.items():
            if re.search(rf"(?<!\S)(?:{pattern})(?!\S)", words):
                return role
    return None


def count_roles(cells: Iterable[str], ignoring: Iterable[Role] = ()) -> int:
    """Count the different roles that a row's cells name. The more, the likelier it is a header."""
    # A longer cell is prose, whatever it mentions.
    roles = {role_of(cell) for cell in cells if len(cell.split()) <= 4}
    return len(roles - {None, *ignoring})


def with_role(columns: Iterable[Column], *roles: Role | None) -> list[Column]:
    """Return the columns that have any of these roles."""
    return [column for column in columns if column.role in roles]


def excluding(columns: Iterable[Column], unwanted: list[Column]) -> list[Column]:
    """Return the columns that are not among the unwanted."""
    left_out = set(unwanted)
    return [column for column in columns if column not in left_out]


def columns_named(columns: list[Column], wanted: str | int) -> list[Column]:
    """Return the columns with this name, else with its words, else this label or number from 1."""
    found = []
    if isinstance(wanted, str):
        found = [column for column in columns if wanted in (column.name, column.title)]
        words = split_words(wanted)
        found = found or [
            column
            for column in columns
            if column.title and words in (split_words(column.name), split_words(column.title))
        ]
        found = found or [column for column in columns if fold(wanted) in map(fold, column.labels)]
    if not found and str(wanted).isdecimal():
        found = [column for column in columns if column.number == int(wanted)]
    return found


def find_column(columns: list[Column], wanted: str | int, option: str | None) -> Column:
    """Return the one of `columns_named`. ``option`` is the reader's that named it, if any did."""
    found = columns_named(columns, wanted)
    if not found:
        advice = f"Give {spell_option(option)}" if option else "Name"
        raise DataError(
            f"there is no column {wanted!r}. {advice} one of {list_some(columns)}, or a column's "
            "number, counting from 1."
        )
    return only_candidate(found, option)


def rejoined(parts: Sequence[str], columns: Iterable[Column]) -> list[str]:
    """Return a list of names that was split at commas, with any column's own name whole again."""
    names = [name for column in columns for name in (column.name, column.title) if "," in name]
    parts = [part.strip() for part in parts]
    for name in sorted(names, key=len, reverse=True):
        pieces = list(map(split_words, name.split(",")))
        for start in range(len(parts)):
            if list(map(split_words, parts[start : start + len(pieces)])) == pieces:
                parts[start : start + len(pieces)] = [name]
    return parts


def only_candidate(candidates: list[Column], option: str | None = "column") -> Column:
    """Return the one candidate, or say how to choose among several with this option."""
    if len(candidates) == 1:
        return candidates[0]
    cause = f"several columns could be the one to read: {list_some(candidates)}."
    if option is None:
        raise DataError(f"{cause} Give the column's number.")

    first, second = candidates[:2]
    titles_differ = len({column.title for column in candidates}) == len(candidates)
    advice = spell_option(option, first.title if titles_differ and first.title else first.number)
    # Columns of one name are often told apart by a ticker in another header row.
    tickers = [label for label in first.labels if label not in second.labels]
    if tickers and first.name == second.name:
        advice = f"{spell_option('ticker', tickers[0])} or {advice}"
    raise DataError(f"{cause} Choose one, as in {advice}.")


def pair_columns(titles: Iterable[object], *ends: str) -> list[int]:
    """Return the positions of columns such as "Peak" and "Trough month", if all are there."""
    names = [re.sub(_BESIDE_A_TURN, "", str(title).lower()) for title in titles]
    return [names.index(end) for end in ends] if set(ends) <= set(names) else []


def placed_by_date_parts(table: pd.DataFrame) -> pd.DataFrame:
    """Label a table's rows by its columns of years, quarters, months or days, if it lacks dates."""
    parts = [name for role in DATE_PARTS for name in table if role_of(str(name)) == role]
    axis = TimeAxis(table.index)
    if not parts or axis.dated:
        return table
    # The index may have the years, and a column their quarters.
    table = table.set_index(parts, append=axis.years and table.index.has_duplicates)
    axis = TimeAxis(table.index)
    return table.set_axis(axis.clock) if axis.dated else table


def refuse_seasons_across(titles: Collection[Hashable], rows: pd.Index) -> None:
    """Refuse a table with a column for each month or quarter, as the BLS lays one out."""
    words = {title: split_words(str(title)) for title in titles}
    seasons = [title for title in titles if words[title] in MONTH_BY_PREFIX]
    # A few tickers are spelt as months are.
    if len(seasons) < max(6, len(titles) / 2):
        seasons = []
    for count, pattern in _NUMBERED_SEASONS.items():
        numbered = [title for title in titles if re.fullmatch(pattern, words[title])]
        # Beside finer rows, Q1 to Q4 are quartiles. And pandas numbers any columns from 0.
        if len(numbered) == count and 0 not in titles and TimeAxis(rows).unit == "year":
            seasons = numbered
    if seasons:
        raise DataError(
            f"the dates run across the columns ({seasons[0]!r} to {seasons[-1]!r}). Reshape the "
            "table, so that each month or quarter has a row."
        )


def vintages_in(titles: Iterable[Hashable]) -> dict[Hashable, str]:
    """Return the date in each title that differs from another only by the date at its end."""
    found = {title: match for title in titles if (match := _DATE_IN_TITLE.search(str(title)))}
    stems = {title: str(title)[: match.start()] for title, match in found.items()}
    counts = Counter(stems.values())
    return {title: found[title][0] for title, stem in stems.items() if counts[stem] > 1}
