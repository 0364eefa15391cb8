"""The stretch of time that the options `start` and `end` give."""

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Floats
from rabiesjax.cases.read.cell.dates import stamp_of
from rabiesjax.cases.read.cell.values import number_of
from rabiesjax.cases.read.frames.frame import Mask
from rabiesjax.cases.read.messages import option
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import Times
from rabiesjax.cases.read.timing.fiscal import shifted


def _written(name: str, options: ReadOptions) -> Times:
    text = str(getattr(options, name))
    orders = [options.date_order] if options.date_order else ["day-first", "month-first"]
    readings = {stamp_of(text, order, "cdc" if options.weeks == "mmwr" else "iso") for order in orders} - {None}
    if not readings and cal.FIRST_YEAR <= (value := number_of(text, ".") or 0) <= cal.LAST_YEAR:
        readings = {("day", int(cal.dates_of_years(np.array([value]))[0]))}
    if len(readings) != 1:
        which = "first" if name == "start" else "last"
        raise InputError(
            f"{option(name)} must be the {which} period, such as 2002, '2002-01' or '2002-01-07', not '{text}'."
        )
    return shifted(Times.of([*readings], np.zeros(1, dtype=np.int64)), options.year_offset, ("year",))


def start_day(options: ReadOptions) -> int:
    """The ordinal of the first day of `start`."""
    return int(_written("start", options).values[0])


def end_day(options: ReadOptions) -> int:
    """The ordinal of the last day of `end`."""
    return int(last_days(_written("end", options))[0])


def last_days(times: Times) -> Floats:
    """The ordinal of the last day of each time."""
    days = times.values + np.where(times.kinds == PERIODS.index("week"), 6, 0)
    for period, length in cal.MONTHS_IN.items():
        rows = times.kinds == PERIODS.index(period)
        days[rows] = cal.first_day(cal.month_index(days[rows]) + length) - 1
    return days


def outside(times: Times, options: ReadOptions) -> Mask:
    """The rows that are wholly before `start` or after `end`."""
    is_outside = np.zeros(len(times.values), dtype=bool)
    if times.plain and options.end is not None:
        if (end := number_of(str(options.end), ".")) is None:
            raise InputError(f"the times are plain numbers, so {option('end')} must be one too, not '{options.end}'.")
        return times.values > end
    if options.start is not None and not times.plain:
        is_outside |= last_days(times) < start_day(options)
    if options.end is not None:
        is_outside |= times.values > end_day(options)
    return is_outside
