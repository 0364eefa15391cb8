"""Periods whose counts are incomplete: those that have not ended yet, and those with a remark such as "(to 3rd)"."""

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rabiesjax.base.conventions import TIME_TOLERANCE
from rabiesjax.base.notices import with_code
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Floats
from rabiesjax.cases.read.cell.words import says_incomplete
from rabiesjax.cases.read.frames.frame import Frame, Mask
from rabiesjax.cases.read.layouts.series import may_be_cases
from rabiesjax.cases.read.messages import option, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.axis import NO_TIME, Times
from rabiesjax.cases.read.timing.dated import read_whole_times
from rabiesjax.cases.table import CaseTable

# Rabies dwindles before it goes. After so many cases a period, for so many periods, even one zero is a surprise.
_BUSY_LEVEL, _BUSY_PERIODS = 3, 3
_ENDS = 2  # A table can be cut short at both ends, however few its rows.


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


class _Marked(NamedTuple):
    """A time with a remark that it is cut short."""

    cell: str
    remark: str
    """Empty for a star that no footnote explains."""
    kind: int
    """How fine it is written, as a position in `PERIODS`."""
    day: int
    """The ordinal of its first day."""


def without_partial(frame: Frame, time: list[str], table: CaseTable, options: ReadOptions) -> CaseTable:
    """The table without the counts of periods that are marked as partial, in any place's rows."""
    if not table.calendar:
        return table
    marked, are_labels = frame.once("partial", lambda whole: _marked_times(whole, time, options))
    counted = [name for name, values in table.series.items() if marked and may_be_cases(name, values)]
    for mark in marked:
        rows = {name: _rows_at(table, name, mark) for name in counted}
        if not any(mask.any() for mask in rows.values()):
            continue
        is_year = PERIODS[mark.kind] == "year"
        if not mark.remark:
            text = f"{quoted(mark.cell)} was read as a whole period. If the star marks it as partial, set"
            frame.warn(
                "period_partial", f"{text} {option('end')} or {option('start')}.", time=mark.cell, left_out=False
            )
        elif are_labels and is_year:
            text = f"{quoted(mark.cell)} was read as a whole year, but {quoted(mark.remark)} suggests a part of one."
            frame.warn("part_of_year", f"{text} If it is whole, delete the remark.", time=mark.cell, left_out=False)
        elif not are_labels:
            text = (
                f"the counts of {quoted(mark.cell)} were left out, since {quoted(mark.remark)} suggests that they "
                "cover only a part of the period. If they are complete, delete the remark."
            )
            if is_year:
                frame.warn("part_of_year", text, time=mark.cell, left_out=True)
            else:
                frame.warn("period_partial", text, time=mark.cell, left_out=True)
            blanked = {name: np.where(mask, np.nan, table[name]) for name, mask in rows.items()}
            table = replace(table, series={**table.series, **blanked})
    return table


def _marked_times(whole: Frame, time: list[str], options: ReadOptions) -> tuple[list[_Marked], bool]:
    """And whether most times have such a remark. Then they are labels, such as the days of each week."""
    footnotes = [text for text in whole.around if text.startswith("*")] or [""]
    remarked = [
        (column, code, remark)
        for column in map(whole.column, time)
        for code, cell in enumerate(column.words)
        if cell.endswith((")", "*"))
        for remark in (footnotes if cell.endswith("*") else re.findall(r"\((.*)\)$", cell))
        if says_incomplete(remark) or (cell.endswith("*") and not remark)
    ]
    if not remarked:
        return [], False
    times = read_whole_times(whole, time, options)
    is_dated = (times.kinds >= 0) & (times.kinds < len(PERIODS))
    marked = {}
    for column, code, remark in remarked:
        for row in np.flatnonzero((column.codes == code) & is_dated):
            mark = _Marked(column.words[code], remark, int(times.kinds[row]), int(times.values[row]))
            if not _speaks_of_later_year(mark):
                marked[mark.kind, mark.day] = mark
    periods = len(np.unique(times.values[is_dated]))
    return list(marked.values()), len(marked) > max(_ENDS, periods / 2)


def _speaks_of_later_year(mark: _Marked) -> bool:
    """As "as of March 2025" does of 2024: that dates the report, and the period was over by then."""
    years = [int(year) for year in re.findall(r"\b\d{4}\b", mark.remark)]
    return bool(years) and min(years) > dt.date.fromordinal(mark.day).year


def _rows_at(table: CaseTable, name: str, mark: _Marked) -> Mask:
    """The row in which a series has a count for the marked time. A part of a year leaves its months whole."""
    period = str(table.periods.get(name, table.period))
    rows = ~np.isnan(table[name])
    if period not in PERIODS[: mark.kind + 1]:
        return np.zeros_like(rows)
    time = cal.years_on_axis(mark.day, period)
    starts, ends, _ = table.observed(name)
    rows[rows.copy()] = (starts <= time + TIME_TOLERANCE) & (time + TIME_TOLERANCE < ends)
    return rows
