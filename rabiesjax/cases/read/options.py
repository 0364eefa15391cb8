"""`ReadOptions`: what a user can tell the reader, and the checks on it."""

import datetime as dt
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NoReturn, SupportsFloat

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.cases.calendar import PERIODS
from rabiesjax.cases.read.cell.words import month_number
from rabiesjax.cases.read.messages import option

_CHOICES = {
    "date_order": ("day-first", "month-first", "year-first"),
    "decimal": (".", ","),
    "layout": ("wide", "long", "across", "line-list"),
    "weeks": ("iso", "mmwr"),
    "calendar": ("gregorian", "ethiopian", "nepali", "persian", "buddhist"),
    "absent": ("missing", "zero"),
    "blank": ("missing", "zero"),
}
_SPELLINGS = {
    "period": {"yearly": "year", "annual": "year", "quarterly": "quarter", "monthly": "month", "weekly": "week"}
    | {"daily": "day", "semester": "half-year", "half-yearly": "half-year", "half year": "half-year"}
    | {f"{name}s": name for name in PERIODS},
    "weeks": {"monday": "iso", "sunday": "mmwr", "cdc": "mmwr"},
    "absent": {"0": "zero", "zeros": "zero"},
    "blank": {"0": "zero", "zeros": "zero"},
    "decimal": {"point": ".", "dot": ".", "comma": ","},
    "separator": {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"},
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a case file. Every option may be left out, and names are matched in any letter case.

    Attributes:
        sheet: The workbook's sheet, by name or by position from 1.
        time: The time column, or several such as ["year", "month"].
        columns: The series to keep. The others are not checked.
        where: Keep the rows whose column holds this value, or one of these values: {"district": "Wete"}.
        id: The column that identifies an event in a line list. Rows that repeat an id count once.
        series: The column whose values name the series, in a long table or a line list.
        value: The column of counts in a long table.
        start: The first period, such as 2010 or "2002-01". It dates a file whose times are absent or an index.
        period: What a row covers: "year", "half-year", "quarter", "month", "week", "day" or a plain length.
        date_order: "day-first", "month-first" or "year-first", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        separator: The character between cells, or "tab" or "space".
        encoding: The text encoding, such as "cp1251".
        layout: "wide", "long", "across" or "line-list", where the reader cannot tell.
        header: The row number of the header, or 0 if the file has none.
        missing: More words or codes that mean a missing value, such as -99.
        end: The last period or day that the records cover. Later rows are left out.
        last_row: The number of the table's last row, where something else follows it.
        weeks: "iso" for weeks from Monday, or "mmwr" for epidemiological weeks from Sunday.
        year_starts: A fiscal year's first month. With "July", the year 2018 begins in July 2018.
        year_ends: A fiscal year's last month. With "June", the year 2018 ends in June 2018.
        calendar: What the years count: "gregorian", "ethiopian", "nepali", "persian" or "buddhist".
        absent: What a period without a row is: "missing" or "zero".
        blank: What an empty cell among counts is: "missing" or "zero".
        cumulative: Whether the counts are running totals, to be turned into new cases in each period.
        subset: For a line list, one more series, of the rows whose column holds a value: {"origin": "imported"}.
        reported_on: A line list's column with the date of each report, or "none". It shows how late reports come.
        complete: For each of the last periods, in order, the share of its reports that have come in so far.
    """

    sheet: str | int | None = None
    time: str | tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    where: Mapping[str, Any] | None = None
    id: str | None = None
    series: str | None = None
    value: str | None = None
    start: str | float | dt.date | None = None
    period: str | float | None = None
    date_order: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    layout: str | None = None
    header: int | None = None
    missing: tuple[str, ...] | None = None
    end: str | float | dt.date | None = None
    last_row: int | None = None
    weeks: str | None = None
    year_starts: int | None = None
    year_ends: int | None = None
    calendar: str | None = None
    absent: str | None = None
    blank: str | None = None
    cumulative: bool | None = None
    subset: Mapping[str, Any] | None = None
    reported_on: str | None = None
    complete: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))
        if self.year_starts and self.year_ends:
            raise InputError(f"Give {option('year_starts')} or {option('year_ends')}, not both.")

    @property
    def year_offset(self) -> int:
        """The months from January 2018 to the start of the year that the file calls 2018."""
        return self.year_ends - 12 if self.year_ends else (self.year_starts or 1) - 1

    @classmethod
    def from_mapping(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """Options from keywords or a recipe's table. An unknown key is an error that offers the nearest name."""
        for name in options:
            check_name(name, [field.name for field in fields(cls)], "reading option")
        return cls(**options)


def _refuse(name: str, value: object, wanted: str) -> NoReturn:
    raise InputError(f"{option(name)} must be {wanted}, not {value!r}.")


def _word(name: str, value: object) -> str:
    if isinstance(value, bool) and name in ("where", "subset"):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | dt.date):
        _refuse(name, value, "text or a number")
    return str(value).strip()


def _words(name: str, value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        _refuse(name, value, "one value or a list of at least one")
    return tuple(_word(name, item) for item in items)


def _period(value: object) -> str | float:
    if isinstance(value, str) and value.strip().lower() in PERIODS:
        return value.strip().lower()
    try:
        if isinstance(value, str | SupportsFloat) and not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    _refuse("period", value, f"a positive number or one of {', '.join(PERIODS)}")


def _share(word: str) -> float:
    try:
        share = float(word.removesuffix("%")) / (100 if word.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 < share <= 1:
        _refuse("complete", word, "shares above 0 and up to 1, such as 0.9, 0.6 or 30%")
    return share


def _checked(name: str, value: object) -> object:
    """An option's value in the one form that the reader uses."""
    if isinstance(value, str):
        value = _SPELLINGS.get(name, {}).get(value.lower(), value)
    if name in _CHOICES:
        if (choice := _word(name, value).lower().replace("_", "-")) not in _CHOICES[name]:
            _refuse(name, value, " or ".join(map(repr, _CHOICES[name])))
        return choice
    if name in ("time", "columns", "missing"):
        return _words(name, value)
    if name == "complete":
        return tuple(map(_share, _words(name, value)))
    if name in ("where", "subset"):
        if not isinstance(value, Mapping):
            _refuse(name, value, "a mapping from column to value, such as { district = 'Wete' }")
        return {_word(name, column): _words(name, wanted) for column, wanted in value.items()}
    if name == "period":
        return _period(value)
    if name == "header":
        if not (row := _word(name, value)).isdecimal():
            _refuse(name, value, "a row number, or 0 for no header")
        return int(row)
    if name == "last_row":
        if not (row := _word(name, value)).isdecimal() or not int(row):
            _refuse(name, value, "a row number")
        return int(row)
    if name in ("year_starts", "year_ends"):
        word = _word(name, value)
        if (month := int(word) if word.isdecimal() else month_number(word)) not in range(1, 13):
            _refuse(name, value, "a month, such as 7 or 'July'")
        return month
    if name == "cumulative":
        if not isinstance(value, bool):
            _refuse(name, value, "true or false")
        return value
    if name == "separator":
        if not isinstance(value, str) or len(value) != 1 or value in '"\r\n':
            _refuse(name, value, "one character, 'tab' or 'space'")
        return value
    return value if name == "sheet" and type(value) is int else _word(name, value)
