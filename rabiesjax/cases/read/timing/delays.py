"""Late reports: how much of each of the last periods' cases a file can hold so far.

A line list may say both when each case arose and when it was reported. The delays that it shows are too short, since a
recent case with a long delay is not in it yet. The product-limit estimate of Lynden-Bell (1971) allows for that. Among
the cases that are old enough to show a delay of k days, and whose delay is at most k, let a share g(k) have just k:

    F(d) = the product of 1 - g(k) over all k > d

is then the share reported within d days. A period is as complete as the mean of F over the ages of its days.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.wording import counted, listed
from rabiesjax.cases import calendar as cal
from rabiesjax.cases.calendar import PERIODS, Floats, Integers
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import is_time
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.messages import option, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.read.timing.dated import read_whole_times
from rabiesjax.cases.read.timing.incomplete import dated_ahead
from rabiesjax.cases.table import CaseTable

NO_COLUMN = "none"
"""As `reported_on`, it says that no column gives the date of report."""
_NEARLY_ALL = 0.9
"""Of the rows must have a date of report, on or after the case's. If many have none, rows may not wait for it."""
_MOST = 0.5
"""That share is enough where the user names the column."""
_STRAY_FACTOR, _STRAY_DAYS = 2, 7
"""A delay so far beyond the 95th percentile may be a mistyped year, and cannot show when the file was exported."""
_COMPLETE = 0.97
"""A period that lacks less than the rest is taken as whole."""
_LEAST_COMPLETE = 0.02
"""The estimate can reach 0, under which a single case would be impossible."""
_FEWEST_DELAYS = 10
_SHOWN = 4
_DAY = PERIODS.index("day")


class _Delays(NamedTuple):
    column: str
    within: Floats
    """The share reported within each number of days, from 0."""
    last_day: int
    """Up to which the file has its reports, as an ordinal."""
    share_dated: float


def share_within(delays: Integers, ages: Integers) -> Floats:
    """F for each number of days up to the longest delay. A case's age is the longest delay that it could have shown."""
    size = delays.max() + 1
    with_delay = np.bincount(delays, minlength=size)
    with_age = np.bincount(np.minimum(ages, size), minlength=size + 1)
    too_young = np.r_[0, np.cumsum(with_age)[: size - 1]]
    at_risk = np.cumsum(with_delay) - too_young
    staying = 1 - with_delay / np.maximum(at_risk, 1)
    return np.r_[np.cumprod(staying[:0:-1])[::-1], 1.0]


def with_late_reports(
    frame: Frame, time: list[str], table: CaseTable, options: ReadOptions, is_list: bool
) -> CaseTable:
    """The table with its `incomplete` periods: as the user gives them, or as a line list's dates of report show."""
    if options.complete:
        if len(options.complete) > len(table.times):
            raise InputError(f"{option('complete')} has more shares than there are periods. Give only the last ones.")
        if np.any(np.diff(options.complete) > 0):
            raise InputError(f"{option('complete')} rises, but later periods are less complete. Give the latest last.")
        shares = np.r_[np.ones(len(table.times) - len(options.complete)), options.complete]
        return _marked(frame, table, shares, "As given")
    if options.reported_on == NO_COLUMN:
        return table
    if not is_list or not table.calendar:
        if options.reported_on:
            raise InputError(
                f"{option('reported_on')} is for a line list with dates. Use {option('complete')} instead."
            )
        return table
    # Records that are said to run on after the last report have been silent since.
    watched_until = int(_ordinals(table.ends[-1:], table)[0]) - 1 if options.end else 0
    found = frame.once("delays", lambda whole: _second_dates(whole, time, options, watched_until))
    if options.reported_on and not found:
        raise InputError(
            f"{option('reported_on')}: '{options.reported_on}' shows no delays. Most rows need a day there, on or "
            "after the case's own, and not all the same one. Name another column, or say how complete the last "
            f"periods are with {option('complete')}."
        )
    by_name = [delays for delays in found if words.names_report(delays.column) and delays.share_dated >= _NEARLY_ALL]
    of_report = found if options.reported_on else by_name
    if of_report:  # A row is in the file once its last step is done.
        slowest = min(of_report, key=lambda delays: _completeness(table, delays).sum())
        return _marked(frame, table, _completeness(table, slowest), f"By the delays until {quoted(slowest.column)}")
    for delays in (delays for delays in found if _completeness(table, delays).min() < _NEARLY_ALL):
        frame.warn(
            "second_date_unclear",
            f"{quoted(delays.column)} falls well after each case's date. If rows only come in on that day, the last "
            f"periods are incomplete. Set {option('reported_on')} to that column, or else to '{NO_COLUMN}'.",
            column=delays.column,
        )
    return table


def _second_dates(whole: Frame, time: list[str], options: ReadOptions, watched_until: int) -> list[_Delays]:
    if options.reported_on:
        columns = [whole.column(options.reported_on, "reported_on")]
    else:
        others = (column for column in whole.columns if column.name not in time)
        # A spreadsheet's dates may be plain numbers, which only their name marks as dates.
        columns = [column for column in others if words.names_report(column.name) or column.share(is_time) > 0.5]
    arose = _days(whole, time, options)
    found = (_delays_until(column, whole, arose, options, watched_until) for column in columns)
    return [delays for delays in found if delays is not None]


def _days(whole: Frame, names: list[str], options: ReadOptions) -> Floats:
    """Each row's day as an ordinal, or NaN if it has none up to today."""
    times = read_whole_times(whole, names, options)
    return np.where((times.kinds == _DAY) & ~dated_ahead(times, options), times.values, np.nan)


def _delays_until(
    column: Column, whole: Frame, arose: Floats, options: ReadOptions, watched_until: int
) -> _Delays | None:
    try:
        reported = _days(whole, [column.name], options)
    except InputError:
        if options.reported_on:
            raise
        return None
    usable = reported >= arose
    share_dated = usable.sum() / max(np.sum(~np.isnan(arose)), 1)
    if usable.sum() < _FEWEST_DELAYS or share_dated < _MOST:
        return None
    case_days, report_days = arose[usable].astype(np.int64), reported[usable].astype(np.int64)
    if np.mean(report_days == report_days.max()) > _NEARLY_ALL:  # It is the day on which the file was exported.
        return None
    delays = report_days - case_days
    is_usual = delays <= _STRAY_FACTOR * np.quantile(delays, 0.95) + _STRAY_DAYS
    last_day = max(int(report_days[is_usual].max()), watched_until)
    is_in = report_days <= last_day
    return _Delays(column.name, share_within(delays[is_in], last_day - case_days[is_in]), last_day, share_dated)


def _completeness(table: CaseTable, delays: _Delays) -> Floats:
    first_days, next_days = (_ordinals(times, table) for times in (table.times, table.ends))
    # The days of a period have a run of ages, so the sum of F over them is a difference of its running sums.
    size = max(delays.last_day - int(first_days[0]) + 1, len(delays.within))
    running = np.r_[0, np.cumsum(np.pad(delays.within, (0, size - len(delays.within)), constant_values=1))]
    oldest, youngest = (np.clip(delays.last_day - days + 1, 0, size) for days in (first_days, next_days))
    return np.maximum((running[oldest] - running[youngest]) / (next_days - first_days), _LEAST_COMPLETE)


def _ordinals(times: Floats, table: CaseTable) -> Integers:
    if table.period in cal.MONTHS_IN:
        return cal.first_day(np.round(12 * times))
    return np.round(cal.ordinals_by_day(times)).astype(np.int64)


def _marked(frame: Frame, table: CaseTable, shares: Floats, basis: str) -> CaseTable:
    late = np.flatnonzero(shares < _COMPLETE)
    if not late.size:
        return table
    shown = listed(f"{shares[row]:.0%} in {table.label(table.times[row])}" for row in late[-_SHOWN:])
    frame.note(
        "late_reports",
        f"{basis}, reports are still coming in for {counted(len(late), 'period')}. The file holds about {shown}, "
        "which a fit allows for.",
        periods=len(late),
    )
    return replace(table, incomplete=tuple(zip(table.times[late], shares[late], strict=True)))
