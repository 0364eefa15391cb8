"""Times from several columns: a year, and its half, quarter, month, week or day."""

import datetime as dt
import re

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases.calendar import PERIODS, Integers
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import Stamp, WeekSystem, make_stamp, run_of_months, split_year, year_of
from rabiesjax.cases.read.cell.values import counter_of
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.fiscal import PER_YEAR, Order, calendar_years, shifted
from rabiesjax.cases.read.timing.weeks import week_system

_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_ORDINALS = ("first", "second", "third", "fourth")


def part_number(word: str) -> int | None:
    """The number of a part of the year: 3 for "March", "3", "Q3", "III", "3rd quarter" or "Jul-Sep"."""
    word = re.sub(r"(?<=\w) ?(\(.*\)|\*)$", "", word)  # A remark, as in "May (to 3rd)".
    if run := run_of_months(word):
        return run[1]
    if number := words.month_number(word) or counter_of(word):
        return number
    rest = [token for token in words.tokens(word) if not words.role(token)]
    if len(rest) != 1:
        return None
    for names in (_ROMAN, _ORDINALS):
        if rest[0] in names:
            return names.index(rest[0]) + 1
    match = re.fullmatch(r"(\d\d?)(st|nd|rd|th|er|e|eme|do|o|º)?", rest[0])
    return int(match[1]) if match else None


def part_by_values(column: Column) -> str | None:
    """The part of a time that a column's cells name by themselves, as "March", "Q1", "Jan-Jun" and "2018/19" do."""
    if column.share(words.month_number) > 0.5:
        return "month"
    if column.share(split_year) > 0.9 and (len(column.words) > 1 or words.role(column.name) == "year"):
        return "year"
    if len(column.words) > 60 or words.names_id(column.name) or words.names_attribute(column.name):
        return None
    if all(re.fullmatch(r"[WwSTH]\d+", word) for word in column.words):  # Unless they fill a year, these may be wards.
        filled = {"T": {4: "quarter"}, "H": {2: "half-year"}, "S": {2: "half-year"}}.get(column.words[0][0], {})
        return "week" if len(column.words) > 40 else filled.get(len(column.words))
    kinds = {_part_in(word) for word in column.words if word and not words.is_total(word)}
    return kinds.pop() if len(kinds) == 1 and len(column.words) > 1 else None


def _part_in(word: str) -> str | None:
    if run := run_of_months(word):
        return run[0]
    if match := re.fullmatch(r"(q)[1-4]|(wk?) ?\d\d?", word.lower()):
        return "quarter" if match[1] else "week"
    roles = [role for token in words.tokens(word) if len(token) > 3 and (role := words.role(token)) in PERIODS[1:]]
    return roles[0] if roles and part_number(word) and not word.endswith("s") else None


def counted_part(column: Column) -> str | None:
    """The part of a year that a column's numbers count: the one that its name mentions, or as many as they are."""
    if len(column.words) > 56:
        return None
    numbers = {counter_of(word) or 0 for word in column.words if word and not words.is_total(word)}
    named = words.part_mentioned(column.name)
    if "sem" in words.tokens(column.name):  # A semester or a "semana".
        named = "week" if max(numbers, default=0) > 2 else "half-year"
    if named and numbers <= set(range(1, PER_YEAR[named] + 1)):
        return named
    counts = {12: "month", 52: "week", 53: "week"}
    return counts.get(len(numbers)) if numbers == set(range(1, len(numbers) + 1)) else None


def _role_of(column: Column, options: ReadOptions) -> str | None:
    role = part_by_values(column) or words.role(column.name)
    if role in PERIODS:
        return role
    if column.share(year_of) > 0.5:
        return "year"
    return options.period if isinstance(options.period, str) else counted_part(column)


def from_parts(frame: Frame, columns: list[Column], options: ReadOptions, strict: bool) -> Times:
    """Times from a year column and a half-year, quarter, week, month, day, or month and day."""
    names = frame.once("parts", lambda whole: _names_by_role(whole, [column.name for column in columns], options))
    roles, year_column = list(names), frame.column(names["year"])
    period = roles[1]
    numbers = _numbers(frame, names, strict)
    whole = numbers if frame is frame.whole else None
    order = frame.once("order", lambda all_rows: _order(all_rows, names, whole))
    split = year_column.share(split_year) > 0.5
    # Q1 is the first quarter of the file's year, whenever that begins. January is January.
    counted = period in ("half-year", "quarter") and not order.wraps
    counted = counted and not frame.column(names[period]).share(run_of_months)
    given = bool(options.year_starts or options.year_ends)
    if not (counted and given):
        numbers[:, 0] = calendar_years(frame, numbers[:, 0], numbers[:, 1], order, split=split, options=options)
    if words.names_fiscal(year_column.name) and not (given or split):
        frame.warn(
            "fiscal_years_as_calendar",
            f"'{year_column.name}' was read as calendar years. If the fiscal year does not begin in January, the "
            f"{period}s are misplaced: set {option('year_starts')} or {option('year_ends')}.",
            column=year_column.name,
        )
    packed = numbers[:, 0] * 10**6 + np.minimum(numbers[:, 1], 999) * 1000 + np.minimum(numbers[:, 2], 999)
    _, firsts, codes = np.unique(packed, return_index=True, return_inverse=True)

    def parse(weeks: WeekSystem) -> list[Stamp | None]:
        return [_stamp(period, year, part, day, weeks) for year, part, day in numbers[firsts].tolist()]

    weeks, notes = frame.whole.memo.setdefault("weeks", week_system(parse, " ".join(names.values()), options))
    frame.notes.extend(notes)
    times = Times.of(parse(weeks), codes)
    if strict and (bad := np.flatnonzero((times.kinds == NO_TIME) & (numbers[:, 0] > 0))).size:
        written = ", ".join(f"{role} {frame.column(name).word(bad[0])}" for role, name in names.items())
        other = f"{option('weeks')} to the other system" if period == "week" else f"{option('time')} to one column"
        raise InputError(f"row {frame.rows[bad[0]]}: there is no such time as {written}. Correct it, or set {other}.")
    offset = options.year_offset % 12 if split else options.year_offset
    return shifted(times, offset, ("year", period) if counted else ("year",))


def _names_by_role(frame: Frame, names: list[str], options: ReadOptions) -> dict[str, str]:
    """The name of the column for each part, from the year down."""
    parts = {_role_of(frame.column(name), options): name for name in names}
    complete = [{"year", "month", "day"}, *({"year", period} for period in PERIODS[1:])]
    if len(parts) != len(names) or set(parts) not in complete:
        raise InputError(
            f"no time can be made of {first_few(map(quoted, names))}. Set {option('time')} to one column, or to a year "
            f"and one of its parts with {option('period')} set to one of: {', '.join(PERIODS[1:])}."
        )
    return {role: parts[role] for role in PERIODS if role in parts}


def _numbers(frame: Frame, names: dict[str, str], strict: bool) -> Integers:
    """For each row its year, its part and its day; 0 where there is none."""
    numbers = np.zeros((len(frame.rows), 3), dtype=np.int64)
    for position, (role, name) in enumerate(names.items()):
        column = frame.column(name)
        read = [year_of(word) if role == "year" else part_number(word) for word in column.words]
        numbers[:, position] = np.array([number or 0 for number in read])[column.codes]
        if strict and (bad := np.flatnonzero((numbers[:, position] == 0) & column.present)).size:
            raise column.error(bad[0], f"is not a valid {role}. Correct it, or set {option('time')} to another column.")
    blank = frame.column(names["year"]).test(lambda word: not word) & (numbers[:, 1] > 0)
    if blank.mean() >= 0.4:
        numbers[:, 0] = numbers[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank)))), 0]
        frame.note("year_filled_down", "An empty year was read as the year above it.")
    return numbers


def _order(whole: Frame, names: dict[str, str], numbers: Integers | None) -> Order:
    numbers = _numbers(whole.take(np.arange(len(whole.rows))), names, strict=False) if numbers is None else numbers
    return Order.of(numbers[:, 0], numbers[:, 1], list(names)[1])


def _stamp(period: str, year: int, part: int, day: int, weeks: WeekSystem) -> Stamp | None:
    if period == "day" and part:
        start = make_stamp("year", year)
        valid = start and part <= dt.date(year, 12, 31).timetuple().tm_yday
        return ("day", start[1] + part - 1) if start and valid else None
    if not part:
        return make_stamp("year", year, day=day or 1)
    return make_stamp("day" if day else period, year, part, day or 1, weeks)
