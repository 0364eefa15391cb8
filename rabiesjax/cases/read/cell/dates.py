"""One cell's text as a time. Whatever depends on the other cells is settled elsewhere."""

import datetime as dt
import re
from functools import lru_cache
from typing import Literal

import epiweeks

from rabiesjax.cases.calendar import FIRST_YEAR, LAST_YEAR, MONTHS_IN
from rabiesjax.cases.read.cell.values import any_number
from rabiesjax.cases.read.cell.words import month_number

WeekSystem = Literal["iso", "cdc"]
"""ISO weeks start on Monday, and the epidemiological weeks of the CDC on Sunday."""

Stamp = tuple[str, int]
"""How fine a time is written (one of `PERIODS`) and the ordinal of its first day."""

MONTH_NAMES = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th|er|e|[èe]me|do|[oº°])(?!\w)|\b(?:of|de|to|à)\b"
    r"|\(.*\)$|\*$"
)
_YEAR_REMARK = r" ?\*| ?\(\D*(?:[^\W\d] \d.*)?\)"  # A number must follow a word, since "2008 (12)" may be anything.
_MARKS = {"q": "Q", "qtr": "Q", "quarter": "Q", "t": "Q", "w": "W", "wk": "W", "week": "W", "m": "M"}
_MARKS |= {"trimestre": "Q", "se": "W", "ew": "W", "kw": "W", "semana": "W", "semaine": "W"}
_MARKS |= {"h": "H", "half": "H", "semester": "H", "semestre": "H", "s": "S", "sem": "S"}  # S is also a "semana".
_MARKS |= {"年": "", "月": "", "日": ""}


def is_year(word: str) -> bool:
    """Whether `word` is a whole number in the range of calendar years."""
    value = any_number(word)
    return value is not None and value % 1 == 0 and FIRST_YEAR <= value <= LAST_YEAR


def year_of(word: str) -> int | None:
    """The year in a cell such as "2018", "FY2018" or, by its first year, "2018/19"."""
    if is_year(word):
        return int(any_number(word) or 0)
    stamp = stamp_of(word, "year-first")
    return split_year(word) or (dt.date.fromordinal(stamp[1]).year if stamp and stamp[0] == "year" else None)


def is_time(word: str) -> bool:
    """Whether `word` can be a calendar time, or the name of a month."""
    return bool(stamp_of(word, "day-first") or stamp_of(word, "month-first") or split_year(word) or month_number(word))


def is_datum(word: str) -> bool:
    """Whether `word` is a number or a time, and so not a name."""
    return any_number(word) is not None or is_time(word)


def split_year(word: str) -> int | None:
    """The first year of a reporting year such as 2008/09 or 2008-2009."""
    word = re.sub(r"^FY ?(?=\d\d\D)", "20", word)
    match = re.fullmatch(r"(?:FY ?)?(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})", word)
    if match and is_year(match[1]) and str(int(match[1]) + 1).endswith(match[2]):
        return int(match[1])
    return None


@lru_cache(maxsize=4096)
def _shape(word: str) -> tuple[str, tuple[int, ...]]:
    """A time's parts as letters (Y a four-digit year, n a short number, N a month's name, or a mark) and numbers."""
    shape, values = "", []
    text = _FILLER.sub(" ", _CLOCK.sub("", word.lower()))
    for part in re.findall(r"\d+|[^\W\d_]+|[^-\u2013/., '_]", text):
        if part.isdecimal() and len(part) in (1, 2, 4):
            shape += "Y" if len(part) == 4 else "n"
            values.append(int(part))
        elif part in _MARKS:
            shape += _MARKS[part]
        elif month := month_number(part):
            shape += "N"
            values.append(month)
        else:
            return "", ()
    return shape, tuple(values)


def has_short_year(word: str) -> bool:
    """Whether a time is written without its century."""
    return _shape(word)[0] in ("nnn", "nNn", "Nnn", "Nn")


def run_of_months(word: str) -> tuple[str, int] | None:
    """The period that a cell such as "Jul-Dec" stands for, and its number in the calendar year."""
    shape, months = _shape(word)
    if shape == "NN" and (kind := _kind_of_run(months[1] - months[0] + 1)) and not months[1] % MONTHS_IN[kind]:
        return kind, months[1] // MONTHS_IN[kind]
    return None


def _kind_of_run(months: int) -> str | None:
    return next((kind for kind, length in MONTHS_IN.items() if length == months), None)


def stamp_of(word: str, order: str, weeks: WeekSystem = "iso", numbered: str = "month") -> Stamp | None:
    """The calendar time that `word` is, else None.

    `order` is that of day and month, and `numbered` the period that the 03 in "2008-03" counts.
    """
    if len(word) > 60:
        return None
    if match := re.fullmatch(rf"(?:[XxYy]|YR|FY ?|[Yy]ear[ _]?)?(\d{{4}})(?:[.,]0+|{_YEAR_REMARK})?", word):
        return make_stamp("year", int(match[1]))
    if match := re.fullmatch(r"FY ?'?(\d\d)", word):
        return make_stamp("year", _century(int(match[1])))
    if any_number(word) is not None and not re.fullmatch(r"\d\d\.\d{4}", word):
        return None
    shape, numbers = _shape(word)
    if shape in ("nnn", "nNn", "Nnn") or (shape == "Nn" and re.search(r"[-'/ ]\d\d$", word)):
        if order == "year-first" and shape in ("nnn", "nNn"):
            shape, numbers = "Y" + shape[1:], (_century(numbers[0]), *numbers[1:])
        elif word[-2:].isdecimal() or ":" in word:
            shape, numbers = shape[:-1] + "Y", (*numbers[:-1], _century(numbers[-1]))
    if shape in ("YnnYnn", "WnYnnYnn"):  # From one date to another.
        return make_stamp("day", numbers[-6], numbers[-5], numbers[-4])
    if shape in ("NNY", "YNN", "NYNY"):  # From one month to another.
        years = [number for letter, number in zip(shape, numbers, strict=True) if letter == "Y"]
        first, last = (number for letter, number in zip(shape, numbers, strict=True) if letter == "N")
        kind, start = _kind_of_run(12 * (years[-1] - years[0]) + last - first + 1), make_stamp("month", years[0], first)
        return (kind, start[1]) if kind and start else None
    if shape in ("Ynn", "YNn"):
        return make_stamp("day", numbers[0], numbers[1], numbers[2])
    if shape == "nNY" or (shape == "nnY" and order == "day-first"):
        return make_stamp("day", numbers[2], numbers[1], numbers[0])
    if shape == "NnY" or (shape == "nnY" and order == "month-first"):
        return make_stamp("day", numbers[2], numbers[0], numbers[1])
    if re.fullmatch("YN|NY|Y[MQWHS]?n|[QWHS]?nY|n[QHS]Y", shape):
        year, part = numbers if shape[0] == "Y" else numbers[::-1]
        s_means = "week" if numbered == "week" or part > 2 else "half-year"
        kinds = {"": numbered, "Q": "quarter", "W": "week", "H": "half-year", "S": s_means}
        return make_stamp(kinds.get(shape.strip("Yn"), "month"), year, part, weeks=weeks)
    return None


def compact_stamp(word: str, weeks: WeekSystem = "iso", numbered: str = "month") -> Stamp | None:
    """The time that a number such as 200803, 2008.03 or 20080315 is."""
    if not word.isdecimal() and (number := any_number(word) or 0) >= 10**5 and number % 1 == 0:
        word = f"{number:.0f}"  # A spreadsheet may write 200803.0 or 200,803.
    if not (match := re.fullmatch(r"(\d{4})\.?(\d\d)(\d\d)?|(\d{4})\.1", word)):
        return None
    year, part = int(match[1] or match[4]), int(match[2] or 10)  # A spreadsheet shortens 2008.10 to 2008.1.
    if match[3]:
        return make_stamp("day", year, part, int(match[3]))
    return make_stamp(numbered, year, part, weeks=weeks)


def _century(year: int) -> int:
    return year + (2000 if year < 50 else 1900)


def make_stamp(kind: str, year: int, part: int = 1, day: int = 1, weeks: WeekSystem = "iso") -> Stamp | None:
    """The stamp of a year, or of its half, quarter, month or week number `part`; None if there is no such time."""
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return None
    try:
        if kind == "week":
            return kind, epiweeks.Week(year, part, system=weeks).startdate().toordinal()
        month = MONTHS_IN.get(kind, 1) * (part - 1) + 1
        return kind, dt.date(year, month, day).toordinal()
    except (ValueError, OverflowError):
        return None
