"""Decimal years, and the calendar periods that counts are reported in.

Months and quarters start at ``year + (month - 1) / 12``, so that every month is equally long. Days and weeks start
at ``year + (day_of_year - 1) / days_in_year``. Inside the reader a date is its ordinal, as in `date.toordinal`.
"""

import datetime as dt
import math
import numbers
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rabiesjax.base.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

PERIODS = ("year", "half-year", "quarter", "month", "week", "day")
MONTHS_IN = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
DAYS_IN = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0}
FIRST_YEAR, LAST_YEAR = 1800, 2200
_USUAL_DAYS = {"year": (365, 366), "half-year": (181, 184), "quarter": (89, 92), "month": (29, 31), "week": (7, 7)}
_EPOCH = dt.date(1970, 1, 1).toordinal()


def today() -> dt.date:
    return dt.date.today()


def decimal_year(value: object) -> float:
    """The decimal year of 2008, 2008.5, "2008", "2008-03", "2008-03-15" or a `datetime.date`.

    A full date is counted in days and a month in twelfths, so "2008-03-01" is not exactly "2008-03".
    """
    if isinstance(value, dt.date):
        return float(years_by_day(value.toordinal()))
    try:
        if isinstance(value, str) and (match := re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", value.strip())):
            day = dt.date(int(match[1]), int(match[2]), int(match[3] or 1))
            return decimal_year(day) if match[3] else day.year + (day.month - 1) / 12
        if isinstance(value, str | numbers.Real) and not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{value!r} is not a time. Write it like 2008, 2008.5, '2008-03' or '2008-03-15'.")


def ordinals_of(times: object) -> Integers | None:
    """The ordinals of dates from Python, NumPy or pandas, in their own time zone; None if these are no dates."""
    if getattr(getattr(times, "dtype", None), "kind", None) in ("f", "i", "u") or not isinstance(times, Iterable):
        return None
    given = [getattr(time, "start_time", time) for time in times]  # A pandas Period counts from its start.
    if not given or not all(isinstance(time, dt.date | np.datetime64) for time in given):
        return None
    if any(time != time for time in given):
        raise InputError("A date is missing (NaT). Give every time, or drop that row.")
    days = [time.date() if isinstance(time, dt.datetime) else time for time in given]
    return np.array(days, dtype="datetime64[D]").astype(np.int64) + _EPOCH


def to_date(decimal_year: float) -> dt.date:
    """The day that contains a decimal year: the inverse of `decimal_year` for dates."""
    if not 1 <= decimal_year < 9999:
        raise InputError(f"{decimal_year} is not a calendar year. Give a year from 1 to 9998.")
    return dt.date.fromordinal(math.floor(ordinals_by_day(decimal_year)))


def month_index(ordinals: ArrayLike) -> Integers:
    """``12 * year + month - 1`` for each date."""
    days = (np.asarray(ordinals, dtype=np.int64) - _EPOCH).astype("datetime64[D]")
    return days.astype("datetime64[M]").astype(np.int64) + 1970 * 12


def first_day(months: ArrayLike) -> Integers:
    """The ordinal of the first day of each month index."""
    since_epoch = (np.asarray(months, dtype=np.int64) - 1970 * 12).astype("datetime64[M]")
    return since_epoch.astype("datetime64[D]").astype(np.int64) + _EPOCH


def years_by_month(months: Integers) -> Floats:
    """The decimal year at which each month index starts."""
    return months // 12 + (months % 12) / 12


def years_by_day(ordinals: ArrayLike) -> Floats:
    """The decimal year at which each date starts."""
    year = month_index(ordinals) // 12
    first, following = first_day(12 * year), first_day(12 * year + 12)
    return year + (np.asarray(ordinals) - first) / (following - first)


def years_on_axis(ordinals: ArrayLike, period: str | float | None) -> Floats:
    """Dates as the times of a table with that period: by their month if it is whole months, and otherwise by day."""
    return years_by_month(month_index(ordinals)) if period in MONTHS_IN else years_by_day(ordinals)


def ordinals_by_day(years: ArrayLike) -> Floats:
    """Decimal years as ordinals with a fraction of a day. Rounding error around midnight is removed."""
    values = np.asarray(years, dtype=float)
    year = np.floor(values)
    first, following = first_day(12 * year), first_day(12 * year + 12)
    return first + np.round((values - year) * (following - first), 6)


def bounds(ordinals: Integers, period: str, offset: int | Integers = 0) -> tuple[Floats, Floats]:
    """Starts and ends of the periods that hold the dates, in years that begin `offset` months after January.

    A week starts on the date itself.
    """
    if period in MONTHS_IN:
        length = MONTHS_IN[period]
        months = (month_index(ordinals) - offset) // length * length + offset
        return years_by_month(months), years_by_month(months + length)
    return years_by_day(ordinals), years_by_day(ordinals + int(DAYS_IN[period]))


def time_label(time: float, period: str | float | None) -> str:
    """A decimal year as "2011", "2011-03" or "2011-03-07", as fine as `period` needs."""
    if period in ("day", "week"):
        return to_date(time).isoformat()
    year, month = divmod(math.floor(time * 12 + 1e-6), 12)
    return str(year) if period == "year" and month == 0 else f"{year}-{month + 1:02d}"


def dates_of_years(years: Floats) -> Integers:
    """The dates that decimal years stand for: firsts of months if all are twelfths to two decimals, else days."""
    months = np.round(years * 12)
    if np.abs(years * 12 - months).max() <= 0.061:
        return first_day(months)
    return np.floor(ordinals_by_day(years) + 0.25).astype(np.int64)


def period_of_dates(days: Integers) -> str | None:
    """The period that sorted, distinct dates stand for, or None if their spacing does not show it.

    The usual gap decides before the smallest does, so that one mistyped date does not turn months into days.
    """
    if len(days) < 2:
        return None
    gaps, months = np.diff(days), np.diff(month_index(days))
    for period, (low, high) in _USUAL_DAYS.items():
        if ((gaps >= low) & (gaps <= high)).mean() > 0.6 and (period in ("month", "week") or months.min() != 1):
            return period
    if gaps.min() == 1:
        return "day"
    if (gaps % 7 == 0).all() and gaps.min() == 7:
        return "week"
    if gaps.min() < 15 or (len(gaps) > 2 and (gaps == 28).mean() > 0.6):
        return None
    if months.min() == 1:
        return "month"
    for period in ("quarter", "half-year"):
        if months.min() == MONTHS_IN[period] and (months % MONTHS_IN[period] == 0).all():
            return period
    return "year" if months.min() >= 10 and np.diff(month_index(days) // 12).min() > 0 else None
