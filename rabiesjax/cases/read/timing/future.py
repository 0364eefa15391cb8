"""Periods that have not ended yet, whose counts cannot be complete."""

import datetime as dt
from dataclasses import replace

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.notices import with_code
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Floats
from rabiesjax.cases.read.frames.frame import Frame, Mask
from rabiesjax.cases.read.layouts.series import may_be_cases
from rabiesjax.cases.read.messages import option
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.table import CaseTable

# Rabies dwindles before it goes. After so many cases a period, for so many periods, even one zero is a surprise.
_BUSY_LEVEL, _BUSY_PERIODS = 3, 3


def dated_ahead(times: Times, options: ReadOptions) -> Mask:
    """The rows of a line list whose dates are yet to come, unless all are, or the user's `end` decides."""
    dated = (times.kinds != NO_TIME) & (times.kinds < len(PERIODS))
    ahead = dated & (times.values > cal.today().toordinal())
    return ahead & (options.end is None and not ahead[dated].all())


def without_future(frame: Frame, table: CaseTable, options: ReadOptions) -> CaseTable:
    """The table without its counts for periods that end after today. A planned coverage or population stays."""
    if not table.calendar or with_code(frame.notes, "other_calendar"):
        return table
    unfinished = {name: _unfinished(table, name) for name in table.series}
    if not any(rows.any() for rows in unfinished.values()):
        return table
    counted = [name for name, values in table.series.items() if may_be_cases(name, values)]
    future = np.any([unfinished[name] for name in counted], axis=0)
    if not future.any():
        return table
    totals = np.nansum([table[name] for name in counted], axis=0)
    first = int(future.argmax())
    cases = float(sum(table[name][unfinished[name]].sum() for name in counted))
    text = f"the periods from {table.label(table.times[first])} on end after today"
    details = {"first": table.label(table.times[first]), "cases": cases}
    if first == 0 or (cases and options.end is not None):
        text += f", and were read as complete. Unless the counts are simulated, check the times and {option('end')}."
        frame.warn("future_periods", text, left_out=False, **details)
        return table
    text += ", so their counts were left out."
    zeros_from = int(np.flatnonzero(totals)[-1]) + 1 if totals.any() else 0
    if cases:
        text += f" Check for a mistyped year. To keep simulated counts, set {option('end')} to their last period."
    elif options.end is None and 0 < zeros_from < first:
        # Zeros that run on into the future were filled in ahead of time, and so may the earlier ones have been.
        text += f" The same run of zeros begins in {table.label(table.times[zeros_from])}"
        if _ends_abruptly(totals[:zeros_from]):
            unfinished = dict.fromkeys(counted, np.arange(len(totals)) >= zeros_from)
            text += ", straight after many cases, and all of it was left out."
        else:
            text += ", and was read as real up to today, which may overstate freedom from rabies."
        text += f" Set {option('end')} to the last period that was really reported."
    else:
        text += f" If earlier zeros were also filled in ahead, set {option('end')} to the last period reported."
    frame.warn("future_periods", text, left_out=True, **details)
    return _blanked(table, {name: unfinished[name] for name in counted})


def _unfinished(table: CaseTable, name: str) -> Mask:
    """The rows in which a series has a value, for a period whose last day is after today."""
    tomorrow = (cal.today() + dt.timedelta(days=1)).toordinal()
    limit = cal.years_on_axis(tomorrow, table.periods.get(name, table.period))
    rows = ~np.isnan(table[name])
    rows[rows.copy()] = table.observed(name)[1] > limit + TIME_TOLERANCE
    return rows


def _ends_abruptly(totals: Floats) -> bool:
    return len(totals) >= _BUSY_PERIODS and bool(np.median(totals[-_BUSY_PERIODS:]) >= _BUSY_LEVEL)


def _blanked(table: CaseTable, rows: dict[str, Mask]) -> CaseTable:
    """With these rows of each series missing, and without the empty periods that this leaves at the end."""
    series = {name: np.where(rows.get(name, False), np.nan, values) for name, values in table.series.items()}
    filled = np.flatnonzero(~np.isnan(list(series.values())).all(axis=0))
    stop = int(filled[-1]) + 1 if filled.size else 1
    series = {name: values[:stop] for name, values in series.items()}
    return replace(table, times=table.times[:stop], ends=table.ends[:stop], series=series)
