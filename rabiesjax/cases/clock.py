"""`Clock`: the one calendar on which counts, events, repeats and plan years meet the model's own time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.errors import InputError
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import Floats

Period = str | float | None


def counts_days(period: Period) -> bool:
    """Whether times on this period are counted in days. On any other, each month is a twelfth of a year."""
    return period in ("day", "week")


@dataclass(frozen=True)
class Clock:
    """The model's time 0 is `origin`: a decimal year on a calendar, else a plain number in `data_unit`.

    The model's time runs evenly in days, or in months, as `period` does. Times on another period are placed by their
    dates.
    """

    origin: float
    unit: str
    calendar: bool
    data_unit: str
    period: Period = None

    @property
    def scale(self) -> float:
        """Model time per unit of the data's time."""
        return cal.DAYS_IN[self.data_unit] / cal.DAYS_IN[self.unit]

    @property
    def year(self) -> float:
        """A mean year, in the model's time."""
        return cal.DAYS_IN["year"] / cal.DAYS_IN[self.unit]

    def to_model(self, times: ArrayLike, period: Period = None) -> Floats:
        times = np.asarray(times, dtype=float)
        if self.calendar and (counts_days(self.period) or counts_days(period)):
            return self._at_days(_days_of(times, period or self.period))
        return (times - self.origin) * self.scale

    def from_model(self, times: ArrayLike, period: Period = None) -> Floats:
        times, period = np.asarray(times, dtype=float), period or self.period
        if self.calendar and counts_days(period):
            return cal.years_by_day(np.floor(self._days_at(times)))
        if self.calendar and counts_days(self.period):
            return np.round(_twelfths_of(self._days_at(times)), 10)
        return np.round(self.origin + times / self.scale, 10)

    def repeated(self, time: float, every: float, count: int) -> Floats:
        """`count` model times, `every` so many years from `time` on.

        Whole months and years keep the day of the month, or take the month's last day where it has no such day.
        """
        years = every * np.arange(count, dtype=float)
        if not self.calendar:
            return time + years * self.year
        if abs(12 * every - round(12 * every)) < 1e-6:
            return self._months_after(time, round(12 * every) * np.arange(count, dtype=float))
        whole = np.floor(years + TIME_TOLERANCE)
        before, after = self._months_after(time, 12 * whole), self._months_after(time, 12 * whole + 12)
        return before + np.maximum(years - whole, 0) * (after - before)

    def _months_after(self, time: float, months: Floats) -> Floats:
        day = self._days_at(np.asarray(time))
        month = cal.month_index(day)
        first, following = cal.first_day(month + months), cal.first_day(month + months + 1)
        later = np.minimum(first + day - cal.first_day(month), following - 1 + day % 1)
        return np.where(months == 0, time, self._at_days(later))

    def _days_at(self, times: Floats) -> Floats:
        """Model times as the ordinals of their dates, with a fraction of a day."""
        if counts_days(self.period):
            return np.round(cal.ordinals_by_day(self.origin) + times * cal.DAYS_IN[self.unit], 6)
        return _days_of(self.origin + times / self.scale, self.period)

    def _at_days(self, days: Floats) -> Floats:
        if counts_days(self.period):
            return (days - cal.ordinals_by_day(self.origin)) / cal.DAYS_IN[self.unit]
        return (_twelfths_of(days) - self.origin) * self.scale

    def read(self, value: object) -> float:
        """The model time of a date or a number written in a recipe or a plan."""
        return float(self.to_model(self.parse(value, self.calendar, self.period)))

    @staticmethod
    def parse(value: object, calendar: bool, period: Period) -> float:
        """A written time on the data's axis. A month stands for its first day."""
        time = cal.decimal_year(value)
        is_number = isinstance(value, int | float)
        if not calendar:
            if not is_number:
                raise InputError(f"{value} is a date, but times here are plain numbers. Give a number.")
            return time
        if not cal.FIRST_YEAR <= time < cal.LAST_YEAR + 1:
            raise InputError(f"{value} is not on the calendar. Write it like 2008, '2008-03' or 2008-03-15.")
        if is_number or "-" not in str(value):
            return time
        return on_period(time, "month" if str(value).count("-") == 1 else "day", period)

    def label(self, time: float, period: Period = None) -> str:
        """A time on the data's axis as people write it."""
        return cal.time_label(time, period or self.period) if self.calendar else f"{time:.10g}"

    @property
    def axis(self) -> str:
        """The title of a time axis."""
        return "Year" if self.calendar else f"Time ({self.data_unit}s)"


def on_period(time: float, period: Period, other: Period) -> float:
    """A decimal year of its `period` period, as the `other` period writes the same moment."""
    if counts_days(period) == counts_days(other):
        return time
    days = _days_of(np.asarray(time), period)
    return float(cal.years_by_day(days) if counts_days(other) else _twelfths_of(days))


def _days_of(times: Floats, period: Period) -> Floats:
    if counts_days(period):
        return cal.ordinals_by_day(times)
    months = np.floor(12 * times + 1e-8)
    first, following = cal.first_day(months), cal.first_day(months + 1)
    days = np.round((12 * times - months) * (following - first), 6)
    return np.asarray(first + days, dtype=np.float64)


def _twelfths_of(days: Floats) -> Floats:
    months = cal.month_index(days)
    first, following = cal.first_day(months), cal.first_day(months + 1)
    share = (days - first) / (following - first)
    return np.asarray(cal.years_by_month(months) + share / 12, dtype=np.float64)
