"""Years that do not begin in January: which calendar year each of their months, weeks or quarters is in."""

from dataclasses import dataclass

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Integers
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import MONTH_NAMES, split_year
from rabiesjax.cases.read.frames.frame import Frame
from rabiesjax.cases.read.messages import option
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times

PER_YEAR = {"half-year": 2, "quarter": 4, "month": 12, "week": 53, "day": 366}


@dataclass(frozen=True)
class Order:
    """How the parts of a year follow each other in the file, under one label for the year.

    Attributes:
        period: What the parts are.
        firsts: Each part that the year could begin with, if the rows are in order of time, or in its reverse.
        wraps: Whether the calendar's first part follows its last, as January follows December.
        parts: The parts that the file has.
    """

    period: str
    firsts: tuple[int, ...]
    wraps: bool
    parts: Integers

    @classmethod
    def of(cls, years: Integers, parts: Integers, period: str) -> "Order":
        count = PER_YEAR[period]
        known = (years > 0) & (parts > 0) & (parts <= count)
        pairs, first_rows = np.unique(years[known] * 1000 + parts[known], return_index=True)
        years, parts = np.divmod(pairs[np.lexsort((first_rows, pairs // 1000))], 1000)
        same_year = np.diff(years) == 0
        steps = {first: np.diff((parts - first) % count)[same_year] for first in range(1, count + 1)}
        firsts = tuple(first for first, step in steps.items() if (step > 0).all() or (step < 0).all())
        turns = np.abs(steps[1]) >= (51 if period == "week" else count - 1)
        wraps = bool(firsts) and 1 not in firsts and turns.any() and same_year.sum() > 2
        if firsts and 1 not in firsts:  # Of these, the ones that leave no gap between the years.
            spans = {first: np.ptp((years + (parts < first)) * count + parts) for first in firsts}
            firsts = tuple(first for first in firsts if spans[first] < len(parts)) or firsts
        return cls(period, firsts, bool(wraps), np.unique(parts))

    def name(self, part: int) -> str:
        return MONTH_NAMES[(part - 1) % 12] if self.period == "month" else f"{self.period} {part}"


def calendar_years(
    frame: Frame, years: Integers, parts: Integers, order: Order, *, split: bool, options: ReadOptions
) -> Integers:
    """The calendar year of each row, whose part is one of the calendar's. `split` years are written like 2018/19."""
    if options.year_starts or options.year_ends:
        offset = options.year_offset % 12 if split else options.year_offset
        first = offset % 12 * PER_YEAR[order.period] // 12 + 1
        return np.where((years > 0) & (parts > 0), years + offset // 12 + (parts < first), years)
    if split:
        readings = {tuple(order.parts < first) for first in order.firsts}
        if 1 in order.firsts or len(readings) != 1:
            raise InputError(
                f"the years are fiscal years, such as 2018/19, and the order of the {order.period}s does not show "
                f"when they begin. Set {option('year_starts')} to their first month, such as 'July'."
            )
        first = order.firsts[-1]
        text = f"From the order of the rows, each fiscal year begins with {order.name(first)}."
        frame.note("fiscal_year", f"{text} If not, set {option('year_starts')}.", first=first, period=order.period)
        return np.where((years > 0) & (parts > 0), years + (parts < first), years)
    if order.wraps:
        first, year = order.firsts[-1], years[years > 0][0]
        month = (first - 1) * 12 // PER_YEAR[order.period]
        starts, ends = MONTH_NAMES[month], MONTH_NAMES[month - 1]
        raise InputError(
            f"the {order.period}s run from {order.name(first)} to {order.name(first - 1)} within one year label, so "
            f"it is a fiscal year, and the calendar year of each row is unknown. If {year} begins in {starts} {year}, "
            f"set {option('year_starts')} to '{starts}'; if it ends in {ends} {year}, set {option('year_ends')} to "
            f"'{ends}'. If they are calendar years after all, set `year_starts` to 'January'."
        )
    return years


def shifted(times: Times, months: int, periods: tuple[str, ...]) -> Times:
    """The times, with those that are one of `periods` counted from the fiscal year's start and not from January."""
    moved = np.isin(times.kinds, [PERIODS.index(period) for period in periods])
    values = times.values.copy()
    values[moved] = cal.first_day(cal.month_index(values[moved]) + months)
    return Times(times.kinds, values)


def in_calendar_months(frame: Frame, times: Times, options: ReadOptions) -> Times:
    """One column of months, in which "Jan 2018" may follow "Dec 2018" since 2018 is a fiscal year."""
    if not (monthly := times.kinds == PERIODS.index("month")).any():
        return times
    years, months = np.divmod(cal.month_index(times.values[monthly]), 12)
    if not (order := Order.of(years, months + 1, "month")).wraps:
        return times
    years = calendar_years(frame, years, months + 1, order, split=False, options=options)
    values = times.values.copy()
    values[monthly] = cal.first_day(12 * years + months)
    return Times(times.kinds, values)


def doubt_calendar_years(frame: Frame, time: list[str], times: Times, options: ReadOptions) -> None:
    """Doubt yearly counts that were read from January, if their dates or their column's name point to another month."""
    if options.year_starts or options.year_ends or times.plain or len(time) != 1:
        return
    column = frame.column(time[0])
    months = set(cal.month_index(times.values[times.kinds != NO_TIME]) % 12 + 1)
    months |= {words.month_number(word) for word in words.tokens(column.name) if word.title() in MONTH_NAMES}
    is_fiscal = words.names_fiscal(column.name) and not column.share(split_year)
    if is_fiscal or len(months - {1, 12}) == 1:
        frame.warn(
            "fiscal_years_as_calendar",
            f"'{column.name}' was read as calendar years, though its years may begin in another month. Set "
            f"{option('year_starts')} to their first month, even if that is January, or {option('year_ends')}.",
            column=column.name,
        )
