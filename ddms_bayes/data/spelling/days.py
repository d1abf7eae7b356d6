"""Calendar days, months and quarters in their usual spellings, without the time of day."""

import datetime as dt
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from ddms_bayes.data.spelling.patterns import fold, matches
from ddms_bayes.errors import DataError

# English, German, French, Spanish, Portuguese, Italian and Dutch. Any clear prefix counts.
_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:size]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for size in range(3, len(name) + 1)
    if name[:size] != "jui"
}
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|de|at)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日년월일]"
)
_EITHER_ORDER = re.compile(r"(\d\d?) ?([-/. ]) ?(\d\d?) ?[-/. ] ?(\d\d|\d{4})\.?")
_ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"

type _Day = tuple[int, int, int]


class UnclearOrderError(DataError):
    """Dates could have the day or the month first."""


def parse_days(cells: pd.Series, dayfirst: bool | None, notes: list[str]) -> pd.Series:
    """Convert cells to midnights, with NaT for those that name no day."""
    codes, _ = pd.factorize(cells)
    distinct = cells.drop_duplicates()
    texts = distinct.tolist()
    _check_years(distinct)
    found = [_EITHER_ORDER.fullmatch(text) or _match_without_filler(text) for text in texts]
    unclear = {line: m for line, m in zip(distinct.index, found, strict=True) if m}
    order = _choose_order(unclear, dayfirst, notes) if unclear else ""
    days = [
        _in_order(match, order) if match else _self_evident(text)
        for text, match in zip(texts, found, strict=True)
    ]
    ordinals = np.array([_ordinal(day) for day in days], dtype=float)
    for i in np.flatnonzero(np.abs(np.diff(ordinals)) > 90 * 365) + 1:
        if not re.search(r"\d{4}", texts[i]):
            raise DataError(
                f"line {distinct.index[i]}: the century of {texts[i]!r} is unclear in a series "
                "this long. Write the years with four digits."
            )
    stamps = (ordinals[codes] - dt.date(1970, 1, 1).toordinal()).astype("datetime64[D]")
    return pd.Series(stamps.astype("datetime64[us]"), index=cells.index)


def _check_years(dates: pd.Series) -> None:
    """Refuse "Mar 08", "Mar 09" and so on, which as months and years would be years apart."""
    if len(dates) > 2 and matches(dates, r"\pL+\W*\d\d?|\d\d?\W*\pL+").all():
        months = dates.str.replace(r"[\d ]", "", regex=True)
        if (months == months.shift()).mean() > 0.5:
            raise DataError(
                f"line {dates.index[0]}: {dates.iloc[0]!r} may have a day and no year. Write the "
                "years with four digits."
            )


def _match_without_filler(text: str) -> re.Match[str] | None:
    return _EITHER_ORDER.fullmatch(_FILLER.sub("", text.lower()).strip(" ,."))


def _ordinal(day: _Day | None) -> float:
    try:
        return dt.date(*day).toordinal() if day else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _year(digits: str) -> int:
    if len(digits) != 2:
        return int(digits) if len(digits) == 4 else 0
    # Prices lie in the past.
    return int(digits) + (2000 if 2000 + int(digits) <= dt.date.today().year + 1 else 1900)


def _in_order(match: re.Match[str], order: str) -> _Day:
    parts = dict(zip(order, match.group(1, 3, 4), strict=True))
    return _year(parts["y"]), int(parts["m"]), int(parts["d"])


def _choose_order(dates: dict[int, re.Match[str]], dayfirst: bool | None, notes: list[str]) -> str:
    if dayfirst is not None:
        return "dmy" if dayfirst else "mdy"
    if _is_year_first(list(dates.values())):
        notes.append("dates year first")
        return "ymd"
    day = [line for line, m in dates.items() if int(m[1]) > 12 >= int(m[3])]
    month = [line for line, m in dates.items() if int(m[3]) > 12 >= int(m[1])]
    if day and month:
        raise DataError(
            f"line {day[0]} has the day first ({dates[day[0]][0]!r}) but line {month[0]} has the "
            f"month first ({dates[month[0]][0]!r}). Write all the dates one way."
        )
    # No country writes the month first with points between.
    order = "mdy" if month else "dmy" if day or all(m[2] == "." for m in dates.values()) else ""
    if not order:
        order = next((o for o in ("dmy", "mdy") if _steps_by_months(list(dates.values()), o)), "")
    if not order:
        for line, match in dates.items():
            if int(match[1]) != int(match[3]) and int(match[1]) <= 12:
                raise UnclearOrderError(
                    f"line {line}: {match[0]!r} could have the day or the month first, and no "
                    f"other date settles it. Give {_ORDER_OPTIONS}."
                )
    notes.append("dates month first" if order == "mdy" else "dates day first")
    return order or "dmy"


def _steps_by_months(dates: list[re.Match[str]], order: str) -> bool:
    """Whether this order gives several months of each year, not a few days of one month."""
    years, months, days = np.array([_in_order(match, order) for match in dates]).T
    steps = np.diff(np.unique(12 * years + months))
    one_day = np.ptp(days) < 4 and np.ptp(days) < np.ptp(months)
    return bool(one_day and np.ptp(years) and len(steps) > 2 and np.median(steps) <= 6)


def _is_year_first(dates: list[re.Match[str]]) -> bool:
    """Whether dates like 20-01-02 run day by day with the year first, but leap about otherwise."""
    if len(dates) < 3 or any(len(match[4]) == 4 for match in dates):
        return False
    spans = {
        order: np.ptp([_ordinal(_in_order(match, order)) for match in dates])
        for order in ("ymd", "dmy", "mdy")
    }
    rivals = np.nan_to_num([spans["dmy"], spans["mdy"]], nan=np.inf)
    years = [_year(match[1]) for match in dates]
    days = {match[4] for match in dates}
    # One year and month with a new last part on every row is as likely a date in each year.
    annual = len({match.group(1, 3) for match in dates}) == 1 and years[0] < 1970
    return bool(spans["ymd"] < rivals.min() / 2) and len(days) > 1 and not annual


def _self_evident(text: str) -> _Day | None:
    if re.fullmatch(r"\d{4}-W\d\d", text):
        with suppress(ValueError):
            return dt.date.fromisoformat(text).timetuple()[:3]
    tokens = re.findall(r"\d+|[^\W\d_]+", fold(_FILLER.sub(" ", text.lower())))
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    sizes = [len(number) for number in numbers]
    if len(numbers) == 2 and words in (["q"], ["m"]) and sizes != [1, 1]:
        year, period = sorted(numbers, key=len, reverse=True)
        return _year(year), 3 * int(period) - 2 if words == ["q"] else int(period), 1
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) in (1, 2):
        year, day = numbers[::-1] if len(numbers) == 2 else (numbers[0], "1")
        if len(day) == 4:
            year, day = day, year
        return _year(year), _MONTHS[words[0]], int(day)
    if words or not numbers:
        return None
    if sizes in ([8], [6]):
        return int(numbers[0][:4]), int(numbers[0][4:6]), int(numbers[0][6:] or 1)
    if sizes in ([1, 4], [2, 4]):
        return int(numbers[1]), int(numbers[0]), 1
    if sizes[0] == 4 and len(sizes) <= 3:
        padded = [*numbers, "1", "1"]
        return int(padded[0]), int(padded[1]), int(padded[2])
    return None
