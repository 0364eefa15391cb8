"""What pandas knows about dates that their text would not show: their frequency and their time zone."""

from typing import TYPE_CHECKING

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell import words

if TYPE_CHECKING:
    import pandas

_NOON = 12
_STARTS = {"start", "starting", "begin", "beginning", "from"}


def levels_of(index: "pandas.Index") -> list["pandas.Index"]:
    """The values of each level, one for each row."""
    import pandas

    if not isinstance(index, pandas.MultiIndex):
        return [_with_periods(index)]
    # Only the distinct values of a level keep their frequency.
    index = index.set_levels([_with_periods(level) for level in index.levels])
    return [index.get_level_values(position) for position in range(index.nlevels)]


def _with_periods(index: "pandas.Index") -> "pandas.Index":
    """Dates that pandas knows as the starts or the ends of years or quarters become those periods.

    Taken as mere dates, those of a year from July would be put in the calendar years that hold them.
    """
    import pandas
    from pandas import offsets

    frequency = index.freq if isinstance(index, pandas.DatetimeIndex) else None
    if isinstance(frequency, offsets.YearBegin | offsets.YearEnd) and frequency.n == 1:
        length = cal.MONTHS_IN["year"]
    elif isinstance(frequency, offsets.QuarterBegin | offsets.QuarterEnd) and frequency.n == 1:
        length = cal.MONTHS_IN["quarter"]
    else:
        return index
    marks_ends = isinstance(frequency, offsets.YearEnd | offsets.QuarterEnd)
    first_months = index.tz_localize(None).to_period("M") - (length - 1 if marks_ends else 0)
    return pandas.Index([pandas.Period(str(month), f"{length}M") for month in first_months], name=index.name)


def doubts_on_weeks(frame: "pandas.DataFrame") -> list[Notice]:
    """`resample("W")` dates each week by its last day, while the reader takes a date for the first."""
    import pandas

    across = [level.rename(None) for level in _dated_levels(frame.columns)]  # The reader does not see their name.
    dated = [*_dated_levels(frame.index), *across]
    dated = dated or [pandas.DatetimeIndex(column) for _, column in frame.items() if column.dtype.kind == "M"]
    if len(dated) != 1:
        return []
    dates, name = dated[0].dropna(), str(dated[0].name)
    days = np.unique([day.toordinal() for day in set(dates.date)])
    is_weekly = cal.period_of_dates(days) == "week"
    is_said = words.names_end(name) or _STARTS & set(words.tokens(name))
    if is_said or not is_weekly:
        return []
    text = (
        "each date was read as the first day of its week, but pandas' `resample` gives the last. Say which it is, by "
        "putting the dates in a column or an index named 'week ending' or 'week starting'."
    )
    return [doubt("weeks_unclear", text)]


def _dated_levels(index: "pandas.Index") -> list["pandas.DatetimeIndex"]:
    import pandas

    levels = index.levels if isinstance(index, pandas.MultiIndex) else [index]
    return [level for level in levels if isinstance(level, pandas.DatetimeIndex)]


def refuse_foreign_midnights(name: str, values: "pandas.Series | pandas.Index") -> None:
    """A database gives Nairobi's 1 March as 21:00 UTC on 28 February, which would put its count in February."""
    import pandas

    if str(getattr(values.dtype, "tz", None)) != "UTC":
        return
    moments = pandas.DatetimeIndex(values).dropna()
    times = set(moments.time)
    are_round = all(time.hour > _NOON and time.minute % 15 == time.second == 0 for time in times)
    if are_round and 0 < len(times) <= 2:  # Summer time makes two.
        raise InputError(
            f"the dates in '{name or 'index'}' are at {min(times):%H:%M} UTC, which further east is midnight of the "
            "next day. Give them their own zone, as in tz_convert('Africa/Nairobi'), or keep these days with "
            "tz_localize(None)."
        )
