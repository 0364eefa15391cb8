"""Time columns as dates or plain numbers, with the choices that only a whole column can settle."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import (
    Stamp,
    WeekSystem,
    compact_stamp,
    has_short_year,
    is_time,
    make_stamp,
    split_year,
    stamp_of,
)
from rabiesjax.cases.read.cell.values import any_number, counter_of, number_of
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.fiscal import in_calendar_months, shifted
from rabiesjax.cases.read.timing.parts import from_parts
from rabiesjax.cases.read.timing.undated import from_month_names, from_numbers, from_positions
from rabiesjax.cases.read.timing.weeks import week_system

Parser = Callable[[str], Stamp | None]
_NOT_A_TIME = "is not a valid time. Write it like the others, as in 2008, 2008-03, 2008-Q1, 2008-W09 or 2008-03-15."


def read_times(frame: Frame, names: list[str], options: ReadOptions, strict: bool = True) -> Times:
    """The time of each row. A cell that is not a time is an error if `strict`; an empty one gives `NO_TIME`."""
    columns = [frame.column(name) for name in names]
    if not columns or names == ["position"]:
        return from_positions(frame, options)
    text = f"The time was read from {first_few(quoted(name) for name in names)}."
    frame.note("time_columns", text, columns=names, unit=words.time_unit(names[0]))
    if len(columns) > 1:
        return from_parts(frame, columns, options, strict)
    column = columns[0]
    if frame.grid.periods and all(word in frame.grid.periods for word in column.words if word):
        return Times.of([frame.grid.periods.get(word) for word in column.words], column.codes)
    if column.share(words.month_number) > 0.5:
        return from_month_names(frame, column, options)
    parser, notes = frame.once(
        ("parser", column.name), lambda whole: _parser(whole.column(column.name), options, whole.grid.from_1904)
    )
    if parser is None:
        return from_numbers(frame, column, options)
    frame.notes.extend(notes)
    times = Times.of([parser(word) for word in column.words], column.codes)
    if strict and (bad := np.flatnonzero((times.kinds == NO_TIME) & column.present)).size:
        if is_time(column.word(bad[0])) and not words.month_number(column.word(bad[0])):
            order = f"Write all dates the same way, or correct {option('date_order')}."
            raise column.error(bad[0], f"does not have the order of day and month that the others have. {order}")
        closing = ""
        if bad[0] > 0 and (times.kinds[bad[0] :] == NO_TIME).all():
            closing = f" If the table ends above it, set {option('last_row')} to {column.rows[bad[0] - 1]}."
        raise column.error(bad[0], _NOT_A_TIME + closing)
    if _ends_weeks(column, times):
        times.values[times.kinds == PERIODS.index("day")] -= 6
        frame.note("week_ending", "Each date was read as the last day of its week.", column=column.name)
    offset = options.year_offset % 12 if column.share(split_year) == 1 else options.year_offset
    if offset and column.share(lambda word: any(map(words.month_number, words.tokens(word)))) < 0.5:
        times = shifted(times, offset, ("year", "half-year", "quarter"))
    return in_calendar_months(frame, times, options)


def _ends_weeks(column: Column, times: Times) -> bool:
    """Whether the dates are the last days of weeks: the column's name speaks of an end, and they are weekly."""
    days = np.unique(times.values[times.kinds == PERIODS.index("day")])
    if not days.size or not words.names_end(column.name):
        return False
    named = any(words.role(word) == "week" for word in words.tokens(column.name))
    return named or cal.period_of_dates(days.astype(np.int64)) == "week"


def read_whole_times(whole: Frame, names: list[str], options: ReadOptions) -> Times:
    """The times of all rows, picked or not. Bad cells are passed over and no notes are made."""
    return read_times(replace(whole, notes=[], parent=whole), names, options, strict=False)


def _parser(column: Column, options: ReadOptions, from_1904: bool) -> tuple[Parser | None, list[Notice]]:
    """How to read the cells of a time column, with notes; None if they are plain numbers."""
    role = words.role(column.name)
    given = [word for word in column.words if word.lower() not in column.missing and not words.is_total(word)]
    if given and all(map(split_year, given)) and (len(given) > 1 or role == "year"):
        text = f"Years such as {quoted(given[0])} were placed at the calendar year in which they start."
        note = Notice("split_years", f"{text} To place them exactly, set {option('year_starts')}.", example=given[0])
        return lambda word: make_stamp("year", split_year(word) or 0), [] if options.year_offset else [note]
    if column.share(lambda word: any_number(word) is not None or counter_of(word)) > 0.5:
        numeric = _numeric_parser(column, given, role, options, from_1904)
        if numeric or column.share(lambda word: re.fullmatch(r"\d\d\.\d{4}", word) and is_time(word)) < 0.9:
            return numeric or (None, [])
    notes = []
    if given and has_short_year(given[0]):
        text = f"Two-digit years, as in {quoted(given[0])}, were read as 1950 to 2049."
        notes.append(Notice("two_digit_years", text, example=given[0]))
    order = options.date_order or _date_order(column, given)
    parser, more = _with_parts(lambda word, weeks, part: stamp_of(word, order, weeks, part), column, given, options)
    return parser, notes + more


def _with_parts(
    parse: Callable[[str, WeekSystem, str], Stamp | None], column: Column, given: list[str], options: ReadOptions
) -> tuple[Parser, list[Notice]]:
    """A parser that knows what the 03 in "2008-03" counts, and on which day weeks start."""
    sample = [word for word in given[:20_000] if len(word) < 20 and not re.search(r"\d\D+\d+\D+\d", word)]

    def valid(numbered: str) -> int:
        return max(sum(parse(word, weeks, numbered) is not None for word in sample) for weeks in ("iso", "cdc"))

    named = words.part_mentioned(column.name) or words.role(column.name)
    kinds = {stamp[0] for word in sample if (stamp := parse(word, "iso", "month"))}
    if named not in ("half-year", "quarter", "week") and options.period == "week":
        named = "week"
    if named in ("half-year", "quarter", "week") and valid(named) >= valid("month"):
        numbered = named
    elif kinds == {"half-year", "week"} or (named != "month" and valid("week") > valid("month") + 2):
        numbered = "week"
    else:
        numbered = "month"
    weeks, notes = week_system(lambda weeks: [parse(word, weeks, numbered) for word in sample], column.name, options)
    return lambda word: parse(word, weeks, numbered), notes


def _numeric_parser(
    column: Column, given: list[str], role: str | None, options: ReadOptions, from_1904: bool
) -> tuple[Parser, list[Notice]] | None:
    """The calendar that a column of numbers is written in, if any."""

    zero = dt.date(1904, 1, 1) if from_1904 else dt.date(1899, 12, 30)

    def amount(word: str) -> float:
        point, comma = number_of(word, "."), number_of(word, ",")
        return next((v for v in (point, comma) if v is not None and cal.FIRST_YEAR <= v < cal.LAST_YEAR + 1), np.nan)

    def serial(word: str) -> Stamp | None:
        value = any_number(word) or 0
        return ("day", zero.toordinal() + int(value)) if 10_000 <= value < 80_000 else None

    def whole_year(word: str) -> Stamp | None:
        return make_stamp("year", int(amount(word))) if amount(word) % 1 == 0 else stamp_of(word, "year-first")

    if isinstance(options.period, float) and options.period != 1:
        return None
    dotted = {word[5:] for word in given[:5000] if re.fullmatch(r"\d{4}\.\d+", word)}
    compact, notes = _with_parts(compact_stamp, column, given, options)
    if column.share(compact) > (0.9 if dotted else 0.6) and (not dotted or len(dotted) > 2):
        return compact, notes
    if role == "date" and column.share(serial) > 0.5:
        text = f"The numbers in '{column.name}' were read as spreadsheet dates, days since {zero}."
        return serial, [Notice("spreadsheet_dates", text, column=column.name)]
    if role in PERIODS[1:] or column.share(lambda word: amount(word) > 0 or is_time(word)) < 0.5:
        return None
    if column.share(lambda word: amount(word) > 0) == 0:
        return None
    if column.share(lambda word: amount(word) % 1 > 0) < 0.3:
        return whole_year, []
    known = {word: amount(word) for word in given if amount(word) > 0}
    days = dict(zip(known, cal.dates_of_years(np.array(list(known.values()))).tolist(), strict=True))
    text = "The times were read as decimal years."
    return lambda word: ("day", days[word]) if word in days else None, [Notice("decimal_years", text)]


def _date_order(column: Column, given: list[str]) -> str:
    """The order that makes the most cells valid dates. A tie between different readings is the user's to break."""
    open_words = [word for word in given if re.match(r"(\D*\s)?\d\d?[-/. ]+\d\d?[-/. ]+\d", word)]
    orders = ["day-first", "month-first"]
    if open_words and all(re.match(r"\d\d-\d\d-\d\d(?!\d)", word) for word in open_words):
        orders.append("year-first")
    readings = {order: [stamp_of(word, order) for word in open_words] for order in orders}
    fewest = min(stamps.count(None) for stamps in readings.values())
    first, *rivals = [order for order in orders if readings[order].count(None) == fewest]
    for rival in rivals:
        for word, reading, other in zip(open_words, readings[first], readings[rival], strict=True):
            if reading and other and reading != other:
                dates = [f"{dt.date.fromordinal(stamp[1]):%d %B %Y}".lstrip("0") for stamp in (reading, other)]
                raise column.error(
                    column.test(word.__eq__).argmax(),
                    f"is ambiguous: it can be {dates[0]} or {dates[1]}, and the other dates do not settle the order "
                    f"of day and month. Set {option('date_order')} to '{first}' or '{rival}'.",
                )
    return first
