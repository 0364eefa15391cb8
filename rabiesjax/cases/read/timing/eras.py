"""Years of other calendars than the Gregorian: noticing them, and converting them."""

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple

from rabiesjax.base.errors import InputError
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.messages import option, quoted
from rabiesjax.cases.read.options import ReadOptions


class _Era(NamedTuple):
    years: int  # What to add for the Gregorian year in which a year begins.
    month: int  # The Gregorian month whose start is nearest to the new year.
    letters: str  # How it is shortened after a year.
    said: str  # How it is named anywhere.


_ERAS = {
    "ethiopian": _Era(
        7, 9, r"e\.? ?c|eth|[eé]th?[ií]op\w*", r"\be\.c\b|\befy|ethiopian (cal|fiscal|year)|ዓ[./ ]?ም|meskerem|hamle\b"
    ),
    "nepali": _Era(-57, 4, r"b\.? ?s|v\.?s", r"bikram|sambat|nepali (cal|fiscal|year)|baisakh|shrawan"),
    "persian": _Era(621, 4, r"s\.?h|shamsi", r"jalali|solar hijri|(persian|iranian) (cal|year)|farvardin"),
    "buddhist": _Era(-543, 1, r"b\.?e", r"buddhist (era|cal|year)|พ\.ศ"),
}
_YEAR = re.compile(r"\D*(\d{4})(?: ?[-/] ?\d{2,4})?\D*")


def converted(frame: Frame, options: ReadOptions) -> tuple[Frame, ReadOptions]:
    """The frame with Gregorian years in place of those of the option `calendar`, and options for their first month."""
    if options.calendar in (None, "gregorian"):
        return frame, options
    name, era = str(options.calendar).title(), _ERAS[str(options.calendar)]

    def gregorian(word: str) -> str:
        match = _YEAR.fullmatch(word)
        return str(int(match[1]) + era.years) if match and 1900 <= int(match[1]) + era.years <= 2100 else ""

    columns = [frame.column(given) for given in options.time] if options.time else frame.columns
    year_columns = [column for column in columns if column.share(gregorian) > 0.5]
    has_parts = any(
        words.role(c.name) not in (None, "year") or c.share(words.month_number)
        for c in columns
        if c not in year_columns
    )
    has_parts |= any(column.share(lambda word: re.search(r"[^\W\d]{4}|[QqWw]\d", word)) for column in year_columns[:1])
    if not year_columns or (has_parts and era.month != 1):
        raise InputError(
            f"only a column of whole years can be converted from the {name} calendar. Add a column of Gregorian "
            f"dates, name it in {option('time')}, and leave {option('calendar')} out."
        )
    column = min(year_columns, key=lambda column: words.role(column.name) != "year")
    frame = frame.rewritten(column, [gregorian(word) or word for word in column.words], column.codes)
    if not (options.year_starts or options.year_ends) and era.month != 1:
        options = replace(options, year_starts=era.month)
    example = next(filter(gregorian, column.words))
    begins = f"{gregorian(example)}-{options.year_offset % 12 + 1:02d}"
    text = f"The {name} years were converted to the nearest month: {quoted(example)} begins in {begins}."
    frame.note(
        "calendar_converted", f"{text} For a fiscal year, set {option('year_starts')}.", calendar=options.calendar
    )
    return frame, options


def check_calendar(frame: Frame, time: list[str], options: ReadOptions) -> None:
    """Refuse years that are marked as those of another calendar, and doubt those that may be."""
    if options.calendar:
        return
    columns = [frame.column(name) for name in time] or [c for c in frame.columns if c.share(_YEAR.fullmatch) > 0.5]
    beside = [column for column in frame.columns if words.role(column.name) == "month" and len(time) == 1]
    if len(time) == 1 and columns[0].share(_YEAR.fullmatch) > 0.5:
        columns += beside
    texts = [text for column in columns for text in (column.name, *column.words[:14])]
    if frame.across:
        texts += [text for text in frame.around if _YEAR.fullmatch(text) and len(text) < 20]
    if time and words.role(time[0]) == "year" and columns[0].share(re.compile(r"14[2-9]\d").fullmatch) == 1:
        text = f"the values of '{time[0]}' may be Hijri years, which are 354 days long, but were read as plain numbers."
        frame.warn("other_calendar", f"{text} Give Gregorian dates.", calendar="hijri")
    for name, era in _ERAS.items():
        remedy = f"To convert them, set {option('calendar')} to '{name}'; if they are Gregorian, to 'gregorian'."
        if mark := next(
            (text for text in texts if re.search(rf"(?<![a-z])({era.letters})\b|{era.said}", text.lower())), ""
        ):
            raise InputError(f"the years are in the {name.title()} calendar, as {quoted(mark)} shows. {remedy}")
        titles = [text for text in frame.around if text not in frame.names and re.search(era.said, text.lower())]
        if columns and (titles or _in_range(columns[0], era)):
            cause = f"{quoted(titles[0])} suggests" if titles else f"the values of '{columns[0].name}' suggest"
            text = f"the years were read as they stand, but {cause} the {name.title()} calendar. {remedy}"
            frame.warn("other_calendar", text, calendar=name)


def _in_range(column: Column, era: _Era) -> bool:
    """Whether a column of years is far from the present, but recent in this calendar."""
    years = [int(match[1]) for word in column.words[:200] if (match := _YEAR.fullmatch(word))]
    is_far = abs(era.years) > 50 and words.role(column.name) == "year"
    return is_far and bool(years) and min(years) + era.years >= 2000 and max(years) + era.years <= dt.date.today().year
